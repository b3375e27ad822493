"""The files within a file: `cat` and `copy /b` join recordings end to end, headers and all.

libsndfile stops where a header says that the audio does, and FFmpeg where the first of several
joined files does. Neither says that anything is left, so we look at what lies beyond.
"""

import os
import re
import struct
from io import FileIO
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import soundfile

from wfst_asr.io.audio.signatures import (
    LONGEST_RUN,
    TS_PACKET,
    after_mp3_frames,
    identify,
    next_frames,
    next_header,
)
from wfst_asr.io.audio.window import Window
from wfst_asr.io.errors import require

MOST_PARTS = 100_000
_UNCOMPRESSED = ("WAV", "RIFX", "RF64", "AIFF", "CAF", "AU")  # as a rule, and with a length
_VIDEO = ("MP4", "Matroska", "AVI", "ASF", "FLV", "TS")
_CONTAINERS = (*_VIDEO, "Ogg")
_WRAPPED = ("FLAC", "MP3", "MPEG", "AAC")  # A container may hold their headers, in a track.
_BIG_ENDIAN = ("AIFF", "CAF", "AU")
_SAMPLE_TYPES = ("PCM", "FLOAT", "DOUBLE", "ULAW", "ALAW")
_TAGS = re.compile(rb"TAG|APETAGEX|ID3|LIST|(?=.* )[\t\n\r -~]+\Z", re.S)
_CLOSING_TAGS = re.compile(rb"LIST..\0\0INFO|TAG.{125}\Z", re.S)
_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")
_FLAC_FRAME = re.compile(rb"\xff[\xf8\xf9]")
_XING = re.compile(rb"(?:Xing|Info)\0\0\0[\1\3\5\7\x09\x0b\x0d\x0f](....)", re.S)  # with a count
_SLACK = 128  # stray bytes after the samples
_READ = 1 << 16
_OGG_GAP = 4800  # samples
_WORTH_KEEPING, _KEPT = 1 << 20, 64


class Part(NamedTuple):
    """`kind` is None for the formats that are left to the decoders to know.

    `is_stale` says that its header declares too little. If it has `raw`, that is how libsndfile
    can read its samples, and `start` is past the header.
    """

    kind: str | None
    start: int
    end: int
    needs_ffmpeg: bool = False
    is_stale: bool = False
    raw: dict[str, Any] | None = None


class _Declared(NamedTuple):
    """Where libsndfile finds the samples of a file, and what they are like."""

    start: int
    end: int
    format: dict[str, Any]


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
        end = _next_file(kind, whole, start)
        start = at if kind in _WRAPPED else start  # The decoders of MP3 and FLAC expect their tags.
        size = _size_before_frames(kind, whole.part(start, end))
        part = _examined(kind, whole.part(start, start + size))
        parts.append(part._replace(start=start + part.start, end=start + part.end))
        at = start + size
    return parts


def _next_file(kind: str, whole: Window, start: int) -> int:
    """The next that has a header. A broadcast in AAC has tags all through it."""
    # The first page of each track in an Ogg file looks like the start of a file.
    first = _ogg_tracks_end(whole, start) if kind == "Ogg" else start + 1
    end = next_header(whole, first, ("AAC",) if kind == "AAC" else ())
    if kind in _CONTAINERS and identify(whole, end)[0] in _WRAPPED:
        size = _container_size(kind, whole.part(start, next_header(whole, end, _WRAPPED)))
        return next_header(whole, max(start + size, end), ())
    return end


def _size_before_frames(kind: str, window: Window) -> int:
    """A stream without a header may follow. It is searched for only if the end looks like one."""
    own = "MPEG" if kind == "MP3" else kind
    if kind != "TS" and next_frames(window, max(window.size - LONGEST_RUN, 1), own) == window.size:
        return window.size
    first = identify(window)[1] + 1
    if kind in _UNCOMPRESSED and (declared := _declared(window)):
        first = declared.end
    elif kind in _CONTAINERS:
        first = _container_size(kind, window)
    return next_frames(window, max(first, 1), own)


def _container_size(kind: str, window: Window) -> int:
    if kind != "TS":
        from wfst_asr.io.audio import ffmpeg

        return ffmpeg.end_of_packets(window)
    at = 0  # FFmpeg would pass over other files in search of more packets.
    while (syncs := window.at(at, TS_PACKET << 12)[::TS_PACKET]).startswith(b"G"):
        at += TS_PACKET * (len(syncs) - len(syncs.lstrip(b"G")))
    return at


def _examined(kind: str, window: Window) -> Part:
    whole = Part(kind, 0, window.size)
    if kind in _UNCOMPRESSED:
        return _uncompressed(kind, window)
    if kind == "Ogg":
        return whole._replace(needs_ffmpeg=_has_tracks_or_gaps(window))
    if kind == "MP3" and (xing := _XING.search(window.at(first := identify(window)[1], 64))):
        end = after_mp3_frames(window, first, int.from_bytes(xing[1]) + 1)
        return whole._replace(needs_ffmpeg=next_frames(window, end) < window.size)
    if kind == "FLAC" and (declared := _declared(window)):
        goes_on = bool(_FLAC_FRAME.search(window.at(declared.end, _READ)))
        return whole._replace(needs_ffmpeg=goes_on, is_stale=goes_on)
    # Of an MP3 stream whose frames no header counts, libsndfile only guesses the length.
    return whole._replace(needs_ffmpeg=kind in (*_VIDEO, "MP3", "MPEG", "AAC"))


def _declared(window: Window) -> _Declared | None:
    try:
        window.seek(0)
        with soundfile.SoundFile(window) as sound:
            start = window.tell()
            if sound.frames:
                sound.seek(sound.frames - 1)
                sound.read(1)
            is_big = sound.endian == "FILE" and sound.format in _BIG_ENDIAN
            format = {"samplerate": sound.samplerate, "channels": sound.channels, "format": "RAW"}
            format |= {"subtype": sound.subtype, "endian": "BIG" if is_big else sound.endian}
            return _Declared(start, window.tell(), format)
    except soundfile.LibsndfileError:  # It is cut off or damaged, which the decoder will say.
        return None


def _uncompressed(kind: str, window: Window) -> Part:
    """A recorder that crashed, or wrote to a pipe, never put the true length in the header."""
    declared = _declared(window)
    if not declared or not (declared.end == window.size or _holds_samples(window, declared.end)):
        return Part(kind, 0, window.size)
    tail = max(declared.start, window.size - LONGEST_RUN)
    tags = _CLOSING_TAGS.search(window.at(tail, LONGEST_RUN))  # They would be heard as a click.
    end = tail + tags.start() if tags else window.size
    if declared.end >= end:
        return Part(kind, 0, end)
    is_stale = declared.end > declared.start
    if declared.format["subtype"].startswith(_SAMPLE_TYPES):
        return Part(kind, declared.start, end, False, is_stale, declared.format)
    return Part(kind, 0, end, True, is_stale)


def _holds_samples(window: Window, at: int) -> bool:
    """As opposed to padding, tags and named chunks."""
    while (data := window.at(at, _READ)).startswith(b"\0"):
        at += len(data) - len(data.lstrip(b"\0"))
    if window.size - at < _SLACK or _TAGS.match(data[: 4 * _SLACK]):
        return False
    sizes = (struct.unpack_from(code, data, 4)[0] for code in ("<I", ">I"))
    return not (_CHUNK_NAME.match(data) and min(sizes) <= window.size - at)


def _ogg_page(window: Window, at: int) -> tuple[int, int, int] | None:
    """Its end, the clock at its end, and how many packets end in it."""
    if not (head := window.at(at, 27 + 255)).startswith(b"OggS\0") or len(head) < 27:
        return None
    clock, count = struct.unpack_from("<6xq12xB", head)
    sizes = head[27 : 27 + count]
    return at + 27 + count + sum(sizes), clock, count - sizes.count(255)


def _ogg_tracks_end(window: Window, at: int) -> int:
    while window.at(at, 6) == b"OggS\0\x02" and (page := _ogg_page(window, at)):
        at = page[0]
    return at + (identify(window, at)[0] == "Ogg")


def _has_tracks_or_gaps(window: Window) -> bool:
    """libsndfile reads the first of several tracks, and takes no notice of gaps in the clock."""
    pages: list[tuple[int, int, int]] = []
    while page := _ogg_page(window, pages[-1][0] if pages else 0):
        pages.append(page)
    if pages and _ogg_tracks_end(window, 0) > pages[0][0]:
        return True
    timed = np.array([page[1:] for page in pages if page[1] > 0 < page[2]], float)
    if len(timed) < 2:
        return False
    steps, packets = np.diff(timed[:, 0], prepend=0), timed[:, 1]
    usual = np.median((steps / packets)[:-1])  # The last page is trimmed.
    if (header := window.at(28, 29)).startswith(b"\x01vorbis"):  # Its packets vary in length.
        usual = 1 << (header[-1] >> 4) >> 1
    return bool((steps > packets * usual + _OGG_GAP)[1:].any())
