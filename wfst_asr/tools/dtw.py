"""Dynamic time warping with symmetric step weights inside a parallelogram."""

from typing import NamedTuple

import numpy as np

from wfst_asr.io.errors import require
from wfst_asr.runtime.jit import kernel

_BOTH, _FIRST, _SECOND = 0, 1, 2  # which sequence a step advances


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
