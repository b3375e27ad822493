"""Audio as a program holds it: arrays, bytes and open files, at any rate."""

import io
import logging
import shutil
from collections.abc import Iterator
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import BinaryIO, cast

import numpy as np

from wfst_asr.io.archive import read_bytes
from wfst_asr.io.audio.raw import Chunk, Converter
from wfst_asr.io.audio.read import SAMPLE_RATE, decoded_blocks, with_seams
from wfst_asr.io.audio.signatures import is_file
from wfst_asr.io.errors import InputError, require

log = logging.getLogger(__name__)

Audio = str | Path | Chunk | BinaryIO
"""Bytes and open files hold an audio file, or raw 16-bit samples if a rate is given."""

_RAW_SUFFIXES = (".pcm", ".raw")
_READ_SIZE = 1 << 17
_IN_MEMORY = 1 << 26  # An open file that is longer is copied to a temporary one.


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
