"""A search for a list of phrases that runs beside the best path, through the same scores.

A phrase may start at any frame. Its tokens compete with what the best path paid for the same
frames, so no phrase needs to share a sound, or a word boundary, with that path.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.units import Units
from wfst_asr.graph.flat import EMISSION_SHIFT, Network
from wfst_asr.graph.slots.composition import Composition, by_source
from wfst_asr.graph.slots.spell import Arcs, WordTree, spelled
from wfst_asr.runtime.jit import inline, kernel, widen
from wfst_asr.search.alignment.realign import Readings

_MAX_ACTIVE = 3000
_TOKEN = np.dtype([("state", np.int32), ("cost", np.float32), ("start", np.int32)])


class Sighting(NamedTuple):
    """`excess` is how much more the phrase costs than the best path, from `start` to `end`."""

    excess: float
    phrase: int
    start: int
    end: int


class SideSearch:
    """A phrase is its words' readings and a cost. Silence stands in for what follows it."""

    def __init__(self, units: Units, phrases: Sequence[tuple[Sequence[Readings], float]]):
        ids: dict[Readings, int] = {(): 0}  # Words that sound alike share their states.
        tree, first_end = WordTree.of(
            [([ids.setdefault(word, len(ids)) for word in words], cost) for words, cost in phrases]
        )
        empty, ends = Composition.empty(units), first_end + np.arange(len(phrases))
        finals = ends + len(ends)
        tree = tree._replace(
            target=np.where(tree.target < 0, first_end + ~tree.target, tree.target)
        )
        arcs = Arcs.joined([tree, Arcs.of(ends, finals, empty.end_label, 0, 0)])
        arcs, states = spelled(units, arcs, list(ids).__getitem__, finals[-1] + 1)
        # A phrase starts in the context of the best path's phone, where no right one is awaited.
        seeds = (
            np.arange(len(units.phones)) * empty.end_label * (units.tying.context == (True, False))
        )
        composed = empty.extended(*by_source(arcs, 0, states), seeds).frozen()
        self._roots = composed.state_of(seeds)
        self._network = composed.network
        self._phrase = np.full(len(composed.network.final), -1, np.int32)
        self._phrase[composed.state_of(finals * composed.contexts)] = np.arange(len(phrases))
        self.nbytes = sum(array.nbytes for array in (*self._network, self._phrase))

    def find(
        self, costs: np.ndarray, phones: np.ndarray, beam: float, limit: float
    ) -> list[Sighting]:
        """Those with an excess below `limit`, best first.

        By frame, `costs` are each emission's less what the best path paid, and `phones` its own.
        """
        costs, roots = np.ascontiguousarray(costs, np.float32), self._roots[np.append(0, phones)]
        found = _search(self._network, self._phrase, costs, roots, beam, limit)
        return sorted(map(Sighting._make, found))


@kernel
def _search(
    network: Network,
    phrase: np.ndarray,
    costs: np.ndarray,
    roots: np.ndarray,
    beam: float,
    limit: float,
) -> list[tuple[float, int, int, int]]:
    first, arcs, size = network.first, network.arcs, len(phrase)
    found = [(0.0, 0, 0, 0)][:0]
    tokens, before = np.empty(size, _TOKEN), np.empty(size, _TOKEN)
    place = np.zeros(size, np.int32)  # by state: its token, if that token's state agrees
    count = 0
    for frame in range(len(costs) + 1):
        count = _offer(tokens, place, count, roots[frame], 0.0, frame)
        # One sweep: a token that improves after its turn passes nothing on, which the trial mends.
        at = 0
        while at < count:
            state, cost, start = tokens[at].state, tokens[at].cost, tokens[at].start
            if phrase[state] >= 0 and cost < limit:
                found.append((float(cost), widen(phrase[state]), widen(start), frame))
            for a in range(first[2 * state + 1], first[2 * state + 2]):
                if cost + arcs[a].cost < beam:
                    count = _offer(tokens, place, count, arcs[a].target, cost + arcs[a].cost, start)
            at += 1
        if frame == len(costs):
            break
        cutoff = beam if count <= _MAX_ACTIVE else _cost_at_rank(tokens[:count], _MAX_ACTIVE)
        tokens, before, active, count = before, tokens, count, 0
        for at in range(active):
            state, cost, start = before[at].state, before[at].cost, before[at].start
            if cost < cutoff or start == frame:
                for a in range(first[2 * state], first[2 * state + 1]):
                    new = cost + arcs[a].cost + costs[frame, arcs[a].info >> EMISSION_SHIFT]
                    if new < beam:
                        count = _offer(tokens, place, count, arcs[a].target, new, start)
    return found


@inline
def _offer(
    tokens: np.ndarray, place: np.ndarray, count: int, state: int, cost: float, start: int
) -> int:
    """Keep a token if it is the best in its state. Returns how many there are now."""
    at = widen(place[state])
    is_new = at >= count or tokens[at].state != state
    at = count if is_new else at
    if is_new or cost < tokens[at].cost:
        place[state], tokens[at].state, tokens[at].cost, tokens[at].start = at, state, cost, start
    return count + is_new


@kernel
def _cost_at_rank(tokens: np.ndarray, rank: int) -> float:
    """Roughly, by halving."""
    low = high = float(tokens[0].cost)
    for at in range(len(tokens)):
        low, high = min(low, tokens[at].cost), max(high, tokens[at].cost)
    for _ in range(8):
        middle, below = (low + high) / 2, 0
        for at in range(len(tokens)):
            below += tokens[at].cost < middle
        low, high = (middle, high) if below < rank else (low, middle)
    return high
