"""F0 tracking: peaks of the normalised cross-correlation (NCCF), joined by a Viterbi search.

Each frame is decided `LOOK_AHEAD` frames later, so a stream and a whole file give the same track.
"""

from typing import NamedTuple

import numpy as np

from wfst_asr.features.config import FRAME_SHIFT, num_frames
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.runtime.jit import kernel, vector_kernel

MIN_F0, MAX_F0 = 60, 500
LOOK_AHEAD = 12

# The correlation runs at half the sample rate, on the band from 60 Hz to 1 kHz.
_RATE = SAMPLE_RATE // 2
_SHIFT = FRAME_SHIFT // 2
_WINDOW = 200
_FIRST_LAG = _RATE // MAX_F0 // 2  # early enough to see the dip before the shortest period
_NUM_LAGS = _RATE // MIN_F0 + 3 - _FIRST_LAG
_SPAN = _WINDOW + _FIRST_LAG + _NUM_LAGS
_LEAD = 20  # centres the two correlated windows on the frame, for a middling F0
_CHOICES = 7  # "unvoiced", then the best peaks

# Costs are in units of correlation.
_VOICING_THRESHOLD = 0.55
_VOICING_CHANGE = 0.25
_OCTAVE_JUMP = 0.7
_OCTAVE_LOWER = 0.04  # every multiple of the period correlates too, so prefer the shortest
_QUIET_DB = 25.0  # below the recent peak, voicing grows less likely...
_QUIET_COST = 0.04  # ...by this much a decibel
_PEAK_DECAY_DB = 0.02  # a frame
_SILENCE = _WINDOW * 1e-9  # the energy of about one 16-bit step


class Pitch(NamedTuple):
    """One value a frame. `f0` is in hertz, and 0 where unvoiced; `periodicity` is from 0 to 1."""

    f0: np.ndarray
    voiced: np.ndarray
    periodicity: np.ndarray


def track_pitch(samples: np.ndarray) -> Pitch:
    """The pitch of each frame of a whole recording."""
    return PitchTracker().feed(samples, last=True)


class PitchTracker:
    """Takes audio in chunks of any size and returns the frames decided so far."""

    def __init__(self) -> None:
        self._filter_state = np.zeros((len(_FILTER), 2))
        self._signal = np.zeros(_LEAD, np.float32)
        self._num_samples = self._num_frames = 0
        self._costs = np.zeros(_CHOICES)
        self._previous = np.zeros(_CHOICES)
        self._peak_db = np.full(1, -25.0)  # expect speech, so that faint hum before it is unvoiced
        # Of the frames that are searched but not yet decided:
        self._octaves = np.zeros((0, _CHOICES))
        self._back = np.zeros((0, _CHOICES + 1), np.int8)
        self._periodicity = np.zeros(0, np.float32)

    def feed(self, samples: np.ndarray, last: bool = False) -> Pitch:
        samples = np.array(samples, np.float32)
        filtered = _band_pass(samples, _FILTER, self._filter_state)[self._num_samples % 2 :: 2]
        self._num_samples += len(samples)
        padding = np.zeros(_SPAN if last else 0, np.float32)
        signal = np.concatenate([self._signal, filtered, padding])
        ready = num_frames(self._num_samples) - self._num_frames
        ready = min(ready, max(0, 1 + (len(signal) - _SPAN) // _SHIFT))
        self._signal, self._num_frames = signal[ready * _SHIFT :], self._num_frames + ready
        self._search(signal, ready)
        return self._decide(len(self._back) if last else max(0, len(self._back) - LOOK_AHEAD))

    def guess(self) -> Pitch:
        """The frames that follow the decided ones, as they would be if the audio ended now."""
        return self._trace(len(self._back))

    def _search(self, signal: np.ndarray, frames: int) -> None:
        nccf, energy = np.zeros((frames, _NUM_LAGS), np.float32), np.zeros(frames)
        _correlate(signal, nccf, energy)
        octaves, costs = np.zeros((frames, _CHOICES)), np.full((frames, _CHOICES), np.inf)
        periodicity = np.zeros(frames, np.float32)
        _pick_peaks(nccf, octaves, costs, periodicity)
        _price_unvoiced(energy, self._peak_db, costs)
        back = np.zeros((frames, _CHOICES + 1), np.int8)
        _advance(octaves, costs, self._previous, self._costs, back)
        self._octaves = np.concatenate([self._octaves, octaves])
        self._back = np.concatenate([self._back, back])
        self._periodicity = np.concatenate([self._periodicity, periodicity])

    def _decide(self, count: int) -> Pitch:
        pitch = self._trace(count)
        self._octaves, self._back = self._octaves[count:], self._back[count:]
        self._periodicity = self._periodicity[count:]
        return pitch

    def _trace(self, count: int) -> Pitch:
        frames = np.arange(count)
        time = np.minimum(frames + LOOK_AHEAD, len(self._back) - 1)
        choice = self._back[time, _CHOICES]
        for _ in range(LOOK_AHEAD):
            choice = np.where(time > frames, self._back[time, choice], choice)
            time = np.maximum(time - 1, frames)
        f0 = np.where(choice > 0, 2 ** self._octaves[frames, choice], 0).astype(np.float32)
        return Pitch(f0, choice > 0, self._periodicity[:count])


def _biquad(hertz: float, quality: float, high_pass: bool) -> list[float]:
    """A second-order section by the bilinear transform, as b0, b1, b2, a1, a2."""
    k = np.tan(np.pi * hertz / SAMPLE_RATE)
    zeros = [1, -2, 1] if high_pass else [k * k, 2 * k * k, k * k]
    poles = [2 * (k * k - 1), 1 - k / quality + k * k]
    return [value / (1 + k / quality + k * k) for value in zeros + poles]


_FILTER = np.array(
    [_biquad(MIN_F0, 0.71, True), _biquad(600, 0.5, False), _biquad(1200, 0.9, False)]
)


@kernel
def _band_pass(samples: np.ndarray, sections: np.ndarray, state: np.ndarray) -> np.ndarray:
    for n in range(len(samples)):
        value = np.float64(samples[n])
        for i in range(3):
            value += 1e-12  # keeps digital silence from decaying into slow denormal numbers
            output = sections[i, 0] * value + state[i, 0]
            state[i, 0] = sections[i, 1] * value + state[i, 1] - sections[i, 3] * output
            state[i, 1] = sections[i, 2] * value - sections[i, 4] * output
            value = output
        samples[n] = value
    return samples


@vector_kernel
def _correlate(signal: np.ndarray, nccf: np.ndarray, energy: np.ndarray) -> None:
    summed = np.zeros(_SPAN + 1)
    for t in range(len(nccf)):
        span, row = signal[t * _SHIFT : t * _SHIFT + _SPAN], nccf[t]
        for n in range(_SPAN):
            summed[n + 1] = summed[n] + span[n] * span[n]
        # So narrow a band needs only every second product; four at a time spare the stores.
        for n in range(0, _WINDOW, 8):
            a, b, c, d = span[n], span[n + 2], span[n + 4], span[n + 6]
            later = span[n + _FIRST_LAG :]
            for k in range(len(row)):
                row[k] += a * later[k] + b * later[k + 2] + c * later[k + 4] + d * later[k + 6]
        own = summed[_WINDOW] + _SILENCE
        for k in range(len(row)):
            other = summed[_FIRST_LAG + _WINDOW + k] - summed[_FIRST_LAG + k] + _SILENCE
            row[k] *= np.float32(2) / np.sqrt(np.float32(own * other))
        energy[t] = own


@kernel
def _pick_peaks(
    nccf: np.ndarray, octaves: np.ndarray, costs: np.ndarray, periodicity: np.ndarray
) -> None:
    """Keep each frame's cheapest peaks, as log2 of F0, in the columns from 1."""
    for t in range(len(nccf)):
        trough = nccf[t, 0]
        for k in range(1, _NUM_LAGS - 1):
            left, top, right = nccf[t, k - 1], nccf[t, k], nccf[t, k + 1]
            trough = min(trough, top)
            if top <= left or top < right or top < 0.1 or _FIRST_LAG + k < _RATE // MAX_F0:
                continue
            offset = 0.5 * (right - left) / ((top - left) + (top - right))
            # A ripple on top of rumble correlates well at every lag; a period has a dip before it.
            height = min(top + 0.25 * (right - left) * offset, 1.0) - max(trough - 0.3, 0.0)
            periodicity[t] = max(periodicity[t], height)
            octave = np.log2(_RATE / (_FIRST_LAG + k + offset))
            cost = _OCTAVE_LOWER * (np.log2(MAX_F0) - octave) - height
            worst = 1
            for j in range(2, _CHOICES):
                if costs[t, j] > costs[t, worst]:
                    worst = j
            if cost < costs[t, worst]:
                costs[t, worst], octaves[t, worst] = cost, octave


@kernel
def _price_unvoiced(energy: np.ndarray, peak_db: np.ndarray, costs: np.ndarray) -> None:
    for t in range(len(energy)):
        level = 10 * np.log10(energy[t] / _WINDOW)
        peak_db[0] = max(level, peak_db[0] - _PEAK_DECAY_DB)
        costs[t, 0] = -_VOICING_THRESHOLD - _QUIET_COST * max(0.0, peak_db[0] - level - _QUIET_DB)


@kernel
def _advance(
    octaves: np.ndarray,
    costs: np.ndarray,
    previous: np.ndarray,
    totals: np.ndarray,
    back: np.ndarray,
) -> None:
    """Viterbi steps. `back` gets each choice's predecessor, then the frame's best choice."""
    for t in range(len(costs)):
        for j in range(_CHOICES):
            best = np.inf
            for i in range(_CHOICES):
                if i and j:
                    step = _OCTAVE_JUMP * abs(octaves[t, j] - previous[i])
                else:
                    step = _VOICING_CHANGE if i != j else 0.0
                if totals[i] + step < best:
                    best, back[t, j] = totals[i] + step, i
            costs[t, j] += best
        for j in range(_CHOICES):
            totals[j], previous[j] = costs[t, j], octaves[t, j]
            if totals[j] < totals[back[t, _CHOICES]]:
                back[t, _CHOICES] = j
