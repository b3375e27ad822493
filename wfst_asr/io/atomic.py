"""Writes that either happen whole or not at all."""

import os
import re
import stat
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import IO

from wfst_asr.io.errors import InputError

_TEMPORARY = re.compile(r"\.[0-9a-f]{12}\.tmp")


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` if the block succeeds."""
    path = Path(path)
    temporary = path.parent / f".{uuid.uuid4().hex[:12]}.tmp"
    try:
        check_writable(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned_once(path.parent.absolute())
        # What may replace a private file is private from its first byte.
        mode = 0o600 if path.exists() else 0o666
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as held:
            with suppress(OSError):  # Some network file systems have no locks.
                _lock(held)
            yield temporary
            keep_permissions(path, temporary)
            os.fsync(held.fileno())
            if sys.platform == "win32":
                held.close()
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


def check_writable(path: Path) -> None:
    if path.is_dir():
        raise InputError("is a folder, but a file is to be written there", path)
    # Renaming would put a plain file in the place of /dev/stdout or of a pipe.
    if (path.exists() and not path.is_file()) or path.parent == Path("/dev"):
        raise InputError("is a device or a pipe, but a file is to be written there", path)
    if (above := next(filter(Path.exists, path.parents), None)) and not above.is_dir():
        raise InputError("is a file, but a folder is to be written there", above)


def keep_permissions(old: Path, new: Path) -> None:
    """Give `new` the mode of the file that it will replace, and its owners if that is allowed."""
    with suppress(OSError):
        status = old.stat()
        new.chmod(stat.S_IMODE(status.st_mode))
        if sys.platform != "win32":
            os.chown(new, -1, status.st_gid)
            os.chown(new, status.st_uid, -1)


def remove_abandoned(folder: Path) -> None:
    """Delete the temporary files of runs that were killed. A lock ends with its process."""
    for path in folder.glob(".*.tmp"):
        with suppress(OSError):
            # An empty one may be so new that its writer has not locked it yet.
            if _TEMPORARY.fullmatch(path.name) and (path.stat().st_size or _is_old(path)):
                with path.open("rb+") as file:
                    _lock(file)
                path.unlink()


_remove_abandoned_once = lru_cache(1024)(remove_abandoned)


def _is_old(path: Path) -> bool:
    return path.stat().st_mtime < time.time() - 1


def _lock(file: IO[bytes]) -> None:
    if sys.platform != "win32":  # where a file that is open cannot be deleted anyway
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
