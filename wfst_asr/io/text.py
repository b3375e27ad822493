"""Text files as people save them: any common Chinese or Unicode encoding, gzipped or not."""

import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from wfst_asr.io.archive import read_bytes
from wfst_asr.io.compressed import GZIP_MARK, gunzip
from wfst_asr.io.errors import InputError

# In order of preference. Big5, or UTF-16 without its mark, would be mistaken for short GBK files.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "gb18030"]
# Nearly any bytes are valid GB18030, but half of Big5 lands among its user-defined characters.
_USER_DEFINED = re.compile("[\ue000-\uf8ff]")
_SAMPLE = 1 << 16
CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0e-\x1f]")
INVISIBLE = "\ufeff\u200b\u2060\u200e\u200f"
_FENCE = re.compile(r"^[^\S\n]*```+[\w+-]*[^\S\n]*$", re.MULTILINE)
_ADVICE = "save it as UTF-8"


def read_text(path: str | Path) -> str:
    """The file's text, with "\\n" line ends, composed accents and no zero-width characters.

    The fences of Markdown, which come along when a table is copied, become blank lines.
    """
    text = decode_text(read_bytes(path), path)
    return _FENCE.sub("", text) if "```" in text else text


def read_lines(path: str | Path) -> Iterator[tuple[int, str]]:
    """The stripped lines that are not blank, each with its number, counted from 1."""
    return numbered_lines(read_text(path))


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.split("\n"), 1):
        if stripped := line.strip():
            yield number, stripped


def decode_text(data: bytes, source: str | Path) -> str:
    """Like `read_text`, for the bytes of a file already read."""
    return tidied(decode_exactly(data, source))


def decode_exactly(data: bytes, source: str | Path) -> str:
    """With "\\n" line ends, but every other character as it is."""
    try:
        if data.startswith(GZIP_MARK):
            data = gunzip(data, source)
        text = _decode(data, source).removesuffix("\x1a")  # DOS tools end a file with Ctrl-Z.
    except MemoryError as error:
        raise InputError("is too large for this machine's memory", source) from error
    if control := CONTROL_CHARACTERS.search(text, 0, _SAMPLE):
        message = f"is not a text file: it has the control character {control[0]!r}"
        if control[0] == "\0":
            message += f"; if it is UTF-16 without a byte-order mark, {_ADVICE}"
        raise InputError(message, source, text.count("\n", 0, control.start()) + 1)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def tidied(text: str) -> str:
    for character in INVISIBLE:
        text = text.replace(character, "")
    return unicodedata.normalize("NFC", text)


def as_cell(text: str) -> str:
    """For a table that we write. A spreadsheet would run what starts like a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def display_width(text: str) -> int:
    """Columns on a screen, where a Chinese character takes two."""
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def _decode(data: bytes, source: str | Path) -> str:
    from charset_normalizer import from_bytes

    # Its own threshold and ranking turn down good text that is short or full of punctuation.
    matches = from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf)
    match = min(matches, key=lambda match: _ENCODINGS.index(match.encoding), default=None)
    if match is None or (match.encoding == "gb18030" and _USER_DEFINED.search(str(match))):
        raise InputError(f"is not text in UTF-8, UTF-16 or GBK, or is cut off; {_ADVICE}", source)
    return str(match)
