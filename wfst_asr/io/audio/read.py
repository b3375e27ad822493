"""Reading audio of any common format, rate and channel count as mono samples."""

import logging
import os
import re
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cached_property
from io import FileIO
from itertools import groupby
from numbers import Integral
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np
import soundfile
import soxr

from wfst_asr.io.audio.channels import Blocks, mix_down, one_channel
from wfst_asr.io.audio.parts import Part, find_parts
from wfst_asr.io.audio.window import Window
from wfst_asr.io.errors import InputError, require

log = logging.getLogger(__name__)

SAMPLE_RATE = 16000
LOWEST_RATE = 2000
_BLOCK_SECONDS = 4
# Floats stay this loud only if they are unscaled 16-bit values, and else get this loud in a click.
_LOUD, _CLICK = 8, 64
# In libsndfile's log. A program that writes to a pipe declares about 2 or 4 GB, which is no loss.
_CUT_OFF = re.compile(r"(data|SSND) : (?!21\d{8}|429\d{7})\d+ \(should be|Junk after the last page")
_SILK = (
    "is SILK, the format of WeChat's and QQ's voice messages; to convert it, "
    '`pip install silk-python`, and run `python -c "import io, pysilk, soundfile; '
    "pysilk.decode(open('IN', 'rb'), pcm := io.BytesIO(), 16000); "
    "soundfile.write('OUT.wav', memoryview(pcm.getvalue()).cast('h'), 16000)\"`"
)

BOUNDARY = np.zeros(0, np.float32)
"""This very block stands where joined files meet, and on each side of a long gap in the clock.

Until the samples are mono, any block without frames stands for it.
"""

Channel = int | Literal["mix"] | None
"""One channel, counted from 1 and on through the audio tracks; or the default track's, mixed."""

_Timed = Generator[tuple[np.ndarray, int], None, float]
"""Blocks, and at their end the second at which the reading stopped."""

_Warn = Callable[[str], None]


def read_audio(
    path: str | Path,
    rate: int = SAMPLE_RATE,
    start: float = 0,
    end: float | None = None,
    channel: Channel = None,
) -> np.ndarray:
    """Mono float32 samples in [-1, 1], from `start` to `end` seconds."""
    blocks = stream_audio(path, rate, start, end, channel)
    return np.concatenate([np.zeros(0, np.float32), *blocks])


def stream_audio(
    path: str | Path,
    rate: int = SAMPLE_RATE,
    start: float = 0,
    end: float | None = None,
    channel: Channel = None,
) -> Iterator[np.ndarray]:
    """The samples of `read_audio` in blocks of a few seconds, in bounded memory."""
    return filter(len, AudioFile(path, start=start, end=end).blocks(channel, rate))


def count_channels(path: str | Path) -> int:
    """Those of all its audio tracks together."""
    return AudioFile(path).count_channels()


def is_plainly_mono(path: Path) -> bool:
    """By a glance at its header, which is all that each file of a large corpus should cost."""
    try:
        with _open(path) as file, soundfile.SoundFile(os.dup(file.fileno())) as sound:
            return sound.channels == 1
    except (InputError, OSError, soundfile.LibsndfileError):
        return False


def declared_seconds(path: Path) -> float:
    """What its header says, which may be wrong; or 0."""
    with suppress(InputError, OSError), _open(path) as file:
        with suppress(soundfile.LibsndfileError), soundfile.SoundFile(os.dup(file.fileno())) as own:
            if 0 < own.frames < 2**62:
                return own.frames / own.samplerate
        from wfst_asr.io.audio import ffmpeg

        return ffmpeg.declared_seconds(Window(file, 0, file.seek(0, os.SEEK_END)))
    return 0.0


class Source:
    """Audio that is read a channel at a time. If it has several, it can be read again."""

    def blocks(self, channel: Channel = None) -> Iterator[np.ndarray]:
        """Mono floats at 16 kHz, with a `BOUNDARY` where the recording has one."""
        raise NotImplementedError

    def default_channels(self) -> range:
        """The numbers of the channels that are mixed."""
        return range(1, 2)

    def frames(self) -> Iterator[np.ndarray]:
        """Those channels side by side, at 16 kHz."""
        return (block[:, None] for block in self.blocks() if len(block))


class AudioFile(Source):
    """A file, from `start` to `end` seconds. Given an open `file`, `name` is only for messages."""

    def __init__(
        self,
        name: str | Path,
        file: BinaryIO | None = None,
        start: float = 0,
        end: float | None = None,
    ):
        self.name, self._file, self._start, self._end = name, file, start, end
        self.warnings: list[str] = []
        self._parts: list[Part] = []

    def blocks(self, channel: Channel = None, rate: int = SAMPLE_RATE) -> Iterator[np.ndarray]:
        for block in _resample(mix_down(self._decoded(channel)), rate):
            yield np.clip(block, -1, 1) if len(block) else block

    def frames(self) -> Iterator[np.ndarray]:
        count = len(self.default_channels())
        # Joined files may differ in their channels. Those that a part lacks are silent.
        padded = (
            (np.pad(block[:, :count], ((0, 0), (0, max(count - block.shape[1], 0)))), rate)
            for block, rate in self._decoded(None)
        )
        return filter(len, _resample(padded, SAMPLE_RATE, count))

    def count_channels(self) -> int:
        return sum(self._tracks[0])

    def default_channels(self) -> range:
        sizes, track = self._tracks
        return range(sum(sizes[:track]) + 1, sum(sizes[: track + 1]) + 1)

    @cached_property
    def _tracks(self) -> tuple[list[int], int]:
        """Of the part with the most channels."""
        found, errors = [], []
        with self._opened() as file:
            for part in self._parts:
                try:
                    found.append(_tracks_of(file, part))
                except InputError as error:
                    errors.append(error)
            if not found:
                raise errors[0]
        return max(found, key=lambda tracks: sum(tracks[0]))

    def _decoded(self, channel: Channel) -> Blocks:
        start, end, number = self._start, self._end, None if channel == "mix" else channel
        if start < 0 or (end is not None and end < start):
            raise InputError(f"has no stretch from {start} s to {end} s", self.name)
        with self._opened() as file:
            _check_channel(number, self.count_channels)
            blocks = _decode(file, self._parts, start, end, number, self._warn)
            yield from _repair(blocks, self._warn)

    @contextmanager
    def _opened(self) -> Iterator[BinaryIO]:
        try:
            with nullcontext(self._file) if self._file else _open(self.name) as file:
                self._parts = self._parts or find_parts(file)
                require(self._parts, "is empty (0 bytes), not audio")
                require(all(part.kind != "SILK" for part in self._parts), _SILK)
                yield file
        except InputError as error:
            raise InputError(error.message, error.path or self.name) from error
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}", self.name) from error

    def _warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            # The utterances of a corpus may all be cut from one file, and one warning will do.
            log.warning("%s %s", self.name, message, extra={"once": self._file is None})


def _open(path: str | Path) -> BinaryIO:
    if "\0" in str(path):
        shown = str(path).replace("\0", "\\0")
        raise InputError("cannot be read: no file can have that name", shown)
    # Merely opening a named pipe would wait for ever for a writer.
    require(not Path(path).is_fifo(), "is a pipe; save the audio to a file first")
    return Path(path).open("rb", buffering=0)


class _Sequential(soundfile.SoundFile):
    def seekable(self) -> bool:
        # Otherwise soundfile seeks after every read, which makes the MP3 decoder click.
        return False


def _check_channel(channel: int | None, count: Callable[[], int]) -> None:
    if channel is None:
        return
    is_number = isinstance(channel, Integral) and channel >= 1
    require(is_number, f'channels are numbers that count from 1, or "mix", not {channel!r}')
    if channel > 1 and channel > (have := count()):
        raise InputError(f"has {have} channel{'s' * (have > 1)}, so there is no channel {channel}")


def _tracks_of(file: BinaryIO, part: Part) -> tuple[list[int], int]:
    if sound := _libsndfile(file, part):
        with sound:
            return [sound.channels], 0
    from wfst_asr.io.audio import ffmpeg

    return ffmpeg.tracks(Window(file, part.start, part.end))


def _decode(
    file: BinaryIO,
    parts: list[Part],
    start: float,
    end: float | None,
    channel: int | None,
    warn: _Warn,
) -> Blocks:
    """The parts of a joined file follow one another, and a bad one costs only itself."""
    time, errors = 0.0, []
    for part in parts:
        if part.is_stale:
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
    if part.needs_ffmpeg:
        return None
    is_all = (part.start, part.end) == (0, file.seek(0, os.SEEK_END))
    file.seek(0)
    try:
        # libsndfile closes a descriptor, even when it fails.
        is_direct = is_all and isinstance(file, FileIO)
        source = os.dup(file.fileno()) if is_direct else Window(file, part.start, part.end)
        sound = _Sequential(source, **part.raw or {})
    except soundfile.LibsndfileError:
        return None
    if 0 < sound.frames < 2**62 and (sound.format != "MP3" or part.kind == "MP3"):
        return sound
    sound.close()
    return None


def _ffmpeg_blocks(
    file: BinaryIO, part: Part, start: float, end: float | None, channel: int | None, warn: _Warn
) -> _Timed:
    from wfst_asr.io.audio import ffmpeg

    blocks = ffmpeg.decode(Window(file, part.start, part.end), channel, part.kind is not None, warn)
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
    """Mend what only float files can hold: NaNs, infinities, wild clicks and unscaled integers."""
    unscaled = False
    for block, rate in blocks:
        if not np.isfinite(peak := max(block.max(initial=0), -block.min(initial=0))):
            warn("has samples that are not numbers; reading them as zeros")
            block = np.nan_to_num(block, posinf=0, neginf=0)
            peak = np.abs(block).max()
        if peak <= 1:
            unscaled = unscaled and peak in (0, 1)
        elif not unscaled:
            is_loud = peak > _CLICK and (np.abs(block) > _LOUD).sum() > min(rate, len(block)) / 10
            unscaled = is_loud or bool((block == block.round()).all())
        block = block / 32768 if unscaled else block
        if peak > _CLICK:
            block = np.where(np.abs(block) > _CLICK, 0, block)
        yield block, rate


def _resample(blocks: Blocks, target: int, channels: int = 1) -> Iterator[np.ndarray]:
    """Joined recordings may change their rate midway."""
    for rate, run in groupby(blocks, lambda item: item[1] if len(item[0]) else None):
        if rate is None:
            yield BOUNDARY
        elif rate == target:
            yield from (block for block, _ in run)
        else:
            resampler = soxr.ResampleStream(rate, target, channels)
            for block, _ in run:
                if len(resampled := resampler.resample_chunk(block)):
                    yield resampled
            if len(resampled := resampler.resample_chunk(block[:0], last=True)):
                yield resampled
