"""One observed variable of a model: its densities, and its factor of each emission."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from wfst_asr.acoustic.dbn.table import IMPOSSIBLE, Table
from wfst_asr.acoustic.dbn.template import Variable
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.scorer import Occupancy, Statistics
from wfst_asr.runtime.jit import kernel

_NUDGE = 0.2  # standard deviations


@dataclass(frozen=True, eq=False)
class Reader:
    """Takes a variable's observations out of the features. It has none where `when` is 0."""

    variable: Variable
    columns: np.ndarray
    when: int | None

    def __call__(self, features: np.ndarray) -> np.ndarray:
        if self.variable.values:
            return np.digitize(features[:, self.columns[0]], self.variable.thresholds)
        return features.take(self.columns, axis=1)


@dataclass(frozen=True, eq=False)
class Stream:
    """Emission e uses `bank` at `density[e]`, plus the joint value of the frame's `switches`.

    `density` is -1 for the emissions of other templates. Where `value` is not -1, the FST keeps
    track of this variable, and the emission is only possible in frames that show that value.
    """

    read: Reader
    switches: tuple[Reader, ...]
    bank: Mixtures | Table
    density: np.ndarray
    value: np.ndarray
    state: np.ndarray  # by density: the HMM state that it stands for, or -1
    twin: np.ndarray  # by density: its number among those that an HMM would not tell apart

    @property
    def width(self) -> int:
        """How many densities in a row differ only in their switches."""
        return math.prod(read.variable.values for read in self.switches)

    @property
    def num_parameters(self) -> int:
        if isinstance(self.bank, Table):
            return self.bank.num_parameters
        return len(self.bank.weights) * (2 * self.bank.dim + 1) - len(self.bank)

    def add_scores(
        self, scores: np.ndarray, features: np.ndarray, emissions: np.ndarray | None
    ) -> None:
        """Each density is computed once a frame, however many emissions have it as a factor."""
        columns, densities, which = self._all if emissions is None else self._needed(emissions)
        if not len(columns):
            return
        observed, settings = self.read(features), self._settings(features)
        for setting in np.unique(settings[settings >= 0]):
            frames = np.flatnonzero(settings == setting)
            own = self.bank.score(observed[frames], densities + setting)
            _add(scores, frames, columns, own, which, np.float32(self.read.variable.weight))
        expected = self.value[columns if emissions is None else emissions[columns]]
        if expected[0] >= 0:
            scores[:, columns] += np.float32(IMPOSSIBLE) * (observed[:, None] != expected)

    def accumulate(self, stats: Statistics, features: np.ndarray, occupancy: Occupancy) -> None:
        settings = self._settings(features)
        own = (self.density[occupancy.emission] >= 0) & (settings[occupancy.frame] >= 0)
        frame, emission, weight = (column[own] for column in occupancy)
        density = self.density[emission] + settings[frame]
        self.bank.accumulate(stats, self.read(features), Occupancy(frame, density, weight))

    def nudged(self, rng: np.random.Generator) -> Self:
        """Move twins apart, or EM could never give a hidden variable's values a meaning.

        Like twins move alike, so that a value starts out meaning the same in every unit.
        """
        if isinstance(self.bank, Table):
            shape = self.bank.probabilities.shape
            noise = np.exp(_NUDGE * self._directions(rng, shape[1]))
            counts = self.bank.probabilities * noise
            moved = self.bank.reestimate({"count": counts}).probabilities
            return replace(self, bank=replace(self.bank, probabilities=moved))
        shift = _NUDGE * self._directions(rng, self.bank.dim)[self.bank.owner]
        means = self.bank.means + shift / np.sqrt(self.bank.precisions)
        return replace(self, bank=replace(self.bank, means=means))

    def _directions(self, rng: np.random.Generator, dim: int) -> np.ndarray:
        directions = rng.standard_normal((self.twin.max() + 1, dim))
        return (directions - directions.mean(axis=0))[self.twin]

    def _settings(self, features: np.ndarray) -> np.ndarray:
        """The joint value of each frame's switches, or -1 where the stream is off."""
        settings = np.zeros(len(features), np.int64)
        for read in self.switches:
            settings = settings * read.variable.values + read(features)
        if self.read.when is not None:
            settings[features[:, self.read.when] == 0] = -1
        return settings

    @cached_property
    def _all(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._needed(np.arange(len(self.density)))

    def _needed(self, emissions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which of `emissions` have this factor, the densities they need, and which has which."""
        density = self.density[emissions]
        columns = np.flatnonzero(density >= 0)
        densities, which = np.unique(density[columns], return_inverse=True)
        return columns.astype(np.uint32), densities, which.astype(np.uint32)


@kernel
def _add(
    scores: np.ndarray,
    frames: np.ndarray,
    columns: np.ndarray,
    densities: np.ndarray,
    which: np.ndarray,
    weight: np.float32,
) -> None:
    for i in range(len(frames)):
        row, own = scores[frames[i]], densities[i]
        for k in range(len(columns)):
            row[columns[k]] += weight * own[which[k]]
