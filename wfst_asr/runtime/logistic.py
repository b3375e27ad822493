"""The logistic function, without the start-up cost of importing scipy's."""

import numpy as np


def logistic(x: np.ndarray) -> np.ndarray:
    """By tanh, which cannot overflow."""
    return 0.5 + 0.5 * np.tanh(0.5 * x)
