"""Knowing a recording, a corpus or a file again, so that an output is not replaced by another's.

An origin is a list of digests. Two origins are the same thing if they share one.
"""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

Origin = list[str]

_BLOCK, _BLOCKS = 2**16, 16


def of_recording(path: Path) -> Origin:
    """It may move, but another that is recorded under its name is another."""
    return [_sampled(path)]


def of_file(path: Path) -> Origin:
    """A text or a model, which may move or be revised where it is."""
    return [_digest(path.resolve()), _sampled(path)]


def of_name(name: str) -> Origin:
    """A file or a folder if there is one, and otherwise something that is fetched by name."""
    return of_file(Path(name)) if os.path.exists(name) else [_digest(name)]  # noqa: PTH110 (pathlib's can raise)


def of_corpus(path: Path, recordings: Iterable[Path]) -> Origin:
    """It may move as it is, or change in place as long as one of its oldest recordings stays."""
    found = [(file, file.stat()) for file in sorted(filter(os.path.isfile, set(recordings)))]
    listing = [(file.name, status.st_size) for file, status in found]
    some = [_sampled(file) for file, _ in found[:: len(found) // _BLOCKS + 1]]
    oldest = sorted(found, key=lambda pair: pair[1].st_mtime)[:8]
    return [_digest(listing, some), *(_digest(path.resolve(), _sampled(f)) for f, _ in oldest)]


def _sampled(path: Path) -> str:
    """Of a large file, only blocks spread evenly over it are read."""
    with suppress(OSError):
        if path.is_file():
            size = path.stat().st_size
            digest = hashlib.sha256(str(size).encode())
            with path.open("rb") as file:
                for start in range(0, size, max(size // _BLOCKS, _BLOCK)):
                    file.seek(start)
                    digest.update(file.read(_BLOCK))
            return digest.hexdigest()[:16]
    return _digest(path.absolute())


def _digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]
