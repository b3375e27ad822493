"""Decoding with FFmpeg, through PyAV, and keeping to the container's clock."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, pairwise
from typing import Any, NamedTuple

import av
import numpy as np

from wfst_asr.io.audio.channels import one_channel
from wfst_asr.io.audio.window import Window
from wfst_asr.io.errors import InputError, require

_UNKNOWN = "is not audio in a known format, or is damaged; raw samples need a rate or a header"
DAMAGED = "is cut off or damaged; using the part that can be read"

_VERSION = int(av.__version__.partition(".")[0])
_FAILURES = (av.FFmpegError, OSError, IndexError)  # PyAV's last, for a track that appears midway
# Some options are for one format, and which it is shows only once the file is open.
warnings.filterwarnings("ignore", "The demuxer did not use these options", module=__name__)

# A bare stream of frames has no clock: FFmpeg makes up its times. Of the containers that have one,
# some count from 0 and the others from wherever their first track starts.
_FROM_ZERO = {"mov", "matroska"}
_CLOCKED = _FROM_ZERO | {"mpegts", "mpeg", "flv", "live_flv", "asf", "avi", "ogg", "nut", "mxf"}
_JITTER = 0.1  # seconds by which recorders' timestamps stray
_RESET = 0.5  # A clock that steps back by so many seconds has started again.
_LONGEST_GAP = 3 * 3600
_SILENCE_SECONDS = 4  # in one block
_LONG_GAP = 1  # second. What follows one was recorded apart.


class _Frame(NamedTuple):
    samples: np.ndarray
    rate: int
    time: float | None


def tracks(window: Window) -> tuple[list[int], int]:
    """The number of channels in each audio track, and which track is the default."""
    with _opened(window) as container:
        return _sizes(container), _default_track(container)


def declared_seconds(window: Window) -> float:
    with _opened(window) as container:
        return (container.duration or 0) / av.time_base


def end_of_packets(window: Window) -> int:
    """How far into the window the container reaches."""
    end = 0
    with suppress(InputError, *_FAILURES), _opened(window) as container:
        for packet in container.demux():
            if not packet.is_corrupt:
                end = max(end, packet.pos or 0) + packet.size
    return end


def decode(
    window: Window, channel: int | None, is_audio: bool, warn: Callable[[str], None]
) -> Iterator[tuple[np.ndarray, int]]:
    """Blocks of frames by channels, with their rate: of the default track, or of one channel.

    Channels are numbered on through the tracks. `is_audio` says that the format is not a guess.
    """
    with _opened(window) as container:
        sizes, track = _sizes(container), 0
        if channel is None and len(sizes) > 1:
            warn(_other_tracks(sizes, track := _default_track(container)))
        while channel and track + 1 < len(sizes) and channel > sizes[track]:
            channel, track = channel - sizes[track], track + 1
        name = container.format.name.partition(",")[0]
        frames = _frames(container, track, is_audio or name in _CLOCKED, warn)
        if name in _CLOCKED:
            origin = (container.start_time or 0) / av.time_base
            from_zero = name in _FROM_ZERO and origin <= _LONGEST_GAP
            frames = _on_the_clock(frames, 0 if from_zero else origin, warn)
        for samples, rate, _ in frames:
            # A track that starts as mono may go on in stereo; it is still one channel to users.
            is_whole = channel is None or channel == sizes[track] == 1
            yield (samples if is_whole else one_channel(samples, channel)), rate


@contextmanager
def _opened(window: Window) -> Iterator[Any]:
    window.seek(0)
    try:
        # With no protocol allowed, a playlist cannot make FFmpeg open other files or addresses.
        # As plain `options`, PyAV would free them for tracks that it never gave them to, and crash.
        options = {"protocol_whitelist": "none", "ignore_length": "1"}
        if window.at(0, 1) == b"G":  # In a transport stream, follow a track whose id changes.
            options["merge_pmt_versions"] = "1"
        # Before version 19, PyAV fails on tags that are not UTF-8 unless it is told not to.
        lenient: Any = {"metadata_errors": "replace"} if _VERSION < 19 else {}
        container = av.open(window, "r", container_options=options, **lenient)
    except (av.FFmpegError, OSError) as error:
        raise InputError(_UNKNOWN) from error
    with container:
        require(container.streams.audio, "has no audio track")
        yield container


def _sizes(container: Any) -> list[int]:
    codecs = (track.codec_context for track in container.streams.audio)
    return [max(codec.channels, 1) if codec else 1 for codec in codecs]


def _default_track(container: Any) -> int:
    streams = list(container.streams.audio)
    if _VERSION < 15:  # It shows no marks, but FFmpeg's own choice goes by them first.
        has_marks = container.format.name.startswith(("mov", "matroska"))
        return streams.index(container.streams.best("audio")) if has_marks else 0
    marked = [av.stream.Disposition.default in stream.disposition for stream in streams]
    return marked.index(True) if any(marked) else 0


def _other_tracks(sizes: list[int], track: int) -> str:
    first, last = sum(sizes[:track]) + 1, sum(sizes[: track + 1])
    heard = f"channel {first}" if first == last else f"channels {first} to {last}"
    return (
        f"has {len(sizes)} audio tracks, and its default one is heard ({heard} of {sum(sizes)}); "
        "for others, use --channel N or --channel each"
    )


def _frames(
    container: Any, track: int, is_audio: bool, warn: Callable[[str], None]
) -> Iterator[_Frame]:
    """A bad packet costs only itself."""
    stream = container.streams.audio[track]
    require(stream.codec_context, "has audio in a codec that FFmpeg cannot decode")
    shape, convert = None, av.AudioResampler()
    decoded = damaged = False
    try:
        for packet in container.demux(stream):
            try:
                frames = packet.decode()
            except av.FFmpegError:
                if not (decoded or is_audio):
                    raise
                damaged = True
                continue
            for frame in frames:
                if frame.format.name == "fltp" and len(planes := frame.planes) <= 2:  # the usual
                    channels = [np.frombuffer(own, np.float32, frame.samples) for own in planes]
                    yield _Frame(np.array(channels).T, frame.sample_rate, frame.time)
                    decoded = True
                    continue
                if shape != (shape := (frame.format.name, frame.layout.name, frame.sample_rate)):
                    convert = av.AudioResampler("flt")
                time = frame.time
                for part in convert.resample(frame):
                    yield _Frame(part.to_ndarray().reshape(part.samples, -1), part.rate, time)
                    decoded, time = True, None
    except _FAILURES:
        damaged = True
    if damaged:
        require(decoded, _UNKNOWN)
        warn(DAMAGED)


def _on_the_clock(
    frames: Iterator[_Frame], origin: float, warn: Callable[[str], None]
) -> Iterator[_Frame]:
    """Fill the clock's gaps with silence. Where it runs back, the audio just goes on."""
    position = lead = 0.0  # `lead` is how far the clock was ahead of the audio at the last frame
    for frame, following in pairwise(chain(frames, [None])):
        if frame is None:
            break
        seconds = len(frame.samples) / frame.rate
        # One damaged timestamp must not move all that follows, so the next has to agree.
        if frame.time is not None and _agree(frame.time + seconds, following):
            gap = frame.time - origin - position
            if gap > _LONGEST_GAP:
                warn(
                    f"has a clock that jumps by {gap / 3600:.1f} hours at {position:.2f} s; "
                    "later times leave that gap out"
                )
            if gap > _LONGEST_GAP or gap < lead - _RESET:
                origin, gap = origin + gap, 0
            elif gap > _JITTER:
                yield from _silence(round(gap * frame.rate), frame)
                position, gap = position + round(gap * frame.rate) / frame.rate, 0
            lead = gap
        position += seconds
        yield frame


def _agree(end: float, following: _Frame | None) -> bool:
    if following is None:
        return False
    return following.time is None or abs(following.time - end) < _RESET


def _silence(length: int, like: _Frame) -> Iterator[_Frame]:
    block = np.zeros((min(length, _SILENCE_SECONDS * like.rate), like.samples.shape[1]), np.float32)
    boundary = [_Frame(block[:0], like.rate, None)] if length >= _LONG_GAP * like.rate else []
    yield from boundary
    for done in range(0, length, max(len(block), 1)):
        yield _Frame(block[: length - done], like.rate, None)
    yield from boundary
