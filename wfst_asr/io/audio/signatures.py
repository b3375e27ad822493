"""Telling by its first bytes where an audio file starts, and which kind it is."""

import re
from collections.abc import Collection
from functools import cache
from io import BytesIO

import numpy as np

from wfst_asr.io.audio.window import Window

HEAD = 64
"""So many bytes are enough for `kind_of`."""

# Each is long enough not to occur by chance in hours of samples.
_PATTERNS = {
    "WAV": rb"RIFF....WAVE",
    "RIFX": rb"RIFX....WAVE",
    "RF64": rb"(?:RF|BW)64....WAVEds64",
    "W64": rb"riff\x2e\x91\xcf\x11\xa5\xd6",
    "AIFF": rb"FORM....AIF[FC]",
    "CAF": rb"caff\0\x01\0\0desc",
    "AU": rb"\.snd\0\0......\0\0\0[\x01-\x1b]",
    "SPHERE": rb"NIST_1A\n",
    "FLAC": rb"fLaC[\0\x80]\0\0\x22",
    "Ogg": rb"OggS\0\x02\0{8}",
    "MP4": rb"\0\0..ftyp[ -~]{4}",
    "Matroska": rb"\x1aE\xdf\xa3.{1,48}?(?:webm|matroska)",
    "AVI": rb"RIFF....AVI LIST",
    "ASF": rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11",
    "FLV": rb"FLV\x01[\x01\x04\x05]\0\0\0\x09",
    "AMR": rb"#!AMR(?:-WB)?\n",
    "SILK": rb"[\x01-\x03]?#!SILK_V3",
    "MP3": rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]....\0{7,32}(?:Xing|Info)\0\0\0",
    "ID3": rb"ID3[\x02-\x04]\0.[\0-\x7f]{4}",
}
_START = re.compile(b"|".join(b"(?P<%b>%b)" % (k.encode(), v) for k, v in _PATTERNS.items()), re.S)

# Three bytes of each pattern, and how far into it they may stand.
_OPENINGS = b"RIF RF6 BW6 rif FOR caf .sn NIS fLa Ogg FLV #!A #!S ID3 \x1aE\xdf \x30\x26\xb2"
_MARKS: dict[bytes, tuple[int, ...]] = dict.fromkeys(_OPENINGS.split(b" "), (0,))
_MARKS |= {b"fty": (4,), b"Xin": (13, 21, 36), b"Inf": (13, 21, 36)}
_SMALLEST_READ, _LARGEST_READ = 1 << 14, 1 << 20

_MPEG1_KBITS = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
_MPEG2_KBITS = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
TS_PACKET = 188
_SYNC = re.compile(rb"\xff[\xe2\xe3\xf0-\xf3\xf9-\xfb]|G\x40[\0\x11]")
_LONGEST_RUN = 1 << 13  # bytes
_RUN = 4  # So many frames in a row are no accident.


def kind_of(head: bytes) -> str | None:
    """A key of `_PATTERNS`, if the bytes start with a file's header."""
    return match.lastgroup if (match := _START.match(head)) else None


def identify(window: Window, at: int = 0) -> tuple[str | None, int]:
    """The kind of file that starts here, if any, and where it does after its ID3 tags."""
    while (kind := kind_of(window.at(at, HEAD))) == "ID3":
        at += id3_size(window.at(at, 10))
    return kind or _kind_of_frames(window, at), at


def is_file(data: bytes) -> bool:
    """Whether these first bytes are those of an audio file, and not raw samples."""
    window = Window(BytesIO(data), 0, len(data))
    return bool(kind_of(data[:HEAD]) or _kind_of_frames(window, 0))


def is_undecided(data: bytes) -> bool:
    """Whether `is_file` needs more of a stream than these first bytes."""
    return len(data) < (_LONGEST_RUN if _SYNC.match(data) else HEAD)


def id3_size(header: bytes) -> int:
    footer = 10 * (header[5] >> 4 & 1)
    return 10 + sum(byte << 7 * (3 - i) for i, byte in enumerate(header[6:10])) + footer


def next_file(window: Window, at: int, ignored: Collection[str] = (), bare: bool = False) -> int:
    """Where the next one starts, or else the window's size. With `bare`, it needs no header."""
    start = _next_header(window, at, ignored)
    return next_frames(window, at, start) if bare else start


def _next_header(window: Window, at: int, ignored: Collection[str]) -> int:
    first, count = at, _SMALLEST_READ
    while at < window.size:
        data = window.at(at, count + 4)
        # Of any three bytes, two make an aligned pair, so one pass finds every mark.
        for pair in np.flatnonzero(_pairs().take(np.frombuffer(data, "<u2", len(data) // 2))):
            for place in (2 * int(pair) - 1, 2 * int(pair)):
                for depth in _MARKS.get(data[place : place + 3], ()):
                    start = at + place - depth
                    if start >= first and kind_of(window.at(start, HEAD)):
                        kind = identify(window, start)[0]
                        if kind and kind not in ignored:
                            return start
        at, count = at + count, min(2 * count, _LARGEST_READ)
    return window.size


def next_frames(window: Window, at: int, end: int) -> int:
    """Where a stream without a header starts, or else `end`. Plain samples make this slow."""
    for place in range(at, end, _LARGEST_READ):
        for sync in _SYNC.finditer(window.at(place, min(_LARGEST_READ, end - place) + 2)):
            if _kind_of_frames(window, place + sync.start()):
                return min(place + sync.start(), end)
    return end


@cache
def _pairs() -> np.ndarray:
    table = np.zeros(1 << 16, bool)
    table[[int.from_bytes(mark[i : i + 2], "little") for mark in _MARKS for i in (0, 1)]] = True
    return table


@cache
def mp3_frame_sizes() -> dict[bytes, int]:
    """By a frame's first three bytes."""
    sizes = {}
    for second in b"\xe2\xe3\xf2\xf3\xfa\xfb":
        slower = {3: 1, 2: 2, 0: 4}[second >> 3 & 3]
        kbits, samples = (_MPEG1_KBITS, 1152) if slower == 1 else (_MPEG2_KBITS, 576)
        for third in range(256):
            rate = (44100, 48000, 32000, 0)[third >> 2 & 3] // slower
            if rate and kbits[third >> 4]:
                size = samples * 125 * kbits[third >> 4] // rate + (third >> 1 & 1)
                sizes[bytes((0xFF, second, third))] = size
    return sizes


def mp3_frame_size(header: bytes) -> int:
    """0 if no frame starts with these bytes."""
    return mp3_frame_sizes().get(header[:3], 0)


def aac_frame_size(header: bytes) -> int:
    """0 if no ADTS frame starts with these bytes."""
    if len(header) < 7 or header[0] != 0xFF or header[1] & 0xF6 != 0xF0:
        return 0
    size = int.from_bytes(header[3:6]) >> 5 & 0x1FFF
    return size if size > 7 and header[2] >> 2 & 15 < 13 else 0


def _kind_of_frames(window: Window, start: int) -> str | None:
    """MP3, AAC and transport streams need no header."""
    if not _SYNC.match(head := window.at(start, _RUN * TS_PACKET)):
        return None
    if head[::TS_PACKET] == b"G" * _RUN:
        return "TS"
    for kind, frame_size in (("MP3", mp3_frame_size), ("AAC", aac_frame_size)):
        at, frames = start, 0
        while frames < _RUN and (size := frame_size(window.at(at, 7))):
            at, frames = at + size, frames + 1
        if frames == _RUN:
            return kind
    return None
