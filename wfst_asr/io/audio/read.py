"""Reading audio of any common format, rate and channel count as mono samples."""

import logging
import os
import re
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from functools import partial
from io import FileIO
from numbers import Integral
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile
import soxr

from wfst_asr.io.audio.channels import mix_down, one_channel
from wfst_asr.io.audio.parts import Part, find_parts
from wfst_asr.io.audio.window import Window
from wfst_asr.io.errors import InputError, require

log = logging.getLogger(__name__)

SAMPLE_RATE = 16000
LOWEST_RATE = 2000
_BLOCK_SECONDS = 4
_INTEGER_SCALE = 64.0  # no float file gets this loud unless it holds unscaled 16-bit values
_CUT_OFF = re.compile(r"(data|SSND) : \d+ \(should be|Junk after the last page")  # in its log
_SILK = (
    "is SILK, the format of WeChat's and QQ's voice messages; to convert it, "
    '`pip install silk-python`, and run `python -c "import io, pysilk, soundfile; '
    "pysilk.decode(open('IN', 'rb'), pcm := io.BytesIO(), 16000); "
    "soundfile.write('OUT.wav', memoryview(pcm.getvalue()).cast('h'), 16000)\"`"
)

Blocks = Iterator[tuple[np.ndarray, int]]
"""Float32 blocks of frames by channels, each with its sample rate."""

SEAM = np.zeros(0, np.float32)
"""This very block stands where joined files meet, and on each side of a long gap in the clock.

Until the samples are mono, any block without frames stands for it.
"""

_Timed = Generator[tuple[np.ndarray, int], None, float]
"""Blocks, and at their end the second at which the reading stopped."""

_Warn = Callable[[str], None]


def read_audio(
    path: str | Path,
    rate: int = SAMPLE_RATE,
    start: float = 0,
    end: float | None = None,
    channel: int | None = None,
) -> np.ndarray:
    """Mono float32 samples in [-1, 1], from `start` to `end` seconds.

    `channel` counts from 1, and on through the audio tracks. Without it, the first track is mixed.
    """
    blocks = stream_audio(path, rate, start, end, channel)
    return np.concatenate([np.zeros(0, np.float32), *blocks])


def stream_audio(
    path: str | Path,
    rate: int = SAMPLE_RATE,
    start: float = 0,
    end: float | None = None,
    channel: int | None = None,
) -> Iterator[np.ndarray]:
    """The samples of `read_audio` in blocks of a few seconds, in bounded memory."""
    yield from filter(len, with_seams(path, rate, start, end, channel))


def with_seams(
    path: str | Path, rate: int, start: float, end: float | None, channel: int | None
) -> Iterator[np.ndarray]:
    if start < 0 or (end is not None and end < start):
        raise InputError(f"has no stretch from {start} s to {end} s", path)
    with _open(path) as file:
        # The utterances of a corpus may all be cut from one file, and one warning will do.
        warn = partial(log.warning, "%s %s", path, extra={"once": True})
        yield from decoded_blocks(file, path, rate, start, end, channel, warn)


def count_channels(path: str | Path) -> int:
    """Those of all its audio tracks together."""
    with _open(path) as file, naming_errors(path):
        return channels_in(file, recording_parts(file))


def _open(path: str | Path) -> BinaryIO:
    try:
        return Path(path).open("rb", buffering=0)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from error
    except ValueError as error:
        shown = str(path).replace("\0", "\\0")
        raise InputError("cannot be read: no file can have that name", shown) from error


@contextmanager
def naming_errors(name: str | Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.message, name) from error
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", name) from error


def decoded_blocks(
    file: BinaryIO,
    name: str | Path,
    rate: int,
    start: float,
    end: float | None,
    channel: int | None,
    warn: _Warn,
) -> Iterator[np.ndarray]:
    """`name` serves only in messages: nothing but `file` is ever opened."""
    warned: set[str] = set()

    def warn_once(message: str) -> None:
        if message not in warned:
            warned.add(message)
            warn(message)

    with naming_errors(name):
        blocks = _repair(_decode(file, start, end, channel, warn_once), warn_once)
        for block in _resample(mix_down(blocks, warn_once), rate):
            if len(block):
                yield np.clip(block, -1, 1)
            elif block is SEAM:
                yield block


class _Sequential(soundfile.SoundFile):
    def seekable(self) -> bool:
        # Otherwise soundfile seeks after every read, which makes the MP3 decoder click.
        return False


def recording_parts(file: BinaryIO) -> list[Part]:
    require(file.seekable(), "is a pipe; save the audio to a file first")
    parts = find_parts(file)
    require(parts, "is empty (0 bytes), not audio")
    require(all(part.kind != "SILK" for part in parts), _SILK)
    return parts


def _check_channel(channel: int | None, count: Callable[[], int]) -> None:
    if channel is None:
        return
    is_number = isinstance(channel, Integral) and channel >= 1
    require(is_number, f"channels are numbers that count from 1, so there is no {channel!r}")
    if channel > 1 and channel > (have := count()):
        raise InputError(f"has {have} channel{'s' * (have > 1)}, so there is no channel {channel}")


def channels_in(file: BinaryIO, parts: list[Part]) -> int:
    counts, errors = [], []
    for part in parts:
        if sound := _libsndfile(file, part):
            with sound:
                counts.append(sound.channels)
            continue
        from wfst_asr.io.audio import ffmpeg

        try:
            counts.append(sum(ffmpeg.track_sizes(_window(file, part))))
        except InputError as error:
            errors.append(error)
    if not counts:
        raise errors[0]
    return max(counts)


def _decode(
    file: BinaryIO, start: float, end: float | None, channel: int | None, warn: _Warn
) -> Blocks:
    """The parts of a joined file follow one another, and a bad one costs only itself."""
    parts, time, errors = recording_parts(file), 0.0, []
    _check_channel(channel, lambda: channels_in(file, parts))
    for part in parts:
        if part.reach.is_stale:
            warn("holds more audio than its header declares; reading all of it")
        if time > start:
            yield np.zeros((0, 1), np.float32), SAMPLE_RATE
        stop = None if end is None else end - time
        try:
            time += yield from _part_blocks(file, part, max(start - time, 0), stop, channel, warn)
        except InputError as error:
            errors.append(error)
        if end is not None and time >= end:
            break
    if len(errors) == len(parts):
        raise errors[0]
    for failure in errors:
        warn(f"is joined from {len(parts)} files, and one is left out: it {failure.message}")
    require(start <= time + 0.01, f"ends at {time:.2f} s, before {start} s")


def _part_blocks(
    file: BinaryIO, part: Part, start: float, end: float | None, channel: int | None, warn: _Warn
) -> _Timed:
    """Pick the decoder by content; both get an open file, so the extension plays no part."""
    if not (sound := _libsndfile(file, part)):
        return (yield from _ffmpeg_blocks(file, part, start, end, channel, warn))
    with sound:
        rate = _checked_rate(sound.samplerate)
        position = round(start * rate)
        stop = sound.frames if end is None else min(sound.frames, round(end * rate))
        if position > sound.frames:
            return sound.frames / rate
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
                yield one_channel(block, channel), rate
        except soundfile.LibsndfileError:
            from wfst_asr.io.audio.ffmpeg import DAMAGED

            warn(DAMAGED)  # FFmpeg gets further into such a file.
            return (yield from _ffmpeg_blocks(file, part, position / rate, end, channel, warn))
        if stop - position > rate // 10 or _CUT_OFF.search(sound.extra_info):
            length = sound.frames if position == stop else position
            warn(f"seems to be cut off at {length / rate:.2f} s")
        return end if end is not None and position == round(end * rate) else position / rate


def _libsndfile(file: BinaryIO, part: Part) -> _Sequential | None:
    """None unless it knows the length: it stops there, so a wrong guess would lose speech."""
    if part.reach.needs_ffmpeg:
        return None
    is_all = (part.start, part.end) == (0, file.seek(0, os.SEEK_END)) and not part.reach.patches
    file.seek(0)
    try:
        # libsndfile closes a descriptor, even when it fails.
        is_direct = is_all and isinstance(file, FileIO)
        sound = _Sequential(os.dup(file.fileno()) if is_direct else _window(file, part))
    except soundfile.LibsndfileError:
        return None
    if 0 < sound.frames < 2**62 and (sound.format != "MP3" or part.kind == "MP3"):
        return sound
    sound.close()
    return None


def _window(file: BinaryIO, part: Part) -> Window:
    return Window(file, part.start, part.end, part.reach.patches)


def _ffmpeg_blocks(
    file: BinaryIO, part: Part, start: float, end: float | None, channel: int | None, warn: _Warn
) -> _Timed:
    from wfst_asr.io.audio import ffmpeg

    blocks = ffmpeg.decode(_window(file, part), channel, part.kind is not None, warn)
    return (yield from _cut(blocks, start, end))


def _checked_rate(rate: int) -> int:
    if rate < LOWEST_RATE:
        raise InputError(f"has a sample rate of {rate} Hz, too low for speech")
    return rate


def _cut(blocks: Blocks, start: float, end: float | None) -> _Timed:
    """Keep the stretch from `start` to `end`, and join a codec's short frames into blocks."""
    time = 0.0
    held: list[np.ndarray] = []
    shape = (0, 0)
    for block, rate in blocks:
        first = max(0, round((start - time) * _checked_rate(rate)))
        last = len(block) if end is None else round((end - time) * rate)
        if end is not None and last <= 0:
            time = max(time, end)
            break
        time += len(block) / rate
        is_full = len(held) * len(block) >= _BLOCK_SECONDS * rate
        if held and (is_full or not len(block) or shape != (rate, block.shape[1])):
            yield _joined(held), shape[0]
            held = []
        if not len(block):
            yield block, rate
        shape = rate, block.shape[1]
        if len(block := block[first:last]):
            held.append(block)
    if held:
        yield _joined(held), shape[0]
    return time


def _joined(blocks: list[np.ndarray]) -> np.ndarray:
    whole = np.empty((sum(map(len, blocks)), blocks[0].shape[1]), np.float32)
    return np.concatenate(blocks, out=whole)  # in rows, however the decoder laid them out


def _repair(blocks: Blocks, warn: _Warn) -> Blocks:
    """Mend what only float files can hold: NaNs, infinities and unscaled integers."""
    unscaled = False
    for block, rate in blocks:
        if not np.isfinite(peak := max(block.max(initial=0), -block.min(initial=0))):
            warn("has samples that are not numbers; reading them as zeros")
            block = np.nan_to_num(block, posinf=0, neginf=0)
            peak = np.abs(block).max()
        unscaled = unscaled or peak > _INTEGER_SCALE
        yield (block / 32768 if unscaled else block), rate


def _resample(blocks: Blocks, target: int) -> Iterator[np.ndarray]:
    """Joined recordings may change their rate midway."""
    nothing = np.zeros(0, np.float32)
    current, resampler = target, None
    for block, rate in blocks:
        if rate != current or not len(block):
            if resampler is not None:
                yield resampler.resample_chunk(nothing, last=True)
            current = rate if len(block) else target
            resampler = None if current == target else soxr.ResampleStream(rate, target, 1)
        if not len(block):
            yield SEAM
        else:
            yield block if resampler is None else resampler.resample_chunk(block)
    if resampler is not None:
        yield resampler.resample_chunk(nothing, last=True)
