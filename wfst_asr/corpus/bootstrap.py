"""How far an error rate, or the difference between two, may be due to chance."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

_ROUNDS = 2000
_MANY = 10_000
"""The sum of more rows than this is normally distributed, so it is drawn directly."""


class Estimate(NamedTuple):
    """With its 95% interval. `above_zero` is the share of resampled corpora in which it is."""

    value: float
    low: float
    high: float
    above_zero: float


def bootstrap(
    errors: Mapping[str, int], lengths: Mapping[str, int], groups: Mapping[str, str] | None = None
) -> Estimate:
    """The errors for each token of reference, by a seeded bootstrap (Bisani and Ney, 2004).

    Give differences of errors to compare two systems. Utterances are resampled, or whole groups,
    such as speakers, if `groups` maps each id to one.
    """
    _, group = np.unique([groups[key] if groups else key for key in errors], return_inverse=True)
    sums = [np.bincount(group, [own[key] for key in errors]) for own in (errors, lengths)]
    wrong, length = _resampled(np.column_stack(sums)).T
    low, high = np.quantile(wrong / np.maximum(length, 1), [0.025, 0.975]).tolist()
    return Estimate(
        float(sums[0].sum() / max(sums[1].sum(), 1)), low, high, float((wrong > 0).mean())
    )


def _resampled(rows: np.ndarray) -> np.ndarray:
    """For each round, the sum of as many rows as there are, drawn with replacement."""
    random, size = np.random.default_rng(0), len(rows)
    if size > _MANY:
        return random.multivariate_normal(rows.sum(axis=0), size * np.cov(rows.T), _ROUNDS)
    # Only how often each distinct row is drawn matters, and there are few of them.
    distinct, counts = np.unique(rows, axis=0, return_counts=True)
    return random.multinomial(size, counts / size, _ROUNDS) @ distinct
