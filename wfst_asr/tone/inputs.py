"""What a tone model hears. Pitch is relative to the voice, so high and low voices look alike."""

import numpy as np

from wfst_asr.features.config import FeatureConfig

ANALYSIS = FeatureConfig()
"""Tone models start from `analyse(samples, ANALYSIS)`, whose columns are these."""

ENERGY, CEPSTRA, F0, PERIODICITY = 0, slice(1, 13), 13, 14

PROSODY = 5
"""The first inputs: pitch in two scales, its slope, periodicity and energy."""

TIMBRE = slice(7, 19)
WIDTH = 19

STEP = 3
"""Frames per step of a tone model."""

_USUAL_RANGE = 0.18  # the standard deviation of a voice's log F0
_PRIOR_FRAMES = 100  # a word or two say little about a speaker's range


def tone_inputs(raw: np.ndarray) -> np.ndarray:
    """(frames, WIDTH), each column near unit scale."""
    voiced = raw[:, F0] > 0
    pitch = _relative_pitch(raw[:, F0])
    squares = np.sum(np.minimum(pitch[voiced] ** 2, 6.0))
    spread = np.sqrt((squares + _PRIOR_FRAMES) / (voiced.sum() + _PRIOR_FRAMES))
    padded = np.concatenate([pitch[:1], pitch, pitch[-1:]])
    speech = raw[voiced] if voiced.any() else raw

    inputs = np.empty((len(raw), WIDTH), np.float32)
    inputs[:, 0] = pitch
    inputs[:, 1] = pitch / spread
    inputs[:, 2] = np.clip(4 * (padded[2:] - padded[:-2]), -3, 3)
    inputs[:, 3] = 3 * (raw[:, PERIODICITY] - 0.6)
    inputs[:, 4] = np.maximum(1 + (raw[:, ENERGY] - speech[:, ENERGY].mean()) / 12, -2)
    inputs[:, 5] = voiced
    inputs[:, 6] = voiced * inputs[:, 2]
    inputs[:, TIMBRE] = (raw[:, CEPSTRA] - speech[:, CEPSTRA].mean(axis=0)) / 20
    return inputs


def _relative_pitch(f0: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(f0)
    if not len(known):
        return np.zeros(len(f0))
    log_f0 = np.log(f0[known])
    contour = np.interp(np.arange(len(f0)), known, log_f0) - np.median(log_f0)
    return np.clip(contour / _USUAL_RANGE, -4, 4)


def windows(inputs: np.ndarray) -> np.ndarray:
    """One row a step: its own frames and one more on each side."""
    centres = np.arange(0, len(inputs), STEP) + STEP // 2
    frames = np.clip(centres[:, None] + np.arange(-2, 3), 0, len(inputs) - 1)
    return inputs[frames].reshape(len(centres), -1)


def prosody(inputs: np.ndarray) -> np.ndarray:
    """One row a step: the prosodic inputs of its middle frame."""
    return windows(inputs)[:, 2 * WIDTH : 2 * WIDTH + PROSODY]
