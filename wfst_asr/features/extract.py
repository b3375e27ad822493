"""From samples to feature vectors: a costly analysis, then cheap normalisation and deltas."""

from collections.abc import Mapping, Sequence

import numpy as np

from wfst_asr.features.config import FeatureConfig
from wfst_asr.features.lpc import linear_prediction, lpc_cepstra
from wfst_asr.features.offset import without_offset
from wfst_asr.features.pitch import track_pitch
from wfst_asr.features.spectrum import (
    lifter,
    log_mel,
    mel_bank,
    mel_cepstra,
    power_spectrum,
    warped_cepstra,
)
from wfst_asr.io.errors import InputError, require

CAUSAL_WINDOW = 600
"""Frames in the running mean of causal normalisation."""

DELTA_REACH = 2
"""Frames that each order of deltas looks ahead and back."""

STREAM_SLACK = 10
"""Frames by which a user's stream may be longer or shorter than the audio."""

_FORMANT_SLOPE = 0.22  # of log frequency, against the mean log F0
_LARGEST_VALUE = 1e6
_LEVEL_BLOCK = 800
_LOWEST_LEVEL = 0.02  # RMS of the loud stretches: 56 dB above the noise floor
_MOST_GAIN = 1e4
PITCH_DELTA_SCALE = 10


def compute_features(samples: np.ndarray, config: FeatureConfig) -> np.ndarray:
    """Float32 frames by `config.dim`, from 16 kHz samples in [-1, 1]."""
    return finish(analyse(samples, config), config)


def analyse(samples: np.ndarray, config: FeatureConfig) -> np.ndarray:
    """The static spectral columns, then with pitch the F0 (0 if unvoiced) and the periodicity."""
    samples = lift_quiet(samples)
    static = static_features(samples, config)
    if not config.tracks_pitch:
        return static
    pitch = track_pitch(samples)
    return np.column_stack([static, pitch.f0, pitch.periodicity])


def finish(
    raw: np.ndarray,
    config: FeatureConfig,
    speaker_mean: Sequence[float] = (),
    user_streams: Mapping[str, np.ndarray] | None = None,
) -> np.ndarray:
    """Normalise what `analyse` gave, and add deltas. Pitch columns are dropped if not wanted.

    Without the speaker's mean, as `speaker_sums` makes it, the utterance's own stands in for it.
    """
    features = np.empty((len(raw), config.dim), np.float32)
    if not len(raw):
        return features
    width, streams = config.static_dim, config.streams
    static = np.array(raw[:, :width], np.float32)
    if config.by_speaker:
        mean = speaker_mean or np.divide(*speaker_sums(raw, config))
        static = vtln(static - np.array(mean[:-1], np.float32), mean[-1], config)
    else:
        static -= _mean(static, np.ones(len(raw), np.float32), config.normalise)
    features[:, streams["spectrum"]] = add_deltas(static, config.deltas)
    if config.pitch:
        f0 = raw[:, width].astype(np.float32)
        features[:, streams["pitch"]] = _pitch_stream(f0, raw[:, width + 1], config.normalise)
        features[:, streams["periodicity"]] = raw[:, width + 1, None]
        if config.voicing:
            features[:, streams["voicing"]] = f0[:, None] > 0
    for name, columns in config.user_streams:
        given = (user_streams or {}).get(name)
        features[:, streams[name]] = fitted_stream(name, given, len(raw), columns)
    return features


def speaker_sums(raw: np.ndarray, config: FeatureConfig) -> np.ndarray:
    """The sums of the static columns and of log F0, above their counts. Utterances' sums add up."""
    width = config.static_dim
    f0 = raw[:, width] if config.normalise == "vtln" else np.zeros(0)
    log_f0 = np.log(f0[f0 > 0] / 150)
    sums = [*raw[:, :width].sum(axis=0, dtype=float), log_f0.sum()]
    return np.array([sums, [len(raw)] * width + [len(log_f0)]]) + [[0], [1e-9]]


def vtln(static: np.ndarray, log_f0: float, config: FeatureConfig) -> np.ndarray:
    """Vocal tract length normalisation, if it is wanted. A higher voice has higher formants too."""
    if config.normalise != "vtln":
        return static
    return warped_cepstra(static, config.num_bins, np.exp(-_FORMANT_SLOPE * log_f0))


def fitted_stream(name: str, given: np.ndarray | None, frames: int, columns: int) -> np.ndarray:
    """A user's array as one row for each frame. A few rows may be missing or spare at its end."""
    if given is None:
        raise InputError(
            f"the model observes the stream {name} too: give `decode` or `align` "
            f"--stream {name}=FOLDER, or in Python a Sound with its streams"
        )
    rows = np.asarray(given)
    rows = rows[:, None] if rows.ndim == 1 else rows
    require(
        rows.shape[1:] == (columns,) and len(rows) and abs(len(rows) - frames) <= STREAM_SLACK,
        f"the stream {name} has the shape {rows.shape}, but a row for every 10 ms of the audio "
        f"would make it {frames, columns}",
    )
    is_usable = rows.dtype.kind in "biuf" and (np.abs(rows) < _LARGEST_VALUE).all()
    require(is_usable, f"the stream {name} must hold numbers below {_LARGEST_VALUE:g}, and no NaN")
    return rows.take(np.arange(frames), axis=0, mode="clip").astype(np.float32)


def lift_quiet(samples: np.ndarray) -> np.ndarray:
    """Amplify a very quiet recording, which would otherwise sink into the noise floor.

    A DC offset that dwarfs the sound is taken out first.
    """
    samples = without_offset(np.asarray(samples, np.float32))
    return samples * np.float32(quiet_gain(samples))


def quiet_gain(samples: np.ndarray) -> float:
    whole = len(samples) // _LEVEL_BLOCK * _LEVEL_BLOCK
    # The third loudest block, so that one click does not pass for speech.
    loudest = np.sort(samples[:whole].reshape(-1, _LEVEL_BLOCK).std(axis=1))[-3:]
    if not len(loudest) or not 0 < loudest[0] < _LOWEST_LEVEL:
        return 1.0
    return min(_LOWEST_LEVEL / float(loudest[0]), _MOST_GAIN)


def static_features(samples: np.ndarray, config: FeatureConfig) -> np.ndarray:
    """The spectral columns. Each row depends on its own frame's samples alone."""
    return from_power(power_spectrum(samples), config)


def from_power(power: np.ndarray, config: FeatureConfig) -> np.ndarray:
    if config.kind in ("fbank", "mfcc"):
        energies = log_mel(power, mel_bank(config.num_bins))
        return energies if config.kind == "fbank" else mel_cepstra(energies, config.num_ceps)
    predictor, residual = linear_prediction(power, config.lpc_order)
    if config.kind == "lpc":
        return np.column_stack([np.log(residual), predictor]).astype(np.float32)
    cepstra = lpc_cepstra(predictor, residual, config.num_ceps)
    return (cepstra * lifter(config.num_ceps)).astype(np.float32)


def add_deltas(static: np.ndarray, order: int) -> np.ndarray:
    """Append regression slopes over five frames, `order` times over. The edge frames repeat."""
    frames, margin = len(static), DELTA_REACH * order
    current = np.concatenate([static[:1]] * margin + [static] + [static[-1:]] * margin)
    columns = [static]
    for _ in range(order):
        current = 0.1 * (current[3:-1] - current[1:-3]) + 0.2 * (current[4:] - current[:-4])
        margin -= DELTA_REACH
        columns.append(current[margin : margin + frames])
    return np.hstack(columns)


def _mean(values: np.ndarray, weights: np.ndarray, normalise: str) -> np.ndarray:
    """The weighted mean to subtract from each row."""
    if normalise == "none":
        return np.zeros(1, np.float32)
    if normalise != "causal":
        return weights @ values / weights.sum()
    sums = np.cumsum(np.column_stack([values * weights[:, None], weights]), 0, np.float64)
    sums[CAUSAL_WINDOW:] -= sums[:-CAUSAL_WINDOW].copy()
    return np.divide(sums[:, :-1], sums[:, -1:], out=values.astype(float), where=sums[:, -1:] > 0)


def _pitch_stream(f0: np.ndarray, periodicity: np.ndarray, normalise: str) -> np.ndarray:
    """Log F0, continued through unvoiced frames, less the mean of the voiced ones; its delta."""
    voiced = f0 > 0
    known = np.flatnonzero(voiced)
    if not len(known):
        return np.zeros((len(f0), 2), np.float32)
    log_f0 = np.log(f0[known] / 150)
    if normalise == "causal":
        # Interpolation would need the next voiced frame, however far off: hold the last one.
        contour = log_f0[np.maximum(np.cumsum(voiced) - 1, 0)]
    else:
        contour = np.interp(np.arange(len(f0)), known, log_f0)
    stream = add_deltas(contour[:, None], 1)
    # Noise that passed for voice is only weakly periodic, and should not move the mean.
    weights = voiced * (np.square(np.square(periodicity, dtype=np.float32)) + 1e-3)
    stream[:, :1] -= _mean(stream[:, :1], weights, normalise)
    # No voice moves faster than this; a tracking error or the step after a pause does.
    stream[:, 1] = np.clip(PITCH_DELTA_SCALE * stream[:, 1], -1, 1)
    return stream
