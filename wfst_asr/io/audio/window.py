"""A stretch of an open file, which decoders take for a whole one."""

import os
from collections.abc import Sequence
from typing import BinaryIO

Patch = tuple[int, bytes]
"""Bytes that are read in place of those at an offset."""

_BUFFER = 1 << 16


class Window:
    """It has no name, from which FFmpeg would guess the format. Offsets count from `start`."""

    def __init__(self, file: BinaryIO, start: int, end: int, patches: Sequence[Patch] = ()):
        self._file, self._start, self._patches = file, start, patches
        self.size = end - start
        self._position = self._buffered_at = 0
        self._buffer = b""

    def part(self, start: int, end: int) -> "Window":
        part = Window(self._file, self._start + start, self._start + end)
        part._buffer, part._buffered_at = self._buffer, self._buffered_at - start
        return part

    def at(self, offset: int, count: int) -> bytes:
        """Fewer than `count` bytes at the end, and none outside the window."""
        count = min(count, self.size - offset)
        if count <= 0 or offset < 0:
            return b""
        if not 0 <= offset - self._buffered_at <= len(self._buffer) - count:
            self._file.seek(self._start + offset)
            self._buffer, self._buffered_at = self._file.read(max(count, _BUFFER)), offset
        first = offset - self._buffered_at
        data = self._buffer[first : first + count]
        for place, patch in self._patches:
            if offset - len(patch) < place < offset + len(data):
                before, after = data[: max(place - offset, 0)], data[place - offset + len(patch) :]
                data = (before + patch[max(offset - place, 0) :] + after)[: len(data)]
        return data

    def read(self, count: int) -> bytes:
        data = self.at(self._position, count)
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self.size)[whence], 0)
        return self._position

    def tell(self) -> int:
        return self._position
