"""Knowing a recording, a corpus or a file again, so that an output is not replaced by another's.

An origin is a list of digests. Two origins are the same thing if they share one.
"""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Protocol

Origin = list[str]

_BLOCK, _BLOCKS = 2**16, 16


class Recorded(Protocol):
    @property
    def audio(self) -> Path: ...


def of_recording(path: Path) -> Origin:
    """It may move, but another that is recorded under its name is another."""
    return [_sampled(path)]


def of_file(path: Path) -> Origin:
    """A text or a model, which may move or be revised where it is."""
    return [digest(path.resolve()), _sampled(path)]


def of_name(name: str) -> Origin:
    """A file or a folder if there is one, and otherwise something that is fetched by name."""
    return of_file(Path(name)) if os.path.exists(name) else [digest(name)]  # noqa: PTH110 (pathlib's can raise)


def of_corpus(path: Path, utterances: Iterable[Recorded]) -> Origin:
    """It may move as it is, or change in place as long as one of its oldest recordings stays."""
    recordings = filter(os.path.isfile, {utterance.audio for utterance in utterances})
    found = [(file, file.stat()) for file in sorted(recordings)]
    listing = [(file.name, status.st_size) for file, status in found]
    some = [_sampled(file) for file, _ in found[:: len(found) // _BLOCKS + 1]]
    oldest = sorted(found, key=lambda pair: pair[1].st_mtime)[:8]
    return [digest(listing, some), *(digest(path.resolve(), _sampled(f)) for f, _ in oldest)]


def date(path: Path) -> int | None:
    """Of a file that is too large to be read whole, where an edit may fall between the blocks."""
    with suppress(OSError, ValueError):
        if (status := path.stat()).st_size > _BLOCK * _BLOCKS:
            return status.st_mtime_ns
    return None


def _sampled(path: Path) -> str:
    """Of a large file, only blocks spread evenly over it are read."""
    with suppress(OSError):
        if path.is_file():
            size = path.stat().st_size
            hashed = hashlib.sha256(str(size).encode())
            with path.open("rb") as file:
                for start in range(0, size, max(size // _BLOCKS, _BLOCK)):
                    file.seek(start)
                    hashed.update(file.read(_BLOCK))
            return hashed.hexdigest()[:16]
    return digest(path.absolute())


def digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]
