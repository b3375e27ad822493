"""One path through a lattice, and the interface of whatever rescores it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isfinite
from typing import Any, NamedTuple, Protocol

import numpy as np

from wfst_asr.io.errors import require

FRAMES_PER_SECOND = 100
"""Times count 10 ms feature frames, whatever rate the scorer runs at."""

TONE = "tone"
"""The tone rescorer's name. Its costs and its weight have fields of their own."""


class Phone(NamedTuple):
    name: str
    start: int
    end: int


class Word(NamedTuple):
    """`start` and `end` leave out the silence around the word; so do `phones`."""

    text: str
    start: int
    end: int
    phones: tuple[Phone, ...] = ()
    confidence: float = 1.0

    @property
    def start_seconds(self) -> float:
        return self.start / FRAMES_PER_SECOND

    @property
    def end_seconds(self) -> float:
        return self.end / FRAMES_PER_SECOND


@dataclass(frozen=True)
class Weights:
    """How the costs of a path add up. Totals, and so beams, are on the graph's scale.

    `rescorers` pairs the names of the second pass's members with their weights.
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

    def of(self, name: str, default: float = 1.0) -> float:
        """A rescorer's weight."""
        return self.tone_weight if name == TONE else dict(self.rescorers).get(name, default)

    def having(self, name: str, weight: float) -> "Weights":
        """A copy with another weight for one rescorer."""
        if name == TONE:
            return replace(self, tone_weight=weight)
        return replace(self, rescorers=(*self.rescorers, (name, weight)))

    def total(self, graph: Any, acoustic: Any, tone: Any, words: Any) -> Any:
        """Works on numbers and on arrays alike."""
        weighted = acoustic / self.lm_weight + self.tone_weight * tone
        return graph + weighted + self.insertion_penalty * words


@dataclass(frozen=True)
class Hypothesis:
    """Costs are unscaled negative natural logs.

    `fixed_cost` is the part of `graph_cost` that does not come from the language model:
    transitions, pronunciations, silences, and what rescorers have added. `costs` are the
    rescorers' own, by name and before weighting; `graph_cost` already counts them.
    """

    words: tuple[Word, ...]
    graph_cost: float = 0.0
    acoustic_cost: float = 0.0
    fixed_cost: float = 0.0
    tone_cost: float = 0.0
    costs: Mapping[str, float] = field(default_factory=dict, compare=False)

    @property
    def tokens(self) -> list[str]:
        return [word.text for word in self.words]

    @property
    def lm_cost(self) -> float:
        return self.graph_cost - self.fixed_cost

    def total(self, weights: Weights) -> float:
        costs = (self.graph_cost, self.acoustic_cost, self.tone_cost, len(self.words))
        return float(weights.total(*costs))


class Rescorer(Protocol):
    """The least that a rescorer can be. `rescore.rescorer` has the full interface."""

    def costs(self, hypotheses: Sequence[Hypothesis], samples: np.ndarray) -> np.ndarray:
        """One cost for each hypothesis of the utterance whose 16 kHz audio is `samples`."""
        ...
