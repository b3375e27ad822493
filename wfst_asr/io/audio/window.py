"""A stretch of an open file, which decoders take for a whole one."""

import os
from typing import BinaryIO

_BUFFER = 1 << 16


class Window:
    """It has no name, from which FFmpeg would guess the format. Offsets count from `start`."""

    def __init__(self, file: BinaryIO, start: int, end: int):
        self._file, self._start = file, start
        self.size = end - start
        self._position = self._buffered_at = 0
        self._buffer = b""

    def part(self, start: int, end: int) -> "Window":
        return Window(self._file, self._start + start, self._start + end)

    def at(self, offset: int, count: int) -> bytes:
        """Fewer than `count` bytes at the end, and none outside the window."""
        count = min(count, self.size - offset)
        if count <= 0 or offset < 0:
            return b""
        if not 0 <= offset - self._buffered_at <= len(self._buffer) - count:
            self._file.seek(self._start + offset)
            self._buffer, self._buffered_at = self._file.read(max(count, _BUFFER)), offset
        first = offset - self._buffered_at
        return self._buffer[first : first + count]

    def read(self, count: int) -> bytes:
        data = self.at(self._position, count)
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self.size)[whence], 0)
        return self._position

    def tell(self) -> int:
        return self._position
