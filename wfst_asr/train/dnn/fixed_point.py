"""Names that a release had for matrix products in 16-bit integers. They now multiply floats."""

from typing import NamedTuple

import numpy as np


def available() -> bool:
    return False


class Rounded(NamedTuple):
    """`panels` is the matrix as it was given, and `scales` are ones."""

    panels: np.ndarray
    scales: np.ndarray
    rows: int


def product(left: np.ndarray, right: np.ndarray, onto: np.ndarray | None = None) -> np.ndarray:
    """`left @ right` in float32, added to `onto` if that is given."""
    result = np.matmul(left, right, dtype=np.float32)
    return result if onto is None else np.add(onto, result, out=onto)


def inner(left: Rounded, right: Rounded, onto: np.ndarray | None = None) -> np.ndarray:
    """The inner product of each row of `left` with each row of `right`."""
    return product(left.panels, right.panels.T, onto)


def rounded(matrix: np.ndarray) -> Rounded:
    return Rounded(matrix.copy(), np.ones(len(matrix), np.float32), len(matrix))
