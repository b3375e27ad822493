"""One path through a lattice, and the interface of whatever rescores it."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any, NamedTuple, Protocol

import numpy as np

from wfst_asr.io.errors import require

FRAMES_PER_SECOND = 100
"""Times count 10 ms feature frames, whatever rate the scorer runs at."""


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


@dataclass(frozen=True)
class Weights:
    """How the costs of a path add up. Totals, and so beams, are on the graph's scale."""

    lm_weight: float = 12.0
    insertion_penalty: float = 0.0
    tone_weight: float = 0.0

    def __post_init__(self) -> None:
        require(0 < self.lm_weight < np.inf, "the LM weight must be positive")
        require(isfinite(self.insertion_penalty), "the insertion penalty must be a number")
        require(0 <= self.tone_weight < np.inf, "the tone weight must not be negative")

    def total(self, graph: Any, acoustic: Any, tone: Any, words: Any) -> Any:
        """Works on numbers and on arrays alike."""
        weighted = acoustic / self.lm_weight + self.tone_weight * tone
        return graph + weighted + self.insertion_penalty * words


@dataclass(frozen=True)
class Hypothesis:
    """Costs are unscaled negative natural logs.

    `fixed_cost` is the part of `graph_cost` that does not come from the language model:
    transitions, pronunciations and silences.
    """

    words: tuple[Word, ...]
    graph_cost: float = 0.0
    acoustic_cost: float = 0.0
    fixed_cost: float = 0.0
    tone_cost: float = 0.0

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
    def costs(self, hypotheses: Sequence[Hypothesis], samples: np.ndarray) -> np.ndarray:
        """One cost for each hypothesis of the utterance whose 16 kHz audio is `samples`."""
        ...
