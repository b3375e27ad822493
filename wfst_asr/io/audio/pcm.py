"""Raw audio from a pipe."""

import logging
from collections.abc import Iterator
from io import BufferedIOBase, BytesIO

import numpy as np
import soxr

from wfst_asr.io.audio.read import LOWEST_RATE, SAMPLE_RATE
from wfst_asr.io.audio.signatures import identify
from wfst_asr.io.audio.window import Window
from wfst_asr.io.errors import require

log = logging.getLogger(__name__)

HIGHEST_RATE = 384_000
_READS_PER_SECOND = 50
_FILE_HEADERS = (b"RIFF", b"RF64", b"fLaC", b"OggS", b"ID3", b"FORM", b"\x1aE\xdf\xa3")


def read_pcm(pipe: BufferedIOBase, rate: int = SAMPLE_RATE) -> Iterator[np.ndarray]:
    """Mono 16-bit little-endian samples as floats at 16 kHz, 20 ms at a time."""
    require(
        LOWEST_RATE <= rate <= HIGHEST_RATE,
        f"the sample rate must be from {LOWEST_RATE} to {HIGHEST_RATE} Hz, not {rate}",
    )
    resampler = None if rate == SAMPLE_RATE else soxr.ResampleStream(rate, SAMPLE_RATE, 1)
    size = 2 * (rate // _READS_PER_SECOND)
    data = pipe.read(size)
    require(
        not is_file(data),
        "the input is an audio file, not raw samples; give it to `wfst-asr transcribe`",
    )
    while data:
        if len(data) % 2:
            log.warning("the input ends in the middle of a sample; is it 16-bit?")
        samples = np.frombuffer(data, "<i2", len(data) // 2) / np.float32(32768)
        yield resampler.resample_chunk(samples) if resampler else samples
        data = pipe.read(size)
    if resampler:
        yield resampler.resample_chunk(np.zeros(0, np.float32), last=True)


def is_file(data: bytes) -> bool:
    """Whether these first bytes are those of an audio file, and not raw samples."""
    if data.startswith(_FILE_HEADERS) or data[4:8] == b"ftyp":
        return True
    return identify(Window(BytesIO(data), 0, len(data)))[0] is not None
