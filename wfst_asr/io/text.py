"""Text files as people save them: any common Chinese or Unicode encoding, gzipped or not."""

import codecs
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from wfst_asr.io.archive import read_bytes
from wfst_asr.io.compressed import GZIP_MARK, gunzip
from wfst_asr.io.errors import InputError

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
    ("\ufeff".encode("gb18030"), "gb18030"),
)
_SAMPLE = 1 << 16
CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0e-\x1f]")
INVISIBLE = "\ufeff\u200b\u2060\u200e\u200f"
_ADVICE = "save it as UTF-8"


def read_text(path: str | Path) -> str:
    """The file's text, with "\\n" line ends, composed accents and no zero-width characters."""
    return decode_text(read_bytes(path), path)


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
        raise InputError(message, source, text.count("\n", 0, control.start()) + 1)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def tidied(text: str) -> str:
    for character in INVISIBLE:
        text = text.replace(character, "")
    return unicodedata.normalize("NFC", text)


def display_width(text: str) -> int:
    """Columns on a screen, where a Chinese character takes two."""
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def _decode(data: bytes, source: str | Path) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if marked is None and 0 in data[:_SAMPLE]:
        return _decode_unmarked_utf16(data, source)
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if marked or _is_mostly_utf8(data[:_SAMPLE]):
            name = (marked or "utf-8").upper()
            message = f"is {name} with a damaged, cut-off or differently encoded part"
            raise InputError(message, source, line) from error
        return _decode_gb18030(data, source, line)


def _decode_unmarked_utf16(data: bytes, source: str | Path) -> str:
    """Zero bytes give UTF-16 away, unless the result is gibberish: then they are strays."""
    for encoding in ("utf-16-le", "utf-16-be"):
        with suppress(UnicodeDecodeError):
            text = data.decode(encoding)
            counts = Counter(text[:_SAMPLE])
            ordinary = sum(n for c, n in counts.items() if c.isascii() or _is_common(c))
            if ordinary > 0.8 * counts.total():
                return text
    line = data.count(b"\n", 0, data.index(0)) + 1
    raise InputError("is not a text file: it has a zero byte", source, line)


def _is_mostly_utf8(sample: bytes) -> bool:
    text = sample.decode("utf-8", "replace")
    return sum("\u2000" <= c < "\ufffd" for c in text) > text.count("\ufffd")


def _decode_gb18030(data: bytes, source: str | Path, line: int) -> str:
    """Nearly any bytes are valid GB18030, so the result must also look like Chinese."""
    unknown = InputError(f"is not in UTF-8, UTF-16 or GBK; {_ADVICE}", source, line)
    try:
        text = data.decode("gb18030")
    except UnicodeDecodeError as error:
        raise unknown from error
    foreign = re.findall(r"[^\x00-\x7f]", text)[:_SAMPLE]
    # In a Western code page an accented letter swallows the plain letter after it.
    if all(c.encode("gb18030")[-1] < 0x80 for c in foreign) and re.search(
        r"[A-Za-z][^\x00-\x7f]|[^\x00-\x7f][A-Za-z]", text
    ):
        raise unknown
    plausible = _share_of_common(text)
    if plausible < 0.9 and _share_of_common(data.decode("cp950", "replace")) > plausible:
        raise InputError(f"seems to be in Big5, which is easily misread; {_ADVICE}", source, line)
    if plausible < 0.5:
        raise unknown
    return text


def _share_of_common(text: str) -> float:
    counts = Counter(re.findall(r"[^\x00-\x7f]", text))
    return sum(n for c, n in counts.items() if _is_common(c)) / max(counts.total(), 1)


def _is_common(character: str) -> bool:
    """Punctuation, pinyin and characters of GB 2312, and the frequent half of Big5."""
    row = character.encode("gb2312", "ignore")[:1]
    if row and (row >= b"\xb0" or row in b"\xa1\xa2\xa3\xa8"):
        return True
    return b"\xa4" <= character.encode("big5", "ignore")[:1] < b"\xc6"
