import math

import numpy as np
import pytest

from wfst_asr.tools.dtw import average, dtw


def all_paths(distances, slope, path=((0, 0),), total=None):
    """Every allowed path, with its weighted sum."""
    (i, j), (rows, columns) = path[-1], distances.shape
    if i == rows or j == columns:
        return
    for x, y in (i + 1, j + 1), (rows - i, columns - j):
        if slope and not x / slope <= y <= x * slope:
            return
    total = 2 * distances[0, 0] if total is None else total
    if (i, j) == (rows - 1, columns - 1):
        yield total, path
    for down, right in (1, 0), (0, 1), (1, 1):
        if i + down < rows and j + right < columns:
            step = (down + right) * distances[i + down, j + right]
            yield from all_paths(distances, slope, (*path, (i + down, j + right)), total + step)


@pytest.mark.parametrize("slope", [None, 1, 2, 3])
def test_equals_brute_force(slope):
    random = np.random.default_rng(0)
    for _ in range(60):
        distances = random.random(random.integers(1, 7, 2))
        total, path = min(all_paths(distances, slope), default=(math.inf, ()))
        warp = dtw(distances, slope)
        assert warp.distance == pytest.approx(total / sum(distances.shape))
        assert tuple(map(tuple, warp.path)) == path


def test_normalisation_makes_length_irrelevant():
    assert dtw(np.full((30, 45), 0.7)).distance == pytest.approx(0.7)


def test_lengths_beyond_the_slope_limit_have_no_path():
    assert dtw(np.ones((10, 20))).distance == 1
    assert dtw(np.ones((10, 21))).distance == dtw(np.ones((0, 3))).distance == math.inf


def test_averaging_recovers_a_pattern_from_noisy_copies_at_other_speeds():
    random = np.random.default_rng(0)
    pattern = 3 * random.normal(size=(6, 8))
    copies = [pattern.repeat(random.integers(3, 8, 6), axis=0) for _ in range(25)]
    copies.append(pattern)  # beyond the slope limit
    mean = average([copy + random.normal(0, 0.5, copy.shape) for copy in copies])
    errors = np.square(mean[:, None] - pattern).mean(axis=2)
    assert list(dict.fromkeys(errors.argmin(axis=1))) == list(range(6))
    assert errors.min(axis=1).mean() < 0.5**2 / 4


def test_the_average_of_two_steps_keeps_the_step_sharp():
    early, late = np.array([[0.0], [10], [10]]), np.array([[2.0], [2], [12]])
    assert average([early, late]).ravel().tolist() == pytest.approx([1, 1, 32 / 3])
