"""The beam search: start, advance by blocks of frames, finish."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.scorer import checked_scores
from wfst_asr.graph.flat import EMISSION_SHIFT, Graph
from wfst_asr.io.errors import InputError, require
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.words import StateLattice, word_lattice
from wfst_asr.search import history, tokens
from wfst_asr.search.tokens import LINK, TOKEN, Pool, Pruning

log = logging.getLogger(__name__)

_POOL_SIZE = 1 << 19
_MAX_POOL_SIZE = 1 << 26
# A state-level lattice may have so many arcs, and so many more for each step. Tens are usual.
_LATTICE_ARCS, _LATTICE_ARCS_A_STEP = 100_000, 300


@dataclass(frozen=True)
class SearchConfig:
    """Beams are on the graph's scale. A lattice beam of 0 keeps only the best path."""

    beam: float = 13.0
    lattice_beam: float = 6.0
    max_active: int = 7000
    min_active: int = 200
    weights: Weights = field(default_factory=Weights)

    def __post_init__(self) -> None:
        require(self.beam > 0, "the beam must be positive")
        require(self.lattice_beam >= 0, "the lattice beam must not be negative")
        require(self.max_active >= 1, "max-active must be at least 1")
        require(self.min_active >= 0, "min-active must not be negative")


class BestPath(NamedTuple):
    """`labels` has the graph's input label for each frame. A path that is not `complete` did not
    reach a final state. The frames that are `fixed` are not a grammar's free speech."""

    words: list[str]
    labels: np.ndarray
    cost: float
    complete: bool
    fixed: np.ndarray | bool = True


class Decoder:
    """Reusable, but for one utterance and one thread at a time. Decoders can share a graph."""

    def __init__(self, graph: Graph, config: SearchConfig | None = None, subsampling: int = 1):
        self.graph, self.config, self.subsampling = graph, config or SearchConfig(), subsampling
        config, weights = self.config, self.config.weights
        self._pruning = Pruning(
            np.float32(config.beam),
            np.float32(config.lattice_beam),
            np.float32(1 / weights.lm_weight),
            np.float32(weights.insertion_penalty),
            min(config.min_active, config.max_active),
            config.max_active,
        )
        self._num_emissions = int(graph.labels.emission.max()) + 1
        self._pool = Pool(
            tokens=np.empty(_POOL_SIZE, TOKEN),
            links=np.empty(_POOL_SIZE, LINK),
            first=np.zeros(2, np.int64),
            num_links=np.zeros(2, np.int64),
            offset=np.zeros(2, np.float32),
            leader=np.zeros(2, np.int64),
            slot=np.zeros(graph.num_states + graph.sites * tokens.SITE_STEP, np.int32),
            queue=np.empty(_POOL_SIZE, np.int32),
            moves=np.empty(_POOL_SIZE, tokens.MOVE),
        )
        self._has_warned = False
        self.start()

    def start(self) -> None:
        self.frames, self._lattice_beam = 0, self.config.lattice_beam
        while not tokens.begin(self.graph.network, self._pool, self._pruning):
            self._grow_pool()

    def advance(self, scores: np.ndarray) -> None:
        """Consume log-likelihoods, frames by emission ids. Block sizes do not affect the result."""
        self._advance(scores, may_prune=True)

    @contextmanager
    def guessing(self, scores: np.ndarray) -> Iterator[None]:
        """Advance by `scores`, and afterwards take them back. The pool only grew meanwhile."""
        frames = self.frames
        if self._pool.first[frames + 1] > len(self._pool.tokens) // 2:
            self._make_room(stuck=False)
        if len(scores):
            self._advance(scores, may_prune=False)
        try:
            yield
        finally:
            self.frames = frames

    def _advance(self, scores: np.ndarray, may_prune: bool) -> None:
        scores = np.require(checked_scores(scores), np.float32, ["C", "W"])
        if scores.shape[1] < self._num_emissions:
            raise InputError(
                f"the graph needs {self._num_emissions} scores a frame, not shape {scores.shape}"
            )
        if self.frames + len(scores) + 2 > len(self._pool.first):
            self._resize(2 * (self.frames + len(scores) + 2), "first num_links offset leader")
        while len(scores):
            done = tokens.advance(
                self.graph.network, self._pool, self._pruning, self.frames, scores
            )
            self.frames, scores = self.frames + done, scores[done:]
            if len(scores) and may_prune:
                self._make_room(stuck=not done)
            elif len(scores):
                self._grow_pool()

    def best_path(self, final: bool = True) -> BestPath:
        """The best path so far. With `final`, one that may end here is preferred."""
        network, (costs, _, complete) = self.graph.network, self._endings(final)
        if not len(costs):
            return BestPath([], np.zeros(0, np.int32), np.inf, False)
        arcs = history.backtrace(self._pool.tokens, self._pool.first[self.frames] + costs.argmin())
        words, labels = network.word[arcs], network.label[arcs]
        cost = costs.min() + self._pool.offset[: self.frames].sum(dtype=float)
        texts = [self.graph.words[word] for word in words[words != 0]]
        path = BestPath(texts, labels[labels != 0], float(cost), complete)
        if not self.graph.sites:
            return path
        joins = (labels == 0) & (network.arcs["info"][arcs] >> EMISSION_SHIFT > 0)
        return path._replace(fixed=np.cumsum(joins)[labels != 0] % 2 == 0)

    def finish(self) -> Lattice:
        """The word lattice. The decoder is then ready for the next utterance."""
        costs, _, complete = self._endings()
        if len(costs):
            while self._prune(costs - costs.min()) > self._most_arcs and self._narrow():
                costs = self._endings(complete)[0]
            states = self._state_lattice(self._endings(complete)[1])
            lattice = word_lattice(
                states, self.graph, self.config.weights, self._lattice_beam, complete
            )
        else:
            lattice = Lattice.empty(self.frames * self.subsampling)
        self.start()
        return lattice

    def decode(self, scores: np.ndarray) -> Lattice:
        self.start()
        self.advance(scores)
        return self.finish()

    def frontier(self) -> np.ndarray:
        return self._pool.tokens[slice(*self._pool.first[self.frames : self.frames + 2])]

    def _endings(self, final: bool = True) -> tuple[np.ndarray, np.ndarray, bool]:
        """Each live token's cost if it ended here, the final cost in that, and if any is final."""
        frontier = self.frontier()
        ending = self.graph.network.final[frontier["state"]]
        complete = final and bool(np.isfinite(ending).any())
        ending = ending if complete else np.zeros_like(ending)
        return frontier["cost"] + ending, ending, complete

    def _prune(self, end_slack: np.ndarray) -> int:
        """Returns how many arcs are left."""
        history.prune(self._pool, self.frames, end_slack, float(min(self._lattice_beam, 1e30)))
        return self._pool.first[self.frames + 1] + self._pool.num_links[self.frames]

    @property
    def _most_arcs(self) -> int:
        return _LATTICE_ARCS + _LATTICE_ARCS_A_STEP * self.frames

    def _narrow(self) -> bool:
        """Narrow this utterance's lattice beam, if that is still possible. The best path stays."""
        if self._lattice_beam == self.config.lattice_beam > 0 and not self._has_warned:
            self._has_warned = True
            log.warning(
                "a lattice grew too large, so its beam was narrowed; is the LM weight (%g) far "
                "above the model's own, or the lattice beam (%g) too wide?",
                self.config.weights.lm_weight,
                self.config.lattice_beam,
            )
        beam = self._lattice_beam
        self._lattice_beam = 0.75 * min(beam, 30) if beam > 0.1 else 0
        return beam > 0

    def _make_room(self, stuck: bool) -> None:
        # Any live token may yet win, so none counts as behind, and far more arcs must be allowed.
        none_behind = np.zeros(len(self.frontier()), np.float32)
        while self._prune(none_behind) > 10 * self._most_arcs and self._narrow():
            pass
        used = max(self._pool.first[self.frames + 1], self._pool.num_links[self.frames])
        if stuck or used > len(self._pool.tokens) // 3:
            self._grow_pool()

    def _grow_pool(self) -> None:
        size = 2 * len(self._pool.tokens)
        require(size <= _MAX_POOL_SIZE, "the search outgrew its memory limit; narrow the beams")
        self._resize(size, "tokens links queue moves")

    def _resize(self, size: int, names: str) -> None:
        arrays = {name: np.resize(getattr(self._pool, name), size) for name in names.split()}
        self._pool = self._pool._replace(**arrays)

    def _state_lattice(self, ending: np.ndarray) -> StateLattice:
        network, first = self.graph.network, self._pool.first[: self.frames + 2]
        source, target, arc, acoustic = history.ways_in(
            network, self._pool, self._pruning, self.frames
        )
        # Arcs from the last frame's tokens to one final node carry the final costs.
        zeros = np.zeros(len(ending), np.int64)
        frame = np.append(np.repeat(np.arange(self.frames + 1), np.diff(first)), self.frames)
        return StateLattice(
            np.append(source, first[-2] + np.arange(len(ending))),
            np.append(target, zeros + first[-1]),
            np.append(network.label[arc], zeros),
            np.append(network.word[arc], zeros),
            np.append(network.arcs["cost"][arc], ending).astype(float),
            np.append(acoustic, zeros),
            frame * self.subsampling,
        )
