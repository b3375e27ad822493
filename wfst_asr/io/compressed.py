"""Unpacking gzip, zip and deflate within a limit, since 2 MB of them can stand for gigabytes."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path

from wfst_asr.io.errors import InputError

GZIP_MARK = b"\x1f\x8b"
FREE_BYTES, MOST_TIMES = 64 * 10**6, 100
"""Text and language models shrink to a third or a tenth. The limit grows with the file, so that
none of them is too large."""

_BLOCK = 1 << 20


def most_bytes(packed: int) -> int:
    return FREE_BYTES + MOST_TIMES * packed


def check_expansion(packed: int, unpacked: int, source: str | Path) -> None:
    if unpacked > most_bytes(packed):
        raise InputError(
            f"expands past the limit for a compressed file, which is {FREE_BYTES // 10**6} MB "
            f"plus {MOST_TIMES} times its size",
            source,
        )


def gunzip(data: bytes, source: str | Path) -> bytes:
    """The limit holds for every beginning of the file, so a large one is refused as quickly."""
    packed, unpacked = io.BytesIO(data), io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=packed) as file:
            while unpacked.write(file.read(_BLOCK)):
                check_expansion(packed.tell(), unpacked.tell(), source)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError("is a damaged or cut-off gzip file", source) from error
    return unpacked.getvalue()


def inflate(data: bytes | memoryview, most: int) -> bytes:
    """Like `zlib.decompress`, for a stream that is known to hold at most `most` bytes."""
    stream = zlib.decompressobj()
    result = stream.decompress(data, most + 1)
    if len(result) > most or not stream.eof:
        raise zlib.error("the stream is too long or cut off")
    return result


class ZipMembers:
    """A zip file in memory. Its members' stated sizes are within the limit, and are kept to."""

    def __init__(self, data: bytes, source: str | Path):
        self._zip, self._source = zipfile.ZipFile(io.BytesIO(data)), source
        check_expansion(len(data), sum(info.file_size for info in self._zip.infolist()), source)

    def read(self, name: str) -> bytes:
        info = self._zip.getinfo(name)
        # zipfile cannot bound what the other methods expand to.
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            message = "is damaged, or is zipped by another method than deflate; unzip it first"
            raise InputError(message, self._source)
        with self._zip.open(info) as member:
            return member.read(info.file_size)
