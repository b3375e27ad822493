"""The files within a file: `cat` and `copy /b` join recordings end to end, headers and all."""

import os
from io import FileIO
from typing import BinaryIO, NamedTuple

from wfst_asr.io.audio.headers import Reach, past_tags, reach
from wfst_asr.io.audio.signatures import identify, next_file
from wfst_asr.io.audio.window import Window
from wfst_asr.io.errors import require

MOST_PARTS = 100_000
_CONTAINERS = ("MP4", "Matroska", "AVI", "ASF", "FLV", "TS", "Ogg")
_WRAPPED = ("FLAC", "MP3", "AAC")  # A container may hold their headers, as part of a track.
_WORTH_KEEPING, _KEPT = 1 << 20, 64


class Part(NamedTuple):
    """`kind` is None for the formats that are left to the decoders to know."""

    kind: str | None
    start: int
    end: int
    reach: Reach = Reach()


_known: dict[tuple[int, ...], list[Part]] = {}


def find_parts(file: BinaryIO) -> list[Part]:
    """Those of a large file are remembered, as a corpus may cut thousands of utterances from it."""
    size = file.seek(0, os.SEEK_END)
    if size < _WORTH_KEEPING or not isinstance(file, FileIO):
        return _split(Window(file, 0, size))
    status = os.fstat(file.fileno())
    key = (status.st_dev, status.st_ino, size, status.st_mtime_ns, status.st_ctime_ns)
    if (parts := _known.get(key)) is None:
        if len(_known) >= _KEPT:
            _known.clear()
        parts = _known[key] = _split(Window(file, 0, size))
    return parts


def _split(whole: Window) -> list[Part]:
    parts: list[Part] = []
    at = 0
    while at < whole.size:
        require(len(parts) < MOST_PARTS, f"is joined from more than {MOST_PARTS:,} files")
        kind, start = identify(whole, at)
        if kind is None:
            return [*parts, Part(None, at, whole.size)]
        rest = whole.part(start, whole.size)
        found = reach(kind, rest)
        if (size := _size(kind, rest, found.end)) < rest.size:
            found = reach(kind, rest.part(0, size))
        # The decoders of MP3 and FLAC expect their tags.
        parts.append(Part(kind, at if kind in _WRAPPED else start, start + size, found))
        at = start + size
    return parts


def _size(kind: str, window: Window, declared_end: int) -> int:
    """Search for the next file only if this one does not end where it says."""
    if 0 < declared_end <= window.size:
        end = past_tags(window, declared_end)
        if end == window.size or identify(window, end)[0]:
            return end
    ignored = _WRAPPED if kind in _CONTAINERS else ("AAC",) if kind == "AAC" else ()
    first = _ogg_headers(window) if kind == "Ogg" else 1
    return next_file(window, first, ignored, bare=kind in ("FLAC", "AMR"))


def _ogg_headers(window: Window) -> int:
    """Past the first pages of all its tracks, each of which looks like the start of a file."""
    at = 0
    while (head := window.at(at, 27 + 255)).startswith(b"OggS\0\x02") and len(head) >= 27:
        at += 27 + head[26] + sum(head[27 : 27 + head[26]])
    return max(at, 1)
