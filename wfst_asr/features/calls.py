"""Telling a call, in which several channels have speech of their own, from plain stereo."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from wfst_asr.features.crosstalk import CENTRE_CHANNEL, ChannelLevels, as_turns, spans_of
from wfst_asr.features.segmenter import SpeechDetector
from wfst_asr.features.sound import Sound
from wfst_asr.io.audio.read import SAMPLE_RATE, Channel, Source
from wfst_asr.io.audio.spans import Spans, cut_at_spans, muted

_MOST_CHANNELS = 16
_MUCH_CENTRED = 150  # frames
_TESTED, _MOST_TESTS = 8 * SAMPLE_RATE, 12  # samples that are tested for speech at a time


class Voice(NamedTuple):
    """One speaker's channel of a call, or all that there is to hear of another recording.

    `active` marks the frames of the channel's own sound. From the start to the end of each of
    `muted`, in seconds, it holds only the crosstalk or echo of others.
    """

    channel: int | None
    active: np.ndarray = np.zeros(0, bool)
    muted: Spans = ()

    def blocks(self, source: Source) -> Iterator[np.ndarray]:
        return muted(source, self.muted).blocks(self.channel)


def find_voices(source: Source, channel: Channel = None) -> list[Voice]:
    """Several for a call, unless a `channel` is asked for. A mono file is not decoded for this."""
    if channel is not None:
        return [Voice(None if channel == "mix" else channel)]
    if not 1 < len(numbers := source.default_channels()) <= _MOST_CHANNELS:
        return [Voice(None)]
    channels = ChannelLevels(source.frames(), len(numbers))

    def tests(channel: int, frames: np.ndarray) -> Iterator[bool]:
        return _speech_tests(source.blocks(numbers[channel]), frames)

    def speaks(channel: int, among: Sequence[int]) -> bool:
        centred = channels.centred(channel, among)
        found = tests(channel, as_turns(channels.own(channel, among) & ~centred))
        if (centred & channels.loud[channel]).sum() < _MUCH_CENTRED:
            return any(found)
        # This is a stereo mix, and what it has at the sides is mostly music that may fool one test.
        return bool(np.mean(list(islice(found, _MOST_TESTS))) > 0.5)

    own = channels.independent()
    if is_surround := channels.are_surround(own):
        own = [CENTRE_CHANNEL]
    if len(own) > 1:
        own = [c for c in own if speaks(c, own)]
    if len(own) < 2:
        if (best := channels.clearest()) is None:
            return [Voice(None)]
        if own and own != [best] and speaks(own[0], [best]):
            best = own[0]
        if not speaks(best, []):
            return [Voice(None)]
        # Before the others are dropped as noise, listen to them while this one is quiet.
        others = [] if is_surround else channels.unrelated(best)
        own = sorted([best, *(c for c in others if any(tests(c, channels.quiet(best))))])
    return [Voice(numbers[c], *marks) for c, marks in channels.turns(own).items()]


def _speech_tests(blocks: Iterable[np.ndarray], frames: np.ndarray) -> Iterator[bool]:
    """Whether these frames hold speech, some seconds at a time."""
    held = np.zeros(0, np.float32)
    for is_chosen, part in cut_at_spans(blocks, spans_of(frames)) if frames.any() else ():
        held = np.concatenate([held, part]) if is_chosen else held
        if len(held) >= _TESTED:
            yield SpeechDetector().has_speech(Sound(held))
            held = held[:0]
    yield SpeechDetector().has_speech(Sound(held))
