"""The header that many of Vosk's clients send along, as they stream a WAV file byte for byte."""

import struct
from typing import NamedTuple

from wfst_asr.io.errors import require

_LONGEST = 1 << 16
_PCM, _EXTENSIBLE = 1, 0xFFFE
_OTHER_FILES = (b"fLaC", b"OggS", b"ID3\x03", b"ID3\x04", b"FORM", b"RF64", b"\x1aE\xdf\xa3")
_VOICE_MESSAGES = (b"#!AMR", b"#!SILK", b"\x02#!SILK")
_ADVICE = "send mono 16-bit samples, or post the file to /v1/audio/transcriptions"


class Header(NamedTuple):
    size: int
    rate: int | None = None


def read_header(start: bytes) -> Header | None:
    """Of size 0 before raw samples. None if more of the stream is needed to tell."""
    if len(start) < 12:
        return None
    is_other = start.startswith(_OTHER_FILES + _VOICE_MESSAGES) or start[4:8] == b"ftyp"
    require(not is_other, f"the audio is an encoded file; {_ADVICE}")
    if (start[:4], start[8:12]) != (b"RIFF", b"WAVE"):
        return Header(0)
    place, rate = 12, None
    while place + 8 <= len(start):
        name, size = struct.unpack_from("<4sI", start, place)
        if name == b"data":
            return Header(place + 8, rate)
        if name == b"fmt " and place + 24 <= len(start):
            kind, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", start, place + 8)
            require(
                kind in (_PCM, _EXTENSIBLE) and (channels, bits) == (1, 16),
                f"the WAV file has {channels} channel(s) of {bits} bits; {_ADVICE}",
            )
        place += 8 + size + size % 2
        require(place <= _LONGEST, f"the WAV header is too long; {_ADVICE}")
    return None
