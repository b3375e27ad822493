"""How far an error rate, or the difference between two, may be due to chance."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

_ROUNDS, _BATCH = 2000, 100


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
    # Only how often each distinct pair is drawn matters, and large corpora have few of them.
    pairs, counts = np.unique(np.column_stack(sums), axis=0, return_counts=True)
    random, size = np.random.default_rng(0), counts.sum()
    draws = (random.multinomial(size, counts / size, _BATCH) for _ in range(_ROUNDS // _BATCH))
    wrong, length = np.concatenate([draw @ pairs for draw in draws]).T
    low, high = np.quantile(wrong / np.maximum(length, 1), [0.025, 0.975]).tolist()
    return Estimate(
        float(sums[0].sum() / max(sums[1].sum(), 1)), low, high, float((wrong > 0).mean())
    )
