"""Gaussian HMMs for segments, trained by maximum likelihood.

The segments' features are always `moments` of the observations.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wfst_asr.tone.hcrf import Classes, Hcrf, Segments, accumulate
from wfst_asr.tone.threads import add_up, share

_VARIANCE_FLOOR = 0.02  # observations are scaled to about unit variance
_PRIOR_FRAMES = 5.0  # keeps the Gaussians of rare finals near their last estimate


def moments(observations: np.ndarray) -> np.ndarray:
    """The occupancy, first-moment and second-moment features (1, x, x²)."""
    return np.hstack([np.ones_like(observations[:, :1]), observations, observations**2])


def gaussian_weights(means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The weights whose dot product with `moments(x)` is the log density of x."""
    constant = -0.5 * np.sum(np.log(2 * np.pi * variances) + means**2 / variances, axis=-1)
    return np.concatenate([constant[..., None], means / variances, -0.5 / variances], axis=-1)


class Hmm(NamedTuple):
    mixture: np.ndarray  # (states, mixtures)
    means: np.ndarray  # (states, mixtures, dimensions)
    variances: np.ndarray
    transitions: np.ndarray  # (states, 2): the probabilities of staying and leaving

    def to_hcrf(self) -> Hcrf:
        """The HCRF that gives every path exactly this model's log-likelihood."""
        weights = gaussian_weights(self.means, self.variances)
        weights[..., 0] += np.log(self.mixture)
        return Hcrf(weights.astype(np.float32), np.log(self.transitions).astype(np.float32))

    def split(self) -> "Hmm":
        """Twice the mixture components, moved a little apart."""
        step = 0.2 * np.sqrt(self.variances)
        means = np.concatenate([self.means - step, self.means + step], axis=1)
        variances = np.tile(self.variances, (1, 2, 1))
        return Hmm(np.tile(self.mixture, 2) / 2, means, variances, self.transitions)


def train_ml(
    classes: Classes, segments: Segments, most_mixtures: int, iterations: int = 5, jobs: int = 1
) -> Iterator[Hmm]:
    """Baum-Welch from a flat start. Yields the models with 1, 2, 4... mixture components."""
    shape = (classes.chains.max() + 1, 1, segments.features.shape[1] // 2)
    hmm = Hmm(np.ones(shape[:2]), np.zeros(shape), np.ones(shape), np.full((shape[0], 2), 0.5))
    while hmm.mixture.shape[1] <= most_mixtures:
        for _ in range(iterations):
            hmm = baum_welch(hmm, classes, segments, jobs)
        yield hmm
        hmm = hmm.split()


def baum_welch(hmm: Hmm, classes: Classes, segments: Segments, jobs: int = 1) -> Hmm:
    counts = expected_counts(hmm, classes, segments, segments.labels[:, None], jobs)
    means, variances = gaussians(counts.weights + _PRIOR_FRAMES * unit_counts(hmm))
    mixture, transitions = _normalise(counts.weights[..., 0]), _normalise(counts.transitions)
    return Hmm(mixture, means, variances, transitions)


def expected_counts(
    hmm: Hmm, classes: Classes, segments: Segments, candidates: np.ndarray, jobs: int
) -> Hcrf:
    model = hmm.to_hcrf()

    def work(rows: np.ndarray) -> Hcrf:
        counts = model.zeros(np.float64)
        accumulate(model, classes, segments.select(rows), candidates[rows], counts, 0.0, 1.0)
        return counts

    return add_up(share(work, np.arange(len(candidates)), jobs))


def unit_counts(hmm: Hmm) -> np.ndarray:
    """The expected moments of one frame drawn from each Gaussian."""
    parts = [np.ones_like(hmm.means[..., :1]), hmm.means, hmm.variances + hmm.means**2]
    return np.concatenate(parts, axis=-1)


def gaussians(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    means, squares = np.split(counts[..., 1:] / counts[..., :1], 2, axis=-1)
    return means, np.maximum(squares - means**2, _VARIANCE_FLOOR)


def _normalise(counts: np.ndarray) -> np.ndarray:
    return (counts + 1) / (counts + 1).sum(axis=-1, keepdims=True)
