"""Conditional probability tables, for hidden variables and for discrete observations."""

from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from wfst_asr.acoustic.scorer import Occupancy, Statistics
from wfst_asr.io.archive import Arrays
from wfst_asr.io.checks import check_floats

FLOOR = 0.01
"""No entry falls below this share of its starting value, so the FST never loses an arc."""
IMPOSSIBLE = -1e6
"""The score of what cannot be observed. It is finite so that a search always has some path."""


@dataclass(frozen=True, eq=False)
class Table:
    """Each row is a distribution. The methods are those of `Mixtures`, with a row for a mixture."""

    probabilities: np.ndarray
    floor: np.ndarray
    counts: np.ndarray

    @classmethod
    def starting_at(cls, rows: np.ndarray, learned: bool) -> Self:
        return cls(rows, rows * FLOOR if learned else rows, np.zeros(rows.shape))

    def __len__(self) -> int:
        return len(self.probabilities)

    @property
    def num_parameters(self) -> int:
        free = ((self.floor > 0) & (self.floor.sum(axis=1, keepdims=True) < 0.5)).sum(axis=1)
        return int(np.maximum(free - 1, 0).sum())

    def score(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            scores = np.maximum(np.log(self.probabilities[rows]), IMPOSSIBLE)
        return scores.astype(np.float32).T[values]

    def new_statistics(self) -> Statistics:
        return {"count": np.zeros(self.counts.shape)}

    def accumulate(self, stats: Statistics, values: np.ndarray, occupancy: Occupancy) -> None:
        np.add.at(stats["count"], (occupancy.emission, values[occupancy.frame]), occupancy.weight)

    def reestimate(self, stats: Statistics) -> Self:
        """The likeliest rows that respect the floor. Rows that were never used stay as they are."""
        counts = np.where(self.floor > 0, stats["count"], 0)
        held = counts == 0
        while True:
            spare = 1 - (self.floor * held).sum(axis=1, keepdims=True)
            total = (counts * ~held).sum(axis=1, keepdims=True)
            estimate = np.where(held, self.floor, spare * counts / np.where(total > 0, total, 1))
            if not (low := estimate < self.floor).any():
                break
            held |= low
        probabilities = np.where(counts.any(axis=1, keepdims=True), estimate, self.probabilities)
        return replace(self, probabilities=probabilities, counts=stats["count"])

    def check(self, count: int, values: int | None) -> None:
        check_floats(self.probabilities, "tables", count, values)
        for array in (self.floor, self.counts):
            check_floats(array, "tables", *self.probabilities.shape)

    def to_arrays(self) -> Arrays:
        return asdict(self)

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        return cls(**arrays)
