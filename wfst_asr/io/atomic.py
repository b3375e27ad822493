"""Writes that either happen whole or not at all."""

import os
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from wfst_asr.io.errors import InputError

FileContents = bytes | Callable[[], Iterable[bytes | memoryview]]


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` if the block succeeds."""
    path = Path(path)
    temporary = path.parent / f".{uuid.uuid4().hex[:12]}.tmp"
    try:
        if path.is_dir():
            raise InputError("is a folder, but a file is to be written there", path)
        # Renaming would put a plain file in the place of /dev/stdout or of a pipe.
        if (path.exists() and not path.is_file()) or path.parent == Path("/dev"):
            raise InputError("is a device or a pipe, but a file is to be written there", path)
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", path) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_bytes(path: str | Path, data: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(data)


def write_text(path: str | Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_together(files: Mapping[Path, FileContents]) -> None:
    """Old and new files never stand side by side, and the first of them is never missing."""
    with ExitStack() as stack:
        for path, data in reversed(list(files.items())):
            with stack.enter_context(replacing(path)).open("wb") as file:
                file.writelines(data() if callable(data) else [data])
        for path in list(files)[1:]:
            path.unlink(missing_ok=True)
