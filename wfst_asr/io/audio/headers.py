"""How far a file of each kind reaches, and whether its header tells the truth about that.

Only lengths are read here. libsndfile stops where a header says that the audio does, and FFmpeg
where the first of several joined files does, and neither says that anything is left.
"""

import re
import struct
from collections.abc import Callable
from functools import cache, partial
from math import prod
from typing import NamedTuple

from wfst_asr.io.audio.signatures import (
    HEAD,
    TS_PACKET,
    aac_frame_size,
    id3_size,
    identify,
    kind_of,
    mp3_frame_sizes,
    next_file,
    next_frames,
)
from wfst_asr.io.audio.window import Patch, Window

_READ = 1 << 16
_MOST_CHUNKS, _MOST_ELEMENTS = 1 << 12, 1 << 20
_NAME = re.compile(rb"[ -~]{4}")
_CLOSING_CHUNK = re.compile(rb"LIST|id3 |ID3 |cue |TAG")
_TEXT = re.compile(rb"[\t\n\r -~]+")
_SLACK = 128  # stray bytes after the samples that are not worth a warning
# How the ids of the top-level elements start, and in Matroska also those inside a cluster:
_MATROSKA_IDS = bytes.fromhex("10 11 12 15 16 18 19 1a 1c 1f a0 a3 a7 ab bf e7 ec")
_ASF_IDS = tuple(map(bytes.fromhex, ("3026b275", "3626b275", "90080033", "d329e2d6")))


class Reach(NamedTuple):
    """What a file says of itself. `end` is 0 if it does not say where it ends."""

    end: int = 0
    needs_ffmpeg: bool = False
    patches: tuple[Patch, ...] = ()
    is_stale: bool = False


def reach(kind: str, window: Window) -> Reach:
    """Of the file that the window starts with. All but `end` supposes that no other follows."""
    try:
        return _READERS[kind](window) if kind in _READERS else Reach()
    except (struct.error, IndexError):  # It is cut off, which the decoder will say.
        return Reach()


def past_tags(window: Window, at: int) -> int:
    """Skip the tags and the padding that may close a file."""
    for _ in range(_MOST_CHUNKS):
        if at >= window.size or identify(window, at)[0]:
            break
        head = window.at(at, HEAD)
        if head.startswith(b"TAG"):
            at += 128
        elif head.startswith(b"APETAGEX"):
            at += 32 + int.from_bytes(head[12:16], "little")
        elif kind_of(head) == "ID3":
            at += id3_size(head)
        elif head.startswith(b"\0"):
            data = window.at(at, _READ)
            at += len(data) - len(data.lstrip(b"\0")) or _READ
        else:
            break
    return min(at, window.size)


class _Chunks(NamedTuple):
    """WAV and its relatives: named chunks, of which one holds the samples."""

    first: int
    header: str
    data: bytes = b"data"
    alignment: int = 2
    counted: int = 0  # how much of a chunk's header its size includes

    def after(self, window: Window, at: int) -> int:
        """The end of the whole chunks that start here, or after some padding."""
        length = struct.calcsize(self.header)
        for _ in range(_MOST_CHUNKS):
            if identify(window, at)[0]:
                break
            if not _NAME.match(window.at(at, 4)):
                at += -at % self.alignment
            head = window.at(at, HEAD)
            if len(head) < length or not _NAME.match(head) or kind_of(head):
                break
            size = struct.unpack_from(self.header, head)[1] - self.counted
            if not 0 <= size <= window.size - at - length:
                break
            at += length + size
        return at

    def reach(self, window: Window, size_at: int | None = None) -> Reach:
        """RF64 keeps the size of its samples elsewhere, at `size_at`."""
        at, length = self.first, struct.calcsize(self.header)
        for _ in range(_MOST_CHUNKS):
            name, size = struct.unpack(self.header, window.at(at, length))
            if name == self.data:
                code = "<Q" if size_at else self.header[0] + self.header[-1]
                field = _Size(size_at or at + length - struct.calcsize(code), code, self.counted)
                return _of_samples(window, at + length, field, self.after)
            at += length + max(size - self.counted, 0)
            at += -at % self.alignment
        return Reach()


class _Size(NamedTuple):
    """The field of a header that says how many bytes of samples there are."""

    at: int
    code: str
    extra: int = 0


def _of_samples(
    window: Window, start: int, field: _Size, after_chunks: Callable[[Window, int], int]
) -> Reach:
    width = struct.calcsize(field.code)
    (written,) = struct.unpack(field.code, window.at(field.at, width))
    size = max(written - field.extra, 0)
    if start + size > window.size:
        if not _is_placeholder(written):
            return Reach()
    else:
        end = after_chunks(window, start + size)
        if not _holds_samples(window, end):
            return Reach(end)
    actual = max(_end_of_samples(window, start, after_chunks) - start, 0) + field.extra
    is_too_long = actual >> 8 * width > 0  # With a size of 0, FFmpeg reads to the end.
    patch = (field.at, struct.pack(field.code, 0 if is_too_long else actual))
    is_stale = size > 8 and not _is_placeholder(written)  # AIFF and CAF count a few bytes more
    return Reach(0, is_too_long, (patch,), is_stale)


def _is_placeholder(size: int) -> bool:
    """A program that writes to a pipe declares about the largest size that it can."""
    return 0x7F000000 <= size <= 0x80000100 or 0xFFFF0000 <= size <= 0xFFFFFFFF or size >> 62 > 0


def _holds_samples(window: Window, at: int) -> bool:
    end = past_tags(window, at)
    if window.size - end < _SLACK or (end - at < _READ and identify(window, end)[0]):
        return False
    data = window.at(end, 4 * _SLACK)
    is_text = _TEXT.fullmatch(data) and b" " in data
    return not is_text and not data.startswith((b"LIST", b"JUNK", b"id3 "))


def _end_of_samples(window: Window, start: int, after_chunks: Callable[[Window, int], int]) -> int:
    """Tags that follow them would be heard as a click."""
    tail = max(start, window.size - _READ)
    for match in _CLOSING_CHUNK.finditer(window.at(tail, _READ)):
        at = tail + match.start()
        end = at + 128 if match[0] == b"TAG" else after_chunks(window, at)
        if end == window.size:
            return at
    return window.size


def _au(window: Window) -> Reach:
    (start,) = struct.unpack(">I", window.at(4, 4))
    return _of_samples(window, start, _Size(8, ">I"), lambda _, at: at)


def _mp3(window: Window) -> Reach:
    """libsndfile is right only if a Xing header has counted the frames."""
    head, declared = window.at(0, HEAD), None
    if (xing := re.search(rb"(?:Xing|Info)\0\0\0(.)(....)", head, re.S)) and xing[1][0] & 1:
        declared = int.from_bytes(xing[2])
    # Encoders differ on whether the header's own frame counts.
    end, frames = _mp3_frames(window, 0, declared or window.size)
    for most in (1, window.size):
        if not kind_of(window.at(end, HEAD)):
            end, more = _mp3_frames(window, end, most)
            frames += more
    if not declared or frames > declared + 1:
        return Reach(end, needs_ffmpeg=True)
    rest = past_tags(window, end)
    goes_on = window.size - rest > _READ or next_frames(window, rest, window.size) < window.size
    return Reach(end, needs_ffmpeg=goes_on)


def _mp3_frames(window: Window, at: int, most: int) -> tuple[int, int]:
    """The end of up to `most` successive frames, and their number."""
    sizes, frames = mp3_frame_sizes(), 0
    while True:
        data, place = window.at(at, _READ), 0
        while frames < most and (size := sizes.get(data[place : place + 3])):
            place, frames = place + size, frames + 1
        if not place:
            return at, frames
        at += place


def _aac(window: Window) -> Reach:
    at = 0
    while True:
        if size := aac_frame_size(window.at(at, 7)):
            at += size
        elif (found := identify(window, at))[0] == "AAC":  # A broadcast has tags all through it.
            at = found[1]
        else:
            return Reach(at, needs_ffmpeg=True)


def _flac(window: Window) -> Reach:
    """It is whole if its last frame ends at the sample that its header names."""
    block, total = struct.unpack(">10xH6xQ", window.at(0, 26))
    total &= (1 << 36) - 1
    tail = window.at(first := max(window.size - _READ, 0), _READ)
    ends, at = [], 0
    for sync in (b"\xff\xf8", b"\xff\xf9"):
        at = at if total in ends else len(tail)
        while total not in ends and (at := tail.rfind(sync, 0, at)) >= 0:
            ends.append(_flac_frame_end(tail[at : at + 16], block))
    # Stray bytes can pass for a frame's header, but hardly for two successive ones.
    known = set(ends) - {0}
    if any(0 < end - other <= block for end in known if end > total for other in known):
        return Reach(needs_ffmpeg=True, is_stale=total > 0)
    is_last = total in known and next_file(window, first + at, bare=True) == window.size
    return Reach(window.size if is_last and not _repeats(window, b"fLaC") else 0)


def _flac_frame_end(header: bytes, block: int) -> int:
    """The number of samples up to the end of the frame with this header; 0 if it is none."""
    header = header.ljust(16, b"\0")
    ones = 8 - (header[4] ^ 0xFF).bit_length()  # The number is coded as in UTF-8.
    number, at = header[4] & 0x7F >> ones, 4 + max(ones, 1)
    for byte in header[5:at]:
        number = number << 6 | byte & 0x3F
    code = header[2] >> 4
    if ones in (1, 8) or not code:
        return 0
    if code in (6, 7):
        size, at = int.from_bytes(header[at : at + code - 5]) + 1, at + code - 5
    else:
        size = 192 if code == 1 else 144 << code if code < 6 else 1 << code
    crc, table = 0, _crc8()
    for byte in header[: at + {12: 1, 13: 2, 14: 2}.get(header[2] & 15, 0) + 1]:
        crc = table[crc ^ byte]
    return 0 if crc else size + (number if header[1] & 1 else number * block)


@cache
def _crc8() -> list[int]:
    table = list(range(256))
    for _ in range(8):
        table = [(value << 1 ^ 7 * (value >> 7)) & 0xFF for value in table]
    return table


def _repeats(window: Window, mark: bytes) -> bool:
    return any(mark in window.at(at, _READ + len(mark)) for at in range(1, window.size, _READ))


def _ogg(window: Window) -> Reach:
    """libsndfile reads the first of several tracks, and takes no notice of gaps in the clock."""
    at = tracks = position = longest = 0
    is_opus = has_data = has_gap = False
    while (head := window.at(at, 27 + 255)).startswith(b"OggS\0") and len(head) >= 27:
        flags, granule, count = struct.unpack_from("<5xBq12xB", head)
        lacing, is_first = head[27 : 27 + count], bool(flags & 2)
        if is_first and has_data:
            break
        body = window.at(at + 27 + count, 29)
        if is_first:
            tracks, is_opus = tracks + 1, body.startswith(b"OpusHead")
            longest = 1 << (body[28] >> 4) >> 1 if body.startswith(b"\x01vorbis") else 0
        elif granule > 0:
            if is_opus and body and not flags & 1:
                longest = max(longest, _opus_samples(body))
            most = longest * (count - lacing.count(255))
            has_gap |= position > 0 < longest and granule - position > most + 4800
            position = granule
        at, has_data = at + 27 + count + sum(lacing), has_data or not is_first
    return Reach(at, tracks > 1 or has_gap)


def _opus_samples(packet: bytes) -> int:
    """At 48 kHz, by RFC 6716."""
    setting, code = packet[0] >> 3, packet[0] & 3
    if setting < 12:
        frame = (480, 960, 1920, 2880)[setting & 3]
    else:
        frame = 480 << (setting & 1) if setting < 16 else 120 << (setting & 3)
    return frame * (packet[1] & 63 if code == 3 else 2 if code else 1)


def _container(element_size: Callable[[bytes], int], window: Window) -> Reach:
    """Step from one element to the next, until what comes has no size or starts another file."""
    at = 0
    for _ in range(_MOST_ELEMENTS):
        head = window.at(at, HEAD)
        if not head or (at and kind_of(head)) or not (size := element_size(head)):
            return Reach(at, needs_ffmpeg=True)
        at += size
    return Reach(needs_ffmpeg=True)


def _mp4_box(head: bytes) -> int:
    size = int.from_bytes(head[:4])
    size = int.from_bytes(head[8:16]) if size == 1 else size
    return size if size >= 8 and _NAME.match(head, 4) else 0


def _matroska_element(head: bytes) -> int:
    """A live recorder gives some no size, and then their contents count as elements."""
    if head[0] not in _MATROSKA_IDS or len(head) <= (at := 9 - head[0].bit_length()):
        return 0
    width = 9 - head[at].bit_length()
    size = int.from_bytes(head[at : at + width]) & (unknown := (1 << 7 * width) - 1)
    return at + width + (0 if size == unknown else size)


def _avi_chunk(head: bytes) -> int:
    return 8 + int.from_bytes(head[4:8], "little") if head.startswith(b"RIFF") else 0


def _asf_object(head: bytes) -> int:
    return int.from_bytes(head[16:24], "little") if head.startswith(_ASF_IDS) else 0


def _flv_tag(head: bytes) -> int:
    if head.startswith(b"FLV"):
        return 13
    return 15 + int.from_bytes(head[1:4]) if head[0] in (8, 9, 18) else 0


def _transport_stream(window: Window) -> Reach:
    at = 0
    while syncs := window.at(at, TS_PACKET << 12)[::TS_PACKET]:
        at += TS_PACKET * (len(syncs) - len(rest := syncs.lstrip(b"G")))
        if rest:
            break
    return Reach(at, needs_ffmpeg=True)


def _sphere(window: Window) -> Reach:
    """libsndfile reads to the end, whatever the header says."""
    header = window.at(0, 1024)
    sizes = re.findall(rb"(?:sample_count|sample_n_bytes|channel_count) -i ([0-9]{1,12})", header)
    return Reach(len(header) + prod(map(int, sizes)) if len(sizes) == 3 else 0)


_READERS: dict[str, Callable[[Window], Reach]] = {
    "WAV": _Chunks(12, "<4sI").reach,
    "RIFX": _Chunks(12, ">4sI").reach,
    "RF64": partial(_Chunks(12, "<4sI").reach, size_at=28),
    "W64": _Chunks(40, "<4s12xQ", alignment=8, counted=24).reach,
    "AIFF": _Chunks(12, ">4sI", b"SSND").reach,
    "CAF": _Chunks(8, ">4sQ", alignment=1).reach,
    "AU": _au,
    "MP3": _mp3,
    "AAC": _aac,
    "FLAC": _flac,
    "Ogg": _ogg,
    "TS": _transport_stream,
    "SPHERE": _sphere,
    "MP4": partial(_container, _mp4_box),
    "Matroska": partial(_container, _matroska_element),
    "AVI": partial(_container, _avi_chunk),
    "ASF": partial(_container, _asf_object),
    "FLV": partial(_container, _flv_tag),
}
