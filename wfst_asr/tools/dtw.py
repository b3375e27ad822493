"""Dynamic time warping with symmetric step weights inside a parallelogram."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from wfst_asr.io.errors import require
from wfst_asr.runtime.jit import kernel

_BOTH, _FIRST, _SECOND = 0, 1, 2  # which sequence a step advances
_MOST_ROUNDS = 20


class Warp(NamedTuple):
    """The mean distance along the best path, and its frame pairs; infinite and empty if none."""

    distance: float
    path: np.ndarray


def dtw(distances: np.ndarray, max_slope: float | None = 2.0) -> Warp:
    """Align two sequences, given the distance between each frame of one and each of the other.

    A diagonal step and the first frame weigh 2 and the other steps 1, so the weights of every
    path sum to the two lengths, by which the total is divided. Paths stay in the parallelogram
    with corners at both ends and sides of slope `max_slope` and its inverse.
    """
    require(max_slope is None or max_slope >= 1, "the slope limit must be at least 1")
    rows, columns = distances.shape
    steps = np.zeros((rows, columns), np.int8)
    total = np.inf
    if rows and columns:
        slope = float(max_slope or rows + columns)
        total = _accumulate(np.ascontiguousarray(distances, np.float64), slope, steps)
    if not np.isfinite(total):
        return Warp(np.inf, np.zeros((0, 2), int))
    path = [(rows - 1, columns - 1)]
    while path[-1] != (0, 0):
        i, j = path[-1]
        path.append((i - int(steps[i, j] != _SECOND), j - int(steps[i, j] != _FIRST)))
    return Warp(total / (rows + columns), np.array(path[::-1]))


def average(sequences: Sequence[np.ndarray], max_slope: float | None = 2.0) -> np.ndarray:
    """One sequence of frames that stands for them all, as long as the one of middle length.

    Starting from that one, each frame becomes the mean of those that are warped onto it, until
    nothing moves. A sequence too long or short to be warped within the limit is warped without.
    """
    centre = sorted(sequences, key=len)[len(sequences) // 2]
    for _ in range(_MOST_ROUNDS):
        sums, counts = np.zeros(centre.shape), np.zeros((len(centre), 1))
        for frames in sequences:
            distances = cdist(centre, frames, "sqeuclidean")
            path = dtw(distances, max_slope).path
            ours, theirs = (path if len(path) else dtw(distances, None).path).T
            np.add.at(sums, ours, frames[theirs])
            np.add.at(counts, ours, 1)
        previous, centre = centre, sums / counts
        if np.array_equal(centre, previous):
            break
    return centre


@kernel
def _accumulate(distances: np.ndarray, slope: float, steps: np.ndarray) -> float:
    rows, columns = distances.shape
    totals = np.full((rows + 1, columns + 1), np.inf)
    totals[0, 0] = 0.0
    for i in range(1, rows + 1):
        for j in range(1, columns + 1):
            # Frames used and frames left both count this one, so the corners are inside.
            i_left, j_left = rows + 1 - i, columns + 1 - j
            if max(i / j, j / i, i_left / j_left, j_left / i_left) > slope:
                continue
            local = distances[i - 1, j - 1]
            best, step = totals[i - 1, j - 1] + 2 * local, _BOTH
            if totals[i - 1, j] + local < best:
                best, step = totals[i - 1, j] + local, _FIRST
            if totals[i, j - 1] + local < best:
                best, step = totals[i, j - 1] + local, _SECOND
            totals[i, j], steps[i - 1, j - 1] = best, step
    return float(totals[rows, columns])
