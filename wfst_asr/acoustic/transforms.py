"""Linear feature transforms: splicing with a projection, and a speaker's fMLLR."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.scorer import Occupancy
from wfst_asr.io.archive import Arrays
from wfst_asr.runtime.jit import vector_kernel

FULL_FMLLR_FRAMES = 1000
"""With less speech than this, only a scale and a shift for each dimension are estimated."""
MIN_FMLLR_FRAMES = 100


def splice(features: np.ndarray, offsets: np.ndarray, step: int = 1) -> np.ndarray:
    """Join each `step`-th frame's neighbours at `offsets`, repeating the first and last frames."""
    frames = np.arange(0, len(features), step)[:, None] + offsets
    width = len(offsets) * features.shape[1]
    return features.take(frames, axis=0, mode="clip").reshape(len(frames), width)


def apply_affine(transform: np.ndarray, features: np.ndarray) -> np.ndarray:
    """The last column of `transform` is the shift."""
    transform = transform.astype(np.float32, copy=False)
    return features @ transform[:, :-1].T + transform[:, -1]


@dataclass(frozen=True, eq=False)
class Projection:
    """Splice some columns of the features, then apply an affine `matrix`."""

    columns: np.ndarray
    offsets: np.ndarray
    matrix: np.ndarray

    def spliced(self, features: np.ndarray) -> np.ndarray:
        return splice(np.ascontiguousarray(features[:, self.columns]), self.offsets)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return apply_affine(self.matrix, self.spliced(features))

    def then(self, transform: np.ndarray) -> Self:
        """This projection followed by an affine transform."""
        matrix = transform[:, :-1] @ self.matrix
        matrix[:, -1] += transform[:, -1]
        return replace(self, matrix=matrix)

    def to_arrays(self) -> Arrays:
        return asdict(self)


def estimate_fmllr(
    mixtures: Mixtures,
    speech: Iterable[tuple[np.ndarray, Occupancy]],
    aligned_with: Mixtures | None = None,
) -> np.ndarray | None:
    """The affine transform that makes one speaker's features likeliest (Gales, 1998).

    Component posteriors come from `aligned_with`, if the features do not yet suit `mixtures`.
    Returns None when there is too little speech.
    """
    dim, count = mixtures.dim, 0.0
    linear, quadratic = np.zeros((dim, dim + 1)), np.zeros((dim, dim + 1, dim + 1))
    for features, occupancy in speech:
        shares = (aligned_with or mixtures).responsibilities(features, occupancy)
        precision, pull = _frame_targets(
            len(features), *shares, mixtures.means, mixtures.precisions
        )
        used = precision[:, 0] > 0
        x = np.hstack([features[used], np.ones((used.sum(), 1), np.float32)])
        linear += pull[used].T @ x
        outer = (x[:, :, None] * x[:, None, :]).reshape(len(x), (dim + 1) ** 2)
        quadratic += (precision[used].T @ outer).reshape(quadratic.shape)
        count += occupancy.weight.sum()
    if count < MIN_FMLLR_FRAMES:
        return None
    free = np.ones((dim, dim + 1), bool)
    if count < FULL_FMLLR_FRAMES:
        free[:, :dim] = np.eye(dim, dtype=bool)
    return maximise_rows(count, linear, quadratic, free)


def maximise_rows(
    count: float, linear: np.ndarray, quadratic: np.ndarray, free: np.ndarray, sweeps: int = 10
) -> np.ndarray:
    """Maximise count·log|det A| + Σᵢ (wᵢ·linearᵢ − ½ wᵢ·quadraticᵢ·wᵢ), one row wᵢ at a time.

    A is the square part of the result. Entries outside `free` stay zero.
    """
    dim, width = linear.shape
    transform = np.eye(dim, width)
    mask = free[:, :, None] & free[:, None, :]
    ridge = 1e-6 * count * np.eye(width)
    inverses = np.linalg.inv(quadratic * mask + ridge) * mask
    inverse, cofactor = np.eye(dim), np.zeros(width)
    for row in list(range(dim)) * sweeps:
        cofactor[:dim] = inverse[:, row]
        direction = inverses[row] @ cofactor
        a, b = direction @ cofactor, direction @ linear[row]
        step = (np.sqrt(b * b + 4 * a * count) - b) / (2 * a)
        new = step * direction + inverses[row] @ linear[row]
        change = (new - transform[row])[:dim] @ inverse
        inverse -= np.outer(inverse[:, row], change) / (1 + change[row])  # Sherman-Morrison
        transform[row] = new
    return transform


@vector_kernel
def _frame_targets(
    num_frames: int,
    frames: np.ndarray,
    components: np.ndarray,
    shares: np.ndarray,
    means: np.ndarray,
    precisions: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's expected precision, and its expected precision times mean."""
    precision = np.zeros((num_frames, means.shape[1]), np.float32)
    pull = np.zeros((num_frames, means.shape[1]), np.float32)
    for i in range(len(frames)):
        for d in range(means.shape[1]):
            weighted = shares[i] * precisions[components[i], d]
            precision[frames[i], d] += weighted
            pull[frames[i], d] += weighted * means[components[i], d]
    return precision, pull
