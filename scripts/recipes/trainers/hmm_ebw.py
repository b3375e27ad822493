"""Extended Baum-Welch (EBW), the discriminative HMM that the paper's HCRFs are compared with."""

import numpy as np

from wfst_asr.tone.hcrf import Classes, Segments
from wfst_asr.tone.hmm import Hmm, expected_counts, gaussians, unit_counts


def extended_baum_welch(
    hmm: Hmm,
    classes: Classes,
    segments: Segments,
    competitors: np.ndarray,
    damping: float = 1.0,
    smoothing: float = 10.0,
    jobs: int = 1,
) -> Hmm:
    """One step up the conditional likelihood among `competitors`, which must hold the labels.

    It moves means and variances. Each Gaussian's constant D is `damping` times its denominator
    count, or twice what keeps its variances positive if that is more; `smoothing` frames of the
    current estimate are added to it.
    """
    numerator = expected_counts(hmm, classes, segments, segments.labels[:, None], jobs).weights
    denominator = expected_counts(hmm, classes, segments, competitors, jobs).weights
    difference, unit = numerator - denominator, unit_counts(hmm)
    constant = np.maximum(damping * denominator[..., :1], 2 * _least_constant(hmm, difference))
    means, variances = gaussians(difference + (constant + smoothing) * unit)
    return hmm._replace(means=means, variances=variances)


def _least_constant(hmm: Hmm, difference: np.ndarray) -> np.ndarray:
    """The D above which every new variance is positive: the larger root of a quadratic."""
    count = difference[..., :1]
    first, second = np.split(difference[..., 1:], 2, axis=-1)
    a = hmm.variances
    b = second + count * (hmm.variances + hmm.means**2) - 2 * first * hmm.means
    c = count * second - first**2
    roots = (np.sqrt(np.maximum(b**2 - 4 * a * c, 0)) - b) / (2 * a)
    return roots.max(axis=-1, keepdims=True)
