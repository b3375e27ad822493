"""Telling our earlier results from other people's files, which an output must never replace."""

import struct
import zlib
from collections.abc import Callable
from pathlib import Path

from wfst_asr.io.atomic import write_bytes
from wfst_asr.io.errors import InputError

_SIGNATURE = b"Drawn by wfst-asr"
_TAIL = 256  # bytes, within which a picture has the signature


def refuse_foreign(path: Path, is_ours: Callable[[Path], bool], what: str) -> None:
    """Call it before long work. An empty file holds nothing to lose."""
    try:
        if path.is_dir():
            raise InputError("is a folder, but a file is to be written there", path)
        if path.is_file() and path.stat().st_size and not is_ours(path):
            message = f"exists and is not {what}, so it will not be overwritten"
            raise InputError(f"{message}; delete it, or write elsewhere", path)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from error


def head_of(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def check_picture(path: Path) -> None:
    refuse_foreign(path, _is_signed, "a picture that wfst-asr drew")


def write_picture(path: Path, data: bytes) -> None:
    """Write a PNG, PDF or SVG with a signature, by which a later run knows it for ours."""
    check_picture(path)
    write_bytes(path, _signed(data))


def _signed(data: bytes) -> bytes:
    if data.startswith(b"\x89PNG"):
        text = b"Comment\0" + _SIGNATURE
        chunk = b"tEXt" + text
        chunk = struct.pack(">I", len(text)) + chunk + struct.pack(">I", zlib.crc32(chunk))
        return data[:-12] + chunk + data[-12:]  # before the closing chunk
    if data.startswith(b"%PDF"):
        at = data.rindex(b"startxref")  # No offset points past this.
        return data[:at] + b"% " + _SIGNATURE + b"\n" + data[at:]
    return data + b"<!-- " + _SIGNATURE + b" -->\n"


def _is_signed(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _TAIL, 0))
        return _SIGNATURE in file.read()
