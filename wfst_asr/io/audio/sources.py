"""Audio as a program holds it: paths, arrays, bytes and open files, at any rate."""

import io
import weakref
from collections.abc import Iterable, Iterator
from itertools import chain
from os import PathLike
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import BinaryIO, cast

import numpy as np

from wfst_asr.io.archive import read_bytes
from wfst_asr.io.audio.raw import Chunk, Converter, check_rate
from wfst_asr.io.audio.read import AudioFile, Channel, Source
from wfst_asr.io.audio.signatures import is_file
from wfst_asr.io.errors import require

Audio = str | Path | Chunk | BinaryIO
"""Bytes and open files hold an audio file, or raw 16-bit samples if a rate is given."""

_RAW_SUFFIXES = (".pcm", ".raw")
_READ_SIZE = 1 << 17
_IN_MEMORY = 1 << 26  # An open file that is longer is copied to a temporary one.


def audio_blocks(
    audio: Audio, rate: int | None = None, channel: Channel = None
) -> Iterator[np.ndarray]:
    return open_audio(audio, rate).blocks(channel)


def id_of(audio: Audio) -> str:
    return Path(audio).stem if isinstance(audio, str | Path) else ""


def open_audio(audio: Audio, rate: int | None = None) -> Source:
    """An audio file's own rate counts, whatever `rate` is."""
    check_rate(rate)
    if isinstance(audio, str | PathLike):
        if rate is None or Path(audio).suffix.lower() not in _RAW_SUFFIXES:
            return AudioFile(audio)
        audio = read_bytes(audio)
    if isinstance(audio, bytes | bytearray) or (type(audio) is memoryview and audio.itemsize == 1):
        audio = io.BytesIO(audio)
    if hasattr(audio, "read"):
        return _of_file(cast(BinaryIO, audio), rate)
    return _Samples([audio], rate)


def _of_file(file: BinaryIO, rate: int | None) -> Source:
    """From where the file stands. It need not be seekable, and is left open."""
    require(not isinstance(file, io.TextIOBase), "open an audio file in binary mode, with 'rb'")
    name = given if isinstance(given := getattr(file, "name", None), str) else "the audio"
    chunks = chain([start := file.read(_READ_SIZE)], iter(lambda: file.read(_READ_SIZE), b""))
    if rate and not is_file(start):
        return _Samples(chunks, rate)
    copy = cast(BinaryIO, SpooledTemporaryFile(_IN_MEMORY))  # noqa: SIM115
    for chunk in chunks:
        copy.write(chunk)
    weakref.finalize(source := AudioFile(name, copy), copy.close)
    return source


class _Samples(Source):
    def __init__(self, chunks: Iterable[Chunk], rate: int | None):
        self._chunks, self._rate = chunks, rate

    def blocks(self, channel: Channel = None) -> Iterator[np.ndarray]:
        require(channel in (None, 1, "mix"), f"samples are mono, so there is no channel {channel}")
        converter = Converter(self._rate)
        yield from filter(len, map(converter.feed, self._chunks))
        yield from filter(len, [converter.finish()])
