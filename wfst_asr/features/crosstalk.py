"""Which of a channel's sound is its own, and which a copy of another channel's.

A copy may be fainter, later or reverberant, but its level follows its source's at some delay and
gain. What rises well above every such copy is the channel's own. Channels count from 0 here.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from wfst_asr.io.audio.read import SAMPLE_RATE
from wfst_asr.io.audio.spans import Spans

_FRAME = SAMPLE_RATE // 50
FRAME_SECONDS = _FRAME / SAMPLE_RATE
CENTRE_CHANNEL, _BASS_CHANNEL, _SURROUND = 2, 3, (6, 8)  # of 5.1 and 7.1
_FOLLOWING = 0.3  # the correlation of a copy's levels with its source's
_MOSTLY = 0.7

# In decibels:
_SILENT = -120
_ABOVE_FLOOR, _RANGE = 10, 45  # Sound is so far above the floor, and within so much of the peak.
_LOUD_RANGE = 25
_MARGIN = 11  # of a channel's own sound over a copy
_DECAY = 1.0  # of reverberation, in a frame
_CENTRE, _CLOSE = 5, 2.5  # how far a centred sound's balance is from even, and how far it strays
_CLEARLY, _CLEAN = 6, 30  # a difference that matters, and a contrast that leaves nothing to gain

# In frames:
_LONGEST_DELAY = 30
_SMOOTHING, _NEARBY = 3, 51
_BLIP, _PAUSE = 5, 25
_LEAST_OWN, _LEAST_SHARE = 10, 0.02  # for a channel to be more than a copy
_LEAST_LEAK = 15  # that is worth muting
_MOST_COMPARED = 3000


class _Copy(NamedTuple):
    """How one channel shows in another."""

    delay: int
    gain: float


class ChannelLevels:
    """Of blocks of `count` channels at 16 kHz. Its marks are for frames of 20 ms."""

    def __init__(self, blocks: Iterable[np.ndarray], count: int):
        levels, self._wide = _levels(blocks, count)
        self.levels = levels
        self._peaks = np.array([_peak(row) for row in levels])
        # Hiss and hum are steady, and a gate's digital silence is no floor for them to be over.
        floors = np.maximum(np.percentile(levels, 2, axis=1) + _ABOVE_FLOOR, self._peaks - _RANGE)
        self.sounding = levels > floors[:, None]
        self.loud = self.sounding & (levels > self._peaks[:, None] - _LOUD_RANGE)
        self._copy = cache(self._fit_copy)

    def independent(self) -> list[int]:
        """Without those that the others account for, of which the faintest go first."""
        kept = [c for c in range(len(self.levels)) if self.sounding[c].any()]
        for channel in sorted(kept, key=lambda c: (self._peaks[c], -c)):
            enough = max(_LEAST_OWN, _LEAST_SHARE * self.loud[channel].sum())
            if len(kept) > 1 and (self.own(channel, kept) & self.loud[channel]).sum() < enough:
                kept.remove(channel)
        return kept

    def own(self, channel: int, among: Sequence[int]) -> np.ndarray:
        copies = self._copied(channel, among)
        return self.sounding[channel] & (self.levels[channel] > copies + _MARGIN)

    def are_surround(self, own: Sequence[int]) -> bool:
        """Dialogue is then in the centre. A recorder of as many tracks has its unused ones last."""
        return (
            len(self.levels) in _SURROUND
            and CENTRE_CHANNEL in own
            and not self.sounding[_BASS_CHANNEL].any()
            and self._peaks[-1] > self._peaks[CENTRE_CHANNEL] - _RANGE
        )

    def centred(self, channel: int, among: Sequence[int]) -> np.ndarray:
        """Where it and another hold the same sound, about equally loud."""
        levels, centred = self.levels[channel], np.zeros(self.levels.shape[1], bool)
        weights = 10 ** (levels.astype(float) / 10)  # so that speech counts, and not music under it

        def nearby(values: np.ndarray) -> np.ndarray:
            return _mean(weights * values, _NEARBY) / _mean(weights, _NEARBY)

        for other in set(among) - {channel}:
            balance = levels - self.levels[other]
            usual = nearby(np.clip(balance, -2 * _CENTRE, 2 * _CENTRE))
            is_steady = nearby(np.abs(balance - usual) < _CLOSE) > _MOSTLY
            centred |= (np.abs(usual) < _CENTRE) & is_steady
        return centred

    def turns(self, among: Sequence[int]) -> dict[int, tuple[np.ndarray, Spans]]:
        """For each, where it is active and where to mute it. The first hears what is centred."""
        centred = {c: self.centred(c, among[:place]) for place, c in enumerate(among)}
        active = {c: as_turns(self.own(c, among) & ~centred[c]) for c in among}
        distances = {c: _distance(active[c]) for c in among}
        turns = {}
        for c in among:
            others = distances[c] > np.min(list(distances.values()), axis=0)
            levels = np.stack([self.levels[c], self._copied(c, among)])
            for start, end in _runs(others):  # Where nothing leaks, the channel stays as it is.
                leak = levels[:, start:end][:, self.sounding[c, start:end]]
                is_centred = centred[c][start:end].mean() > 0.5
                others[start:end] = leak.shape[1] >= _LEAST_LEAK and (is_centred or _follows(*leak))
            turns[c] = (active[c], spans_of(others))
        return turns

    def quiet(self, channel: int) -> np.ndarray:
        """Where not even an echo of it can be."""
        return _distance(self.sounding[channel]) > _LONGEST_DELAY

    def clearest(self) -> int | None:
        """The channel to hear of one source, if mixing in the others would add noise or an echo."""
        *contrasts, mixed = (_contrast(row) for row in (*self._wide, self._wide.max(axis=0)))
        best = int(np.argmax(contrasts))
        return best if mixed < min(contrasts[best] - _CLEARLY, _CLEAN) else self._echoed(best)

    def _echoed(self, channel: int) -> int | None:
        """The earlier of the two, if another channel has the same sound at another time."""
        for other in range(len(self.levels)):
            delay, gain = self._copy(other, channel)
            if delay and abs(gain) < _LOUD_RANGE and self._copy(channel, other).delay * delay < 0:
                return channel if delay > 0 else other
        return None

    def unrelated(self, channel: int) -> list[int]:
        others = (c for c in range(len(self.levels)) if c != channel)
        return [c for c in others if not _follows(self.levels[c], self._copied(c, [channel]))]

    def _copied(self, channel: int, among: Sequence[int]) -> np.ndarray:
        """The level that the channel would have from the others alone."""
        copied = np.full(self.levels.shape[1], float(_SILENT))
        fading = _DECAY * np.arange(len(copied))
        for other in set(among) - {channel}:
            delay, gain = self._copy(channel, other)
            source = _delayed(self.levels[other], delay) + gain
            reverberant = np.maximum.accumulate(source + fading) - fading
            copied = np.max([copied, reverberant, _delayed(source, -1)], axis=0)
        return copied

    def _fit_copy(self, channel: int, other: int) -> _Copy:
        """The delay at which the channel never falls short of the other's loud moments."""
        if not len(times := np.flatnonzero(self.loud[other])):
            return _Copy(0, _SILENT)
        times = times[:: len(times) // _MOST_COMPARED + 1]
        delays = np.arange(-_LONGEST_DELAY, _LONGEST_DELAY + 1)
        around = np.clip(times[:, None] + delays, 0, self.levels.shape[1] - 1)
        own, others = self.levels[channel, around], self.levels[other, around]
        # The other may hold an echo of this one too, so go by where it most clearly leads.
        lead = others.max(axis=1) - own.max(axis=1)
        clear = lead >= _peak(lead) - _CLEARLY
        gains = np.percentile(own[clear] - self.levels[other, times[clear], None], 10, axis=0)
        best = np.argmax(gains - 0.01 * np.abs(delays))
        return _Copy(int(delays[best]), float(gains[best]))


def _follows(copy: np.ndarray, source: np.ndarray) -> bool:
    (first, both), (_, second) = np.cov(copy, source)
    return bool(both > _FOLLOWING * np.sqrt(first * second))


def _peak(values: np.ndarray) -> float:
    """The highest, but for a few strays."""
    place = -1 - min(max(len(values) // 50, _BLIP), len(values) // 4, _PAUSE)
    return float(np.partition(values, place)[place])


def _mean(values: np.ndarray, width: int) -> np.ndarray:
    return np.convolve(values, np.full(width, 1 / width, np.float32))[width // 2 :][: len(values)]


def _delayed(levels: np.ndarray, delay: int) -> np.ndarray:
    return np.pad(levels, abs(delay), "edge")[abs(delay) - delay :][: len(levels)]


def _runs(marks: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)


def _distance(marks: np.ndarray) -> np.ndarray:
    """From each frame to the nearest that is marked."""
    times, far = np.arange(len(marks)), 2 * len(marks)
    before = np.maximum.accumulate(np.where(marks, times, -far))
    after = np.minimum.accumulate(np.where(marks, times, far)[::-1])[::-1]
    return np.minimum(times - before, after - times)


def as_turns(own: np.ndarray) -> np.ndarray:
    """Stretches of a channel's own sound, with their short pauses and without mere blips."""
    turns = _distance(own) <= _PAUSE // 2
    for start, end in _runs(turns):
        turns[start:end] = own[start:end].sum() >= _BLIP
    return (_distance(~turns) > _PAUSE // 2 - _BLIP) & turns


def spans_of(marks: np.ndarray) -> Spans:
    return tuple(map(tuple, (_runs(marks) * FRAME_SECONDS).tolist()))


def _levels(blocks: Iterable[np.ndarray], count: int) -> np.ndarray:
    """Decibels by channel and frame: in the band on which microphones agree best, and in all."""
    held, energies = np.zeros((count, 0), np.float32), []
    for block in blocks:
        held = np.concatenate([held, block.T], axis=1)
        whole = held.shape[1] // _FRAME * _FRAME
        frames, held = held[:, :whole].reshape(count, -1, _FRAME), held[:, whole:]
        energies.append(np.stack([np.square(frames @ _band()).sum(axis=2), frames.var(axis=2)]))
    energies.append(np.zeros((2, count, 1), np.float32))  # so that there is a frame
    energy = np.apply_along_axis(_mean, 2, np.concatenate(energies, axis=2), _SMOOTHING)
    return 10 * np.log10(energy + np.float32(10 ** (_SILENT / 10)))


def _contrast(levels: np.ndarray) -> float:
    """Between a channel's loud moments and its background."""
    return _peak(levels) - float(np.percentile(levels, 10))


@cache
def _band() -> np.ndarray:
    """The part of a windowed Fourier transform from 300 to 2,000 Hz."""
    angles = np.outer(np.arange(_FRAME), np.arange(300, 2000, 50)) * (2 * np.pi / SAMPLE_RATE)
    window = np.hanning(_FRAME + 1)[:-1, None] / _FRAME
    return (window * np.hstack([np.cos(angles), np.sin(angles)])).astype(np.float32)
