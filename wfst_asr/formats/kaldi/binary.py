"""What Kaldi's and OpenFst's binary files share: gzip, numbers, strings and an FST's header."""

import gzip
import struct
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wfst_asr.io.compressed import GZIP_MARK, check_expansion
from wfst_asr.io.errors import InputError

FST_MARK = struct.pack("<i", 2125659606)

_BLOCK = 1 << 20
_HAS_INPUT_SYMBOLS, _HAS_OUTPUT_SYMBOLS, _IS_ALIGNED = 1, 2, 4


class Damaged(Exception):
    """The bytes end too soon, or cannot be what they should. The reader says where."""


class FstHeader(NamedTuple):
    kind: str
    arc_type: str
    start: int
    states: int
    arcs: int
    is_aligned: bool
    words: dict[str, str] | None  # the output symbols by number, if it has its own


def unpacked(path: Path, limit: int, advice: str) -> bytes:
    """The file's bytes, gunzipped if need be. No more than `limit` are ever held."""
    too_large = InputError(f"is past the limit of {limit / 1e9:g} GB, unzipped; {advice}", path)
    try:
        if path.stat().st_size > limit:
            raise too_large
        with path.open("rb") as file:
            if not file.peek(2).startswith(GZIP_MARK):
                return file.read(limit)
            stream, blocks, size = gzip.GzipFile(fileobj=file), [], 0
            while block := stream.read(_BLOCK):
                if (size := size + len(block)) > limit:
                    raise too_large
                check_expansion(file.tell(), size, path)
                blocks.append(block)
            return b"".join(blocks)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError("is a damaged or cut-off gzip file", path) from error
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from error


class Cursor:
    """Reads on from `at`. No count in the data is believed beyond the bytes that are left."""

    def __init__(self, data: bytes, at: int = 0):
        self.data, self.at = data, at

    def skip(self, size: int) -> int:
        """Returns where it was."""
        if not 0 <= size <= len(self.data) - self.at:
            raise Damaged
        self.at += size
        return self.at - size

    def numbers(self, form: str) -> tuple[Any, ...]:
        return struct.unpack_from(f"<{form}", self.data, self.skip(struct.calcsize(f"<{form}")))

    def array(self, dtype: Any, count: int) -> np.ndarray:
        return np.frombuffer(self.data, dtype, count, self.skip(count * np.dtype(dtype).itemsize))

    def string(self) -> str:
        start = self.skip(*self.numbers("i"))
        return self.data[start : self.at].decode(errors="replace")

    def accept(self, mark: bytes) -> bool:
        """Steps over `mark` if it comes next."""
        found = self.data.startswith(mark, self.at)
        self.at += len(mark) * found
        return found

    def fst_header(self) -> FstHeader:
        if not self.accept(FST_MARK):
            raise Damaged
        kind, arc_type = self.string(), self.string()
        version, flags, _, start, states, arcs = self.numbers("iiQqqq")
        if flags & _HAS_INPUT_SYMBOLS:
            self._symbols()
        words = self._symbols() if flags & _HAS_OUTPUT_SYMBOLS else None
        if not -1 <= start < max(states, 0) or states < 0:
            raise Damaged
        is_aligned = bool(flags & _IS_ALIGNED) or version == 1
        return FstHeader(kind[:40], arc_type[:40], start, states, arcs, is_aligned, words)

    def _symbols(self) -> dict[str, str]:
        self.skip(4)
        self.string()
        _, count = self.numbers("qq")
        pairs = ((self.string(), *self.numbers("q")) for _ in range(count))
        return {str(number): symbol for symbol, number in pairs}
