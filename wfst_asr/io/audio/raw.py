"""Raw audio that arrives in chunks: from a program, a pipe, a microphone or a socket."""

import logging
import struct
from collections.abc import Iterator
from numbers import Real
from typing import BinaryIO

import numpy as np
import soxr

from wfst_asr.io.audio.read import LOWEST_RATE, SAMPLE_RATE
from wfst_asr.io.audio.signatures import is_file, is_undecided
from wfst_asr.io.errors import InputError, require

log = logging.getLogger(__name__)

Chunk = np.ndarray | bytes | bytearray | memoryview
"""Mono samples: floats from -1 to 1, 16-bit integers, or the little-endian bytes of those."""

HIGHEST_RATE = 384_000
_READS_PER_SECOND = 50
_LONGEST_HEADER = 1 << 18
_PCM, _EXTENSIBLE = 1, 0xFFFE
_ADVICE = "send mono 16-bit samples, or give the file to `transcribe` or /v1/audio/transcriptions"


class Converter:
    """Turns successive chunks into floats at 16 kHz. Where they were cut has no effect.

    Programs often send a WAV file as it is, so bytes may start with its header, which then sets
    `rate`. Any other file would be heard as noise, and is refused.
    """

    def __init__(self, rate: float | None = None):
        self._set_rate(SAMPLE_RATE if rate is None else rate)
        self.has_header = False
        self._held = b""  # a start that may yet prove to be a header, or later half a sample
        self._started = False

    def feed(self, chunk: Chunk) -> np.ndarray:
        if isinstance(chunk, memoryview) and chunk.itemsize > 1:
            chunk = np.asarray(chunk)
        if not isinstance(chunk, bytes | bytearray | memoryview):
            return self._resampled(_checked_samples(chunk))
        self._held += bytes(chunk)
        if not self._started and not is_undecided(self._held):
            self._start()
        return self._resampled(self._whole_samples())

    def finish(self) -> np.ndarray:
        if not self._started:
            self._start()
        return self._resampled(self._whole_samples(), last=True)

    def _set_rate(self, rate: float) -> None:
        check_rate(rate)
        self.rate = rate
        self._resampler = None if rate == SAMPLE_RATE else soxr.ResampleStream(rate, SAMPLE_RATE, 1)

    def _start(self) -> None:
        """Step over a WAV header, once all of it has come."""
        data, at = self._held, 12
        if (data[:4], data[8:12]) != (b"RIFF", b"WAVE"):
            if is_file(data):
                self._held = b""
                raise InputError(f"this is an audio file, not raw samples; {_ADVICE}")
            self._started = True
            return
        while at + 8 <= len(data):
            name, size = struct.unpack_from("<4sI", data, at)
            if name == b"data":
                self._held, self._started = data[at + 8 :], True
                return
            if name == b"fmt " and at + 24 <= len(data) and not self.has_header:
                kind, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", data, at + 8)
                require(
                    kind in (_PCM, _EXTENSIBLE) and (channels, bits) == (1, 16),
                    f"the WAV file has {channels} channel(s) of {bits} bits; {_ADVICE}",
                )
                self._set_rate(rate)
                self.has_header = True
            at += 8 + size + size % 2
            require(at <= _LONGEST_HEADER, f"the WAV header is too long; {_ADVICE}")

    def _whole_samples(self) -> np.ndarray:
        count = len(self._held) // 2 if self._started else 0
        samples, self._held = np.frombuffer(self._held, "<i2", count), self._held[2 * count :]
        return samples / np.float32(32768)

    def _resampled(self, samples: np.ndarray, last: bool = False) -> np.ndarray:
        if self._resampler is None:
            return samples
        return self._resampler.resample_chunk(np.ascontiguousarray(samples), last)


def check_rate(rate: object) -> None:
    """None stands for a rate that is not stated."""
    require(
        rate is None or (isinstance(rate, Real) and LOWEST_RATE <= float(rate) <= HIGHEST_RATE),
        f"the sample rate must be from {LOWEST_RATE} to {HIGHEST_RATE} Hz, not {rate!r}",
    )


def read_raw(file: BinaryIO, rate: float | None = None) -> Iterator[np.ndarray]:
    """A pipe's samples as floats at 16 kHz, 20 ms at a time."""
    converter, size = Converter(rate), 0
    while data := file.read(2 * int(converter.rate // _READS_PER_SECOND)):
        size += len(data)
        yield converter.feed(data)
    yield converter.finish()
    if size % 2:
        log.warning("the input ends in the middle of a sample; is it 16-bit?")


def _checked_samples(samples: np.ndarray) -> np.ndarray:
    """A caller's own samples, as float32. They may be floats or 16-bit integers."""
    samples = np.asarray(samples)
    if samples.dtype.kind == "i" and samples.dtype.itemsize == 2:
        samples = samples / np.float32(32768)
    require(
        samples.ndim == 1 and samples.dtype.kind == "f",
        f"samples must be mono floats or 16-bit integers, not {samples.dtype} "
        f"of shape {samples.shape}",
    )
    require(np.isfinite(samples).all(), "the samples hold NaN or infinity")
    return samples.astype(np.float32, copy=False)
