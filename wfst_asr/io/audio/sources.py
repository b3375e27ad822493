"""Audio as a program holds it: arrays, bytes and open files, at any rate."""

import io
import logging
import shutil
import wave
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from numbers import Real
from os import PathLike
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Any, BinaryIO, cast

import numpy as np
import soxr

from wfst_asr.io.archive import read_bytes
from wfst_asr.io.audio.pcm import HIGHEST_RATE, is_file
from wfst_asr.io.audio.read import (
    LOWEST_RATE,
    SAMPLE_RATE,
    checked_samples,
    decoded_blocks,
    with_seams,
)
from wfst_asr.io.errors import InputError, require

log = logging.getLogger(__name__)

Chunk = np.ndarray | bytes | bytearray | memoryview
"""Mono samples: floats from -1 to 1, 16-bit integers, or the little-endian bytes of those."""

Audio = str | Path | Chunk | BinaryIO
"""Bytes and open files hold an audio file, or raw 16-bit samples if a rate is given."""

_BYTES = (bytes, bytearray, memoryview)
_RAW_SUFFIXES = (".pcm", ".raw")
_READ_SIZE = 1 << 17
_IN_MEMORY = 1 << 26  # An open file that is longer is copied to a temporary one.


class Converter:
    """Turns successive chunks into floats at 16 kHz. Where they were cut has no effect."""

    def __init__(self, rate: int | None = None):
        given: Any = SAMPLE_RATE if rate is None else rate
        require(
            isinstance(given, Real) and LOWEST_RATE <= float(given) <= HIGHEST_RATE,
            f"the sample rate must be from {LOWEST_RATE} to {HIGHEST_RATE} Hz, not {rate!r}",
        )
        self._rate, self._odd_byte, self._started = given, b"", False
        is_ours = given == SAMPLE_RATE
        self._resampler = None if is_ours else soxr.ResampleStream(given, SAMPLE_RATE, 1)

    def feed(self, chunk: Chunk) -> np.ndarray:
        if isinstance(chunk, memoryview) and chunk.itemsize > 1:
            chunk = np.asarray(chunk)
        if isinstance(chunk, _BYTES):
            data = self._odd_byte + bytes(chunk) if self._started else self._headless(bytes(chunk))
            self._odd_byte = data[len(data) & ~1 :]
            self._started |= bool(len(chunk))
            chunk = np.frombuffer(data, "<i2", len(data) // 2)
        samples = checked_samples(chunk)
        if self._resampler is None:
            return samples
        return self._resampler.resample_chunk(np.ascontiguousarray(samples))

    def finish(self) -> np.ndarray:
        nothing = np.zeros(0, np.float32)
        return self._resampler.resample_chunk(nothing, last=True) if self._resampler else nothing

    def _headless(self, data: bytes) -> bytes:
        """Programs often send a WAV file as it is. Any other file would be heard as noise."""
        if not is_file(data):
            return data
        file, expected = io.BytesIO(data), (1, 2, self._rate)
        with suppress(wave.Error, EOFError, RuntimeError), wave.open(file) as header:
            if header.getparams()[:3] != expected:
                channels, width, rate = header.getparams()[:3]
                found = f"{channels} channel(s) of {8 * width} bits at {rate} Hz"
                raise InputError(f"expected mono 16-bit samples at {self._rate} Hz, not {found}")
            return file.read()
        require(data.startswith(b"RIFF"), "this is an audio file, not raw samples")
        return data  # a WAV header that the chunk cuts short: a click of a millisecond


def audio_blocks(
    audio: Audio, rate: int | None = None, channel: int | None = None
) -> Iterator[np.ndarray]:
    """Floats at 16 kHz. An audio file's own rate counts, whatever `rate` is.

    An empty block marks a seam in the recording, for `cut_at_pauses`.
    """
    converter = Converter(rate)
    if isinstance(audio, str | PathLike):
        if rate is None or Path(audio).suffix.lower() not in _RAW_SUFFIXES:
            return with_seams(audio, SAMPLE_RATE, 0, None, channel)
        audio = read_bytes(audio)
    if isinstance(audio, bytes | bytearray) or (type(audio) is memoryview and audio.itemsize == 1):
        audio = io.BytesIO(audio)
    if hasattr(audio, "read"):
        return _file_blocks(cast(BinaryIO, audio), converter if rate else None, channel)
    _check_mono(channel)
    return filter(len, [converter.feed(audio), converter.finish()])


def _check_mono(channel: int | None) -> None:
    require(channel in (None, 1), f"samples are mono, so there is no channel {channel}")


def _file_blocks(
    file: BinaryIO, raw: Converter | None, channel: int | None
) -> Iterator[np.ndarray]:
    """From where the file stands. It need not be seekable, and is left open."""
    require(not isinstance(file, io.TextIOBase), "open an audio file in binary mode, with 'rb'")
    name = given if isinstance(given := getattr(file, "name", None), str) else "the audio"
    data = file.read(_READ_SIZE)
    if raw and not is_file(data):
        _check_mono(channel)
        while data:
            yield raw.feed(data)
            data = file.read(_READ_SIZE)
        yield raw.finish()
        return
    with SpooledTemporaryFile(_IN_MEMORY) as copy:
        copy.write(data)
        shutil.copyfileobj(file, copy)
        warn = partial(log.warning, "%s %s", name)
        try:
            yield from decoded_blocks(
                cast(BinaryIO, copy), name, SAMPLE_RATE, 0, None, channel, warn
            )
        except InputError as error:
            if "known format" not in error.message or is_file(data):
                raise
            raise InputError(f"{error.message}; raw samples need a rate", error.path) from error
