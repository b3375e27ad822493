"""Arithmetic on costs, for compiled code."""

import numba
import numpy as np


@numba.njit(error_model="numpy", no_cfunc_wrapper=True)  # Its callers cache it.
def log_add(a: float, b: float) -> float:
    """The cost of either of two events."""
    low, high = min(a, b), max(a, b)
    return low if not high - low < 36 else low - np.log1p(np.exp(low - high))
