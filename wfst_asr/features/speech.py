"""Telling speech from silence, noise and music, at any level and with no model.

Audio counts as speech unless it is plainly something else, because lost words are worse than
invented ones. Breaths and clicks have no vowel. Noise keeps its colour, however its level changes.
Music holds its partials, whereas a voice glides.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wfst_asr.features.config import FRAME_SECONDS
from wfst_asr.features.pitch import Pitch
from wfst_asr.features.sound import Sound
from wfst_asr.io.audio import SAMPLE_RATE

_WINDOW, _HOP = 1024, 320  # long enough to resolve harmonics
# numpy's FFT stays in single precision only if it scales its result; undo that beforehand.
_TAPER = (_WINDOW * np.hanning(_WINDOW)).astype(np.float32)
_LAG = 5  # hops between the spectra that are compared, and over which bands are averaged
_BAND_EDGES = [10, 26, 45, 70, 105, 150, 200, 256]  # bins: 150 Hz to 4 kHz
_ENVELOPE_BINS, _PARTIAL_BINS = 15, 130
_NEARBY = np.arange(_PARTIAL_BINS + _ENVELOPE_BINS - 1)[:, None] - np.arange(_PARTIAL_BINS)
_ENVELOPE = ((_NEARBY >= 0) & (_NEARBY < _ENVELOPE_BINS)) / _ENVELOPE_BINS
_LESS_ENVELOPE = ((_NEARBY == _ENVELOPE_BINS // 2) - _ENVELOPE).astype(np.float32)
_DEPTH = 1e-4  # What lies 40 dB below the peak is ignored.

_CLEAR_VOICE = 0.7  # periodicity
_SHORTEST_VOWEL = 0.055  # seconds
_NOISE_COLOUR_DB, _WORDS_COLOUR_DB = 1.5, 4.5
_HELD, _GAPLESS = 0.3, 0.45  # correlations of partials, 100 ms apart
_LONGEST_WORD = 1.0  # seconds. One word on a level tone is much like one note.
_GLIDE_FRAMES, _GLIDE_SIZE = 8, 0.04  # of log F0
_ENOUGH_SHARE, _ENOUGH_GLIDES = 0.03, (0.02, 0.25)  # of the loud time, within these seconds


def has_speech(samples: np.ndarray | Sound) -> bool:
    """For an utterance or a piece of a recording, at 16 kHz."""
    if len(samples) < _WINDOW + _LAG * _HOP:
        return False
    sound = Sound.of(samples)
    if not sound.lifted.any():  # as are hours of a gap in a recording's clock
        return False
    frames = sliding_window_view(sound.lifted, _WINDOW)[::_HOP] * _TAPER
    spectra = np.fft.rfft(frames, norm="forward")[:, : _BAND_EDGES[-1]]
    power = np.square(spectra.real) + np.square(spectra.imag) + 1e-7
    loud, colour_change = _loud_frames(power)
    persistence, seconds = _persistence(power), loud.sum() * _HOP / SAMPLE_RATE
    pitch = sound.pitch
    voice = (pitch.voiced & (pitch.periodicity > _CLEAR_VOICE)).sum() * FRAME_SECONDS
    if voice < _SHORTEST_VOWEL:  # a breath or a click, unless it is long and varied like a whisper
        return bool(seconds > _LONGEST_WORD and colour_change > _WORDS_COLOUR_DB)
    is_noise = colour_change < _NOISE_COLOUR_DB
    is_held = seconds > _LONGEST_WORD and np.median(persistence[loud]) > _HELD
    # Words on level tones hold their partials too, but change colour and have gaps between them.
    is_music = is_held and (colour_change < _WORDS_COLOUR_DB or np.median(persistence) > _GAPLESS)
    if not (is_noise or is_music):
        return True
    # There may still be a voice over it.
    enough = np.clip(_ENOUGH_SHARE * seconds, *_ENOUGH_GLIDES)
    return bool(_glide_seconds(pitch, persistence) >= enough)


def _moving_mean(values: np.ndarray, width: int) -> np.ndarray:
    """Of rows `i` to `i + width`, along the first axis. There are `width` fewer rows."""
    sums = np.cumsum(values, 0, np.float64)
    return (sums[width:] - sums[:-width]) / width


def _loud_frames(power: np.ndarray) -> tuple[np.ndarray, float]:
    """Which frames are loud, and by how many decibels the balance of bands varies among them."""
    bands = _moving_mean(np.add.reduceat(power, _BAND_EDGES[:-1], axis=1), _LAG)
    decibels = 10 * np.log10(bands + _DEPTH * bands.max())
    level = decibels.mean(axis=1)
    loud = level >= level.max() - max(6, (level.max() - np.percentile(level, 10)) / 2)
    return loud, float((decibels - level[:, None])[loud].std(axis=0).mean())


def _persistence(power: np.ndarray) -> np.ndarray:
    """How much each frame's partials, up to 2 kHz, resemble those a little later."""
    floor = np.float32(_DEPTH) * power.max(axis=1, keepdims=True)
    logs = np.log(power[:, 1 : 1 + len(_LESS_ENVELOPE)] + floor)
    partials = (logs - logs[:, :1]) @ _LESS_ENVELOPE  # so that a flat spectrum gives exact zeros
    partials /= np.sqrt(np.vecdot(partials, partials))[:, None] + 1e-9
    return np.vecdot(partials[_LAG:], partials[:-_LAG])


def _glide_seconds(pitch: Pitch, persistence: np.ndarray) -> float:
    """How long the pitch moves steadily one way, and takes the partials with it."""
    steps = np.diff(np.log(np.where(pitch.voiced, pitch.f0, np.nan)))
    runs = sliding_window_view(steps, _GLIDE_FRAMES)
    net, largest = np.abs(runs.sum(axis=1)), np.abs(runs).max(axis=1)
    glides = np.flatnonzero((net > _GLIDE_SIZE) & (largest < np.minimum(0.4 * net, 0.06)))
    hops = (glides * FRAME_SECONDS * SAMPLE_RATE - _WINDOW / 2) / _HOP
    held = np.interp(hops, np.arange(len(persistence)), persistence)
    return float((held < _HELD).sum() * FRAME_SECONDS)
