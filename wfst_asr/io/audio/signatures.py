"""Telling by its first bytes where an audio file starts, and which kind it is."""

import re
from collections.abc import Collection
from functools import cache, lru_cache
from io import BytesIO

import numpy as np

from wfst_asr.io.audio.window import Window

_HEAD = 64  # bytes that are enough to match a pattern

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
_SYNC = re.compile(
    rb"(?=[\xffG])(?:(?P<MPEG>\xff[\xe2\xe3\xf2\xf3\xfa\xfb])|(?P<AAC>\xff[\xf0\xf1\xf8\xf9])"
    rb"|(?P<TS>G\x40[\0\x11]))"
)
TS_PACKET = 188
_RUN = 4  # So many frames in a row are no accident.
_SHORTEST_RUN, LONGEST_RUN = 200, 1 << 13  # bytes: more than a transport stream's packet holds


def _kind_of(head: bytes) -> str | None:
    """A key of `_PATTERNS`, if the bytes start with a file's header."""
    return match.lastgroup if (match := _START.match(head)) else None


def identify(window: Window, at: int = 0) -> tuple[str | None, int]:
    """The kind of file that starts here, if any, and where it does after its ID3 tags."""
    while (kind := _kind_of(window.at(at, _HEAD))) == "ID3":
        at += _id3_size(window.at(at, 10))
    return kind or _kind_of_frames(window, at), at


def is_file(data: bytes) -> bool:
    """Whether these first bytes are those of an audio file, and not raw samples."""
    window = Window(BytesIO(data), 0, len(data))
    return bool(_kind_of(data[:_HEAD]) or _kind_of_frames(window, 0))


def is_undecided(data: bytes) -> bool:
    """Whether `is_file` needs more of a stream than these first bytes."""
    return len(data) < (LONGEST_RUN if _SYNC.match(data) else _HEAD)


def _id3_size(header: bytes) -> int:
    footer = 10 * (header[5] >> 4 & 1)
    return 10 + sum(byte << 7 * (3 - i) for i, byte in enumerate(header[6:10])) + footer


def next_header(window: Window, at: int, ignored: Collection[str]) -> int:
    """Where the next file of a kind that is not ignored starts, or else the window's size."""
    first, count = at, _SMALLEST_READ
    while at < window.size:
        data = window.at(at, count + 4)
        # Of any three bytes, two make an aligned pair, so one pass finds every mark.
        for pair in np.flatnonzero(_pairs().take(np.frombuffer(data, "<u2", len(data) // 2))):
            for place in (2 * int(pair) - 1, 2 * int(pair)):
                for depth in _MARKS.get(data[place : place + 3], ()):
                    start = at + place - depth
                    if start >= first and _kind_of(window.at(start, _HEAD)):
                        kind = identify(window, start)[0]
                        if kind and kind not in ignored:
                            return start
        at, count = at + count, min(2 * count, _LARGEST_READ)
    return window.size


def next_frames(window: Window, at: int, ignored: str = "") -> int:
    """Likewise for a stream without a header. Plain samples make this slow."""
    for place in range(at, window.size, _LARGEST_READ):
        for sync in _SYNC.finditer(window.at(place, _LARGEST_READ + 2)):
            if sync.lastgroup != ignored and _kind_of_frames(window, place + sync.start()):
                return place + sync.start()
    return window.size


@cache
def _pairs() -> np.ndarray:
    table = np.zeros(1 << 16, bool)
    table[[int.from_bytes(mark[i : i + 2], "little") for mark in _MARKS for i in (0, 1)]] = True
    return table


def after_mp3_frames(window: Window, at: int, most: int) -> int:
    for _ in range(most):
        if not (size := _mp3_frame_size(window.at(at, 3))):
            break
        at += size
    return at


def _kind_of_frames(window: Window, start: int) -> str | None:
    """MP3, AAC and transport streams need no header."""
    if not (sync := _SYNC.match(window.at(start, 3))):
        return None
    at, frames = start, 0
    while frames < _RUN or at - start < _SHORTEST_RUN:
        header = window.at(at, 6)
        if header[:2] != sync[0][:2] and not header[:1] == sync[0][:1] == b"G":
            return None
        if len(header) < 6 or not (size := _frame_size(sync.lastgroup, header)):
            return None
        at, frames = at + size, frames + 1
    return sync.lastgroup


def _frame_size(kind: str | None, header: bytes) -> int:
    """0 if no frame has this header."""
    if kind == "TS":
        return TS_PACKET
    if kind == "AAC":
        size = int.from_bytes(header[3:6]) >> 5 & 0x1FFF
        return size if size > 7 and header[2] >> 2 & 15 < 13 else 0
    return _mp3_frame_size(header[:3])


@lru_cache(1024)
def _mp3_frame_size(header: bytes) -> int:
    if len(header) < 3 or not (sync := _SYNC.match(header)) or sync.lastgroup != "MPEG":
        return 0
    slower = {3: 1, 2: 2, 0: 4}[header[1] >> 3 & 3]
    kbits, samples = (_MPEG1_KBITS, 1152) if slower == 1 else (_MPEG2_KBITS, 576)
    rate = (44100, 48000, 32000, 0)[header[2] >> 2 & 3] // slower
    size = samples * 125 * kbits[header[2] >> 4] // rate if rate else 0
    return size and size + (header[2] >> 1 & 1)
