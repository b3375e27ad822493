"""The cache folder, and entries in it that go by a hash of their inputs."""

import hashlib
import logging
import os
import shutil
import stat
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from wfst_asr.io.errors import InputError

log = logging.getLogger(__name__)
Item = TypeVar("Item")

MAX_BYTES = 2 * 10**9
"""Of each kind of entry. Every change to a model's words makes a new one."""

_KEY_DIGITS = 20
_KINDS = {"downloads", "eight-bit", "graphs", "lms", "networks", "numbers"}


def cache_folder() -> Path:
    """It holds users' names and grammars, so other accounts are kept out of it."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wfst-asr"
    folder = Path(os.environ.get("WFST_ASR_CACHE") or usual)
    with suppress(OSError):  # A cache that cannot be written is reported where it is used.
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if (mode := folder.stat().st_mode) & 0o077:
            # A folder that has other uses, such as /tmp, must stay open to them.
            is_ours = not mode & stat.S_ISVTX and {p.name for p in folder.iterdir()} <= _KINDS
            for own in [folder] if is_ours or folder == usual else map(folder.joinpath, _KINDS):
                own.mkdir(exist_ok=True)
                own.chmod(0o700)
    return folder


def cache_path(kind: str, *inputs: bytes) -> Path:
    key = hashlib.sha256()
    for data in inputs:
        key.update(data)
    return cache_folder() / kind / key.hexdigest()[:_KEY_DIGITS]


def cached(
    path: Path,
    build: Callable[[], Item],
    save: Callable[[Item, Path], None],
    load: Callable[[Path], Item],
) -> Item:
    """Writes are atomic and equal, so processes that fill the cache at once do no harm."""
    with suppress(OSError):
        os.utime(path)  # marks the entry as used
    with suppress(InputError):
        return load(path)
    item = build()
    try:
        save(item, path)
        with suppress(OSError):  # another process may be trimming too
            _trim(keep=path)
        return load(path)  # mapped, so that this run compiles the same code as the next needs
    except InputError as error:
        log.warning("the cache cannot be used (WFST_ASR_CACHE moves it): %s", error)
        return item


def _trim(keep: Path) -> None:
    """Delete the least recently used entries beside `keep`, until the rest fit."""
    others = set(keep.parent.glob("[0-9a-f]" * _KEY_DIGITS)) - {keep}
    total = _size(keep)
    for entry in sorted(others, key=os.path.getmtime, reverse=True):
        total += _size(entry)
        if total > MAX_BYTES:
            _delete(entry)


def _size(entry: Path) -> int:
    return sum(map(_size, entry.iterdir())) if entry.is_dir() else entry.stat().st_size


def _delete(entry: Path) -> None:
    if entry.is_dir():
        shutil.rmtree(entry)
    else:
        entry.unlink()
