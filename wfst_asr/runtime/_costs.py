"""Arithmetic on costs, for compiled code."""

import numpy as np

from wfst_asr.runtime.jit import kernel


@kernel
def log_add(a: float, b: float) -> float:
    """The cost of either of two events."""
    low, high = min(a, b), max(a, b)
    return low if not high - low < 36 else low - np.log1p(np.exp(low - high))
