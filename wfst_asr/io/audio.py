"""Reading audio of any common format, rate and channel count as mono samples."""

import logging
import os
import re
from collections.abc import Iterator
from io import FileIO
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile
import soxr

from wfst_asr.io.errors import InputError, require

log = logging.getLogger(__name__)

SAMPLE_RATE = 16000
LOWEST_RATE = 2000
_BLOCK_SECONDS = 4
_DEAD_CHANNEL = 1e-3  # of the strongest channel's energy
_INTEGER_SCALE = 64.0  # no float file gets this loud unless it holds unscaled 16-bit values
_CUT_OFF = re.compile(r"(data|SSND) : \d+ \(should be|Junk after the last page")  # in its log

Blocks = Iterator[tuple[np.ndarray, int]]
"""Float32 blocks of frames by channels, each with its sample rate."""


def read_audio(
    path: str | Path, rate: int = SAMPLE_RATE, start: float = 0, end: float | None = None
) -> np.ndarray:
    """Mono float32 samples in [-1, 1], from `start` to `end` seconds."""
    return np.concatenate([np.zeros(0, np.float32), *stream_audio(path, rate, start, end)])


def stream_audio(
    path: str | Path, rate: int = SAMPLE_RATE, start: float = 0, end: float | None = None
) -> Iterator[np.ndarray]:
    """The samples of `read_audio` in blocks of a few seconds, in bounded memory."""
    if start < 0 or (end is not None and end < start):
        raise InputError(f"has no stretch from {start} s to {end} s", path)
    try:
        file = Path(path).open("rb", buffering=0)  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from error
    with file:
        yield from _decoded(file, path, rate, start, end)


def _decoded(
    file: BinaryIO, name: str | Path, rate: int, start: float = 0, end: float | None = None
) -> Iterator[np.ndarray]:
    """`name` serves only in messages: nothing but `file` is ever opened."""
    blocks = _mix_down(_repair(_decode(file, name, start, end), name))
    for block in _resample(blocks, rate):
        if len(block):
            yield np.clip(block, -1, 1)


def checked_samples(samples: np.ndarray) -> np.ndarray:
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


class _Sequential(soundfile.SoundFile):
    def seekable(self) -> bool:
        # Otherwise soundfile seeks after every read, which makes the MP3 decoder click.
        return False


def _decode(file: BinaryIO, path: str | Path, start: float, end: float | None) -> Blocks:
    """Pick the decoder by content; both get an open file, so the extension plays no part."""
    if not file.seekable():
        raise InputError("is a pipe; save the audio to a file first", path)
    if not file.read(1):
        raise InputError("is empty (0 bytes), not audio", path)
    file.seek(0)
    try:
        # libsndfile closes a descriptor, even when it fails.
        sound = _Sequential(os.dup(file.fileno()) if isinstance(file, FileIO) else file)
    except soundfile.LibsndfileError:
        sound = None
    if sound is not None:
        with sound:
            if _length_is_known(sound, file):
                yield from _libsndfile_blocks(sound, file, path, start, end)
                return
    yield from _cut(_ffmpeg_blocks(file, path), path, start, end)


def _length_is_known(sound: soundfile.SoundFile, file: BinaryIO) -> bool:
    """libsndfile stops at the length that it expects, so a wrong guess would lose speech."""
    if sound.format != "MP3":
        return 0 < sound.frames < 2**62
    position = file.tell()  # which libsndfile shares
    file.seek(0)
    tag = file.read(10)
    size = sum(byte << 7 * (3 - i) for i, byte in enumerate(tag[6:]))
    file.seek(10 + size if tag.startswith(b"ID3") else 0)
    header = file.read(64)
    file.seek(position)
    return re.search(b"Xing|Info", header) is not None


def _libsndfile_blocks(
    sound: soundfile.SoundFile, file: BinaryIO, path: str | Path, start: float, end: float | None
) -> Blocks:
    rate = _checked_rate(sound.samplerate, path)
    position = round(start * rate)
    stop = sound.frames if end is None else min(sound.frames, round(end * rate))
    if position > sound.frames:
        raise InputError(f"ends at {sound.frames / rate:.2f} s, before {start} s", path)
    try:
        if position:
            run_up = min(position, rate // 2)  # a lossy decoder needs the frames just before
            sound.seek(position - run_up)
            sound.read(run_up)
        while position < stop:
            block = sound.read(min(_BLOCK_SECONDS * rate, stop - position), "float32", True)
            if not len(block):
                break
            position += len(block)
            yield block, rate
    except soundfile.LibsndfileError:
        # FFmpeg gets further into a damaged file.
        yield from _cut(_ffmpeg_blocks(file, path, warn=False), path, position / rate, end)
        log.warning("%s is cut off or damaged; using the part that can be read", path)
        return
    if stop - position > rate // 10 or _CUT_OFF.search(sound.extra_info):
        log.warning("%s seems to be cut off at %.2f s", path, position / rate)


def _ffmpeg_blocks(file: BinaryIO, path: str | Path, warn: bool = True) -> Blocks:
    import av  # slow to import, and most files do not need it

    decoded = False
    file.seek(0)
    try:
        # With no protocol allowed, a playlist cannot make FFmpeg open other files or addresses.
        with av.open(_Nameless(file), "r", options={"protocol_whitelist": "none"}) as container:
            if not container.streams.audio:
                raise InputError("has no audio track", path)
            shape, convert = None, av.AudioResampler()
            for frame in container.decode(container.streams.audio[0]):
                if shape != (shape := (frame.format.name, frame.layout.name, frame.sample_rate)):
                    convert = av.AudioResampler("flt")
                for part in convert.resample(frame):
                    decoded = True
                    block = part.to_ndarray().reshape(part.samples, -1)
                    yield block, _checked_rate(part.sample_rate, path)
    except (av.FFmpegError, OSError) as error:
        if not decoded:
            raise InputError("is not audio in a known format, or is damaged", path) from error
        if warn:
            log.warning("%s is cut off or damaged; using the part that can be read", path)


class _Nameless:
    """A file without its name, from which FFmpeg would guess the format."""

    def __init__(self, file: BinaryIO):
        self.read, self.seek, self.tell = file.read, file.seek, file.tell


def _checked_rate(rate: int, path: str | Path) -> int:
    if rate < LOWEST_RATE:
        raise InputError(f"has a sample rate of {rate} Hz, too low for speech", path)
    return rate


def _cut(blocks: Blocks, path: str | Path, start: float, end: float | None) -> Blocks:
    """Keep the stretch from `start` to `end`, and join a codec's short frames into blocks."""
    time = 0.0
    held: list[np.ndarray] = []
    shape = (0, 0)
    for block, rate in blocks:
        first = max(0, round((start - time) * rate))
        last = len(block) if end is None else round((end - time) * rate)
        if last <= 0:
            break
        time += len(block) / rate
        if held and (
            shape != (rate, block.shape[1]) or len(held) * len(block) >= _BLOCK_SECONDS * rate
        ):
            yield np.concatenate(held), shape[0]
            held = []
        shape = rate, block.shape[1]
        if len(block := block[first:last]):
            held.append(block)
    if held:
        yield np.concatenate(held), shape[0]
    elif start > time + 0.01:
        raise InputError(f"ends at {time:.2f} s, before {start} s", path)


def _repair(blocks: Blocks, path: str | Path) -> Blocks:
    """Mend what only float files can hold: NaNs, infinities and unscaled integers."""
    unscaled = warned = False
    for block, rate in blocks:
        if not np.isfinite(block).all():
            if not warned:
                log.warning("%s has samples that are not numbers; reading them as zeros", path)
            block, warned = np.nan_to_num(block, posinf=0, neginf=0), True
        unscaled = unscaled or np.abs(block).max() > _INTEGER_SCALE
        yield (block / 32768 if unscaled else block), rate


def _mix_down(blocks: Blocks) -> Blocks:
    """Average the channels, leaving out those dead so far and turning over inverted ones."""
    products = np.zeros((0, 0))
    for block, rate in blocks:
        channels = block.shape[1]
        if channels == 1:
            yield block[:, 0], rate
            continue
        if len(products) != channels:
            products = np.zeros((channels, channels))
        products += block.T @ block
        energy = products.diagonal()
        strongest = energy.argmax()
        live = energy >= _DEAD_CHANNEL * energy[strongest]
        inverted = products[strongest] < -0.5 * np.sqrt(energy * energy[strongest])
        weights = np.where(inverted, -1, 1) * live / live.sum()
        yield block @ weights.astype(np.float32), rate


def _resample(blocks: Blocks, target: int) -> Iterator[np.ndarray]:
    """Joined recordings may change their rate midway."""
    nothing = np.zeros(0, np.float32)
    current, resampler = target, None
    for block, rate in blocks:
        if rate != current:
            if resampler is not None:
                yield resampler.resample_chunk(nothing, last=True)
            current = rate
            resampler = None if rate == target else soxr.ResampleStream(rate, target, 1)
        yield block if resampler is None else resampler.resample_chunk(block)
    if resampler is not None:
        yield resampler.resample_chunk(nothing, last=True)
