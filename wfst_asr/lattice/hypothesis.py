"""One path through a lattice, its costs, and the weights that add them up."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import isfinite
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from wfst_asr.io.errors import require

FRAMES_PER_SECOND = 100
"""Times count 10 ms feature frames, whatever rate the scorer runs at."""

NGRAM, NEURAL, TONE = "ngram", "neural", "tone"
"""The names of the rescorers that `Costs.lm_cost` and `Costs.tone_cost` report."""

_GRID = 2.0**16  # Adding this rounds to 1e-11, so that equal totals tie however they were summed.

Cost = TypeVar("Cost", float, np.ndarray)


class Phone(NamedTuple):
    name: str
    start: int
    end: int


class Word(NamedTuple):
    """`start` and `end` leave out the silence around the word; so do `phones`.

    Only the words of a call, whose speakers were recognised apart, have a `channel`.
    """

    text: str
    start: int
    end: int
    phones: tuple[Phone, ...] = ()
    confidence: float = 1.0
    channel: int | None = None

    @property
    def start_seconds(self) -> float:
        return self.start / FRAMES_PER_SECOND

    @property
    def end_seconds(self) -> float:
        return self.end / FRAMES_PER_SECOND


@dataclass(frozen=True)
class Weights:
    """How the costs of a path add up. Totals, and so beams, are on the graph's scale.

    `rescorers` pairs the names of the second pass's members with their weights. Read and change
    those with `of` and `having`, which know that one of them is stored as `tone_weight`.
    """

    lm_weight: float = 12.0
    insertion_penalty: float = 0.0
    tone_weight: float = 0.0
    rescorers: tuple[tuple[str, float], ...] = ()

    def __post_init__(self) -> None:
        require(0 < self.lm_weight < np.inf, "the LM weight must be positive")
        require(isfinite(self.insertion_penalty), "the insertion penalty must be a number")
        require(0 <= self.tone_weight < np.inf, "the tone weight must not be negative")
        object.__setattr__(self, "rescorers", tuple(sorted(dict(self.rescorers).items())))
        for name, weight in self.rescorers:
            require(0 <= weight < np.inf, f"the weight of {name} must not be negative")

    def over(self, earlier: "Weights") -> "Weights":
        """With the `earlier` weights of the rescorers that these do not name."""
        return replace(self, rescorers=(*earlier.rescorers, *self.rescorers))

    def of(self, name: str, default: float = 1.0) -> float:
        """A rescorer's weight."""
        return self.tone_weight if name == TONE else dict(self.rescorers).get(name, default)

    def having(self, name: str, weight: float) -> "Weights":
        """A copy with another weight for one rescorer."""
        if name == TONE:
            return replace(self, tone_weight=weight)
        return replace(self, rescorers=(*self.rescorers, (name, weight)))

    def total(self, graph: Any, acoustic: Any, words: Any) -> Any:
        """Works on numbers and on arrays alike."""
        return graph + acoustic / self.lm_weight + self.insertion_penalty * words


class Costs(Generic[Cost]):
    """Of a path, or of each arc of a lattice: unweighted negative natural logs, kept apart.

    The first pass gives three: its language model's, the acoustic model's, and the fixed cost of
    transitions, pronunciations and silences. `costs` has each rescorer's, by name. `weights` are
    those of the pass that came last.
    """

    first_lm_cost: Cost
    acoustic_cost: Cost
    fixed_cost: Cost
    costs: Mapping[str, Cost]
    weights: Weights

    @property
    def lm_cost(self) -> Cost:
        """The first pass's, as the larger models have changed it."""
        return self.first_lm_cost + self.costs.get(NGRAM, 0.0) + self.costs.get(NEURAL, 0.0)

    @property
    def tone_cost(self) -> Cost:
        return self.costs.get(TONE, abs(0 * self.fixed_cost))

    @property
    def graph_cost(self) -> Cost:
        """All but the acoustic and tone costs, under its own weights."""
        return self.weighted(self.weights.having(TONE, 0))

    def weighted(self, weights: Weights) -> Cost:
        """All but the acoustic cost. A rescorer that `weights` do not name keeps its weight."""
        cost = self.first_lm_cost + self.fixed_cost
        for name, own in self.costs.items():
            cost += weights.of(name, self.weights.of(name)) * own
        return cost

    def _total(self, weights: Weights, words: Any) -> Cost:
        return weights.total(self.weighted(weights), self.acoustic_cost, words) + _GRID - _GRID


@dataclass(frozen=True)
class Hypothesis(Costs[float]):
    """A rescorer that is given hypotheses finds their utterance's `id` in them."""

    words: tuple[Word, ...]
    first_lm_cost: float = 0.0
    acoustic_cost: float = 0.0
    fixed_cost: float = 0.0
    costs: Mapping[str, float] = field(default_factory=dict, hash=False)
    weights: Weights = Weights()
    id: str = ""

    @property
    def tokens(self) -> list[str]:
        return [word.text for word in self.words]

    def total(self, weights: Weights | None = None) -> float:
        return float(self._total(weights or self.weights, len(self.words)))
