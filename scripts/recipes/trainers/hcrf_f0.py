"""Three ways for an HCRF to treat F0, which exists only in voiced frames.

interpolated  pitch features count in every frame, with F0 drawn across the gaps
type I        pitch features count in voiced frames only
type II       as type I, with separate spectral weights for voiced and unvoiced frames
"""

from typing import Literal

import numpy as np

from wfst_asr.tone.hcrf import Hcrf
from wfst_asr.tone.hmm import Hmm, gaussian_weights, moments

Treatment = Literal["interpolated", "type I", "type II"]


def features(
    treatment: Treatment, spectrum: np.ndarray, pitch: np.ndarray, voiced: np.ndarray
) -> np.ndarray:
    if treatment == "interpolated":
        return moments(np.hstack([spectrum, pitch]))
    gate, spectral = voiced[:, None], moments(spectrum)
    streams = [spectral] if treatment == "type I" else [gate * spectral, ~gate * spectral]
    return np.hstack([*streams, gate * moments(pitch)])


def from_hmm(treatment: Treatment, hmm: Hmm, spectrum_size: int) -> Hcrf:
    """The HCRF equal to `hmm`; for types I and II, with unvoiced frames' pitch integrated out."""
    if treatment == "interpolated":
        return hmm.to_hcrf()
    means, variances = (np.split(part, [spectrum_size], -1) for part in (hmm.means, hmm.variances))
    spectral = hmm._replace(means=means[0], variances=variances[0]).to_hcrf()
    streams = [spectral.weights] * (1 if treatment == "type I" else 2)
    pitch = gaussian_weights(means[1], variances[1])
    return spectral._replace(weights=np.concatenate([*streams, pitch], axis=-1, dtype=np.float32))
