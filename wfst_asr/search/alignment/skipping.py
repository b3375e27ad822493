"""Viterbi through a transcript that may be left after any word, and rejoined at any later one.

Costs count from those of the garbage that fills a gap, so a path's cost stands still while it is
outside the text. All such paths then come down to one number for each position in the text: the
cheapest way to have left it there or earlier. A token is pruned against the number for its own
position rather than against the best token, so a wrong jump ahead does not lose the right path.

Scores are read once, in order. Only the starts of phones on live paths are remembered.
"""

from typing import NamedTuple, Self

import numpy as np

from wfst_asr.acoustic.units import Units
from wfst_asr.graph.transcript import TranscriptGraph
from wfst_asr.runtime.jit import kernel

LEAVES = -1
"""In place of an arc, where a path leaves the text."""

GARBAGE = -1
"""In place of an emission id, in a word of unknown sound."""

# A path that jumps to a later copy of a passage leads until it runs out of text. So the search
# also follows those that would lead if each word that they have passed cost so many nats.
_WORD_PRICES = (1e-6, 0.3, 1.0, 2.0, 4.0, 7.0)
_BEHIND, _AHEAD, _WORDS_A_SECOND = 10, 40, 4  # the words around them that are always tried
_LOST = 0.5  # seconds of speech in which no path gains on garbage
_ROOM = 1 << 17  # records
_STEP, _TOKENS, _RECORDS = range(3)


class WordPositions(NamedTuple):
    """For each word of a graph: the positions in the text before and after it, and whether the
    text can be joined and left there."""

    before: np.ndarray
    after: np.ndarray
    can_join: np.ndarray
    can_leave: np.ndarray


class _GapArcs(NamedTuple):
    """Position p is joined by the arcs `entry[first_entry[p]:first_entry[p + 1]]`."""

    first_entry: np.ndarray
    entry: np.ndarray
    starts_phone: np.ndarray  # by arc
    position: np.ndarray  # by state
    exit_position: np.ndarray
    exit_cost: np.ndarray

    @classmethod
    def of(cls, graph: TranscriptGraph, units: Units, places: WordPositions, length: int) -> Self:
        """The text is joined and left by the graph's own ways out of silence and into it."""
        states = len(graph.final)
        source = np.repeat(np.arange(states), np.diff(graph.first))
        word = np.full(states, -1)
        word[graph.target] = graph.word
        before, after, can_join, can_leave = (np.append(column, 0) for column in places)

        entry = np.flatnonzero((word[source] < 0) & (can_join[graph.word] > 0))
        entry = entry[np.argsort(graph.cost[entry], kind="stable")]
        ways = np.column_stack([before[graph.word], graph.target, graph.transition])[entry]
        ways, cheapest = np.unique(ways, axis=0, return_index=True)
        first_entry = np.searchsorted(ways[:, 0], np.arange(length + 2))

        exits = np.flatnonzero((graph.word < 0) & (can_leave[word[source]] > 0))
        exit_cost = np.full(states, np.inf)
        np.minimum.at(exit_cost, source[exits], graph.cost[exits])
        starts_phone = units.transitions.source[graph.transition] == 0
        position = np.maximum.accumulate(before[word])
        return cls(first_entry, entry[cheapest], starts_phone, position, after[word], exit_cost)


class Steps(NamedTuple):
    """The costs for a piece of audio. `scale` weighs the scores and the graph's own costs."""

    scores: np.ndarray
    scale: float
    garbage: np.ndarray  # of a step in a gap, from which all others count
    unknown: np.ndarray  # of a step in an unknown word
    gap_penalty: np.ndarray  # of leaving or joining the text
    far: np.ndarray  # whether the text may be joined anywhere, once the best path is lost
    speech: np.ndarray  # seconds


class Records(NamedTuple):
    """Each says that a path took `arc` at `step`, having cost so much until then."""

    previous: np.ndarray
    step: np.ndarray
    arc: np.ndarray
    cost: np.ndarray


class _Paths(NamedTuple):
    counts: np.ndarray
    state: np.ndarray  # by token
    cost: np.ndarray
    record: np.ndarray
    outside: np.ndarray  # by position; it never rises
    outside_record: np.ndarray


class SkippingSearch:
    """`edge` is the cost of a gap at either end of the audio. Tokens may fall `slack` behind the
    paths outside the text at their position, and `beam` behind the best."""

    def __init__(
        self,
        graph: TranscriptGraph,
        units: Units,
        places: WordPositions,
        length: int,
        edge: float,
        slack: float,
        beam: float,
    ):
        self._graph, self._gap_arcs = graph, _GapArcs.of(graph, units, places, length)
        self._edge, self._slack, self._beam, self._scale = edge, slack, beam, 1.0
        states = len(graph.final)
        self._paths = _Paths(
            np.array([0, 1, 1]),
            np.zeros(states, np.int32),
            np.zeros(states),
            np.full(states, -1, np.int32),
            np.full(length + 1, float(edge)),
            np.zeros(length + 1, np.int32),
        )
        previous, step, arc = (np.full(1, value, np.int32) for value in (-1, 0, LEAVES))
        self._records = Records(previous, step, arc, np.zeros(1))

    def advance(self, steps: Steps) -> None:
        """Trying every word of a long text is dear, so a piece is first tried with those nearby."""
        self._scale, outside = steps.scale, self._paths.outside
        if self._edge == np.inf:
            self._run(steps._replace(far=np.zeros_like(steps.far)), np.arange(0), self._beam)
            return
        near = np.zeros(len(outside), bool)
        fronts = [(outside + price * np.arange(len(outside))).argmin() for price in _WORD_PRICES]
        for front in fronts:
            reach = _AHEAD + int(_WORDS_A_SECOND * steps.speech.sum())
            near[max(front - _BEHIND, 0) : front + reach] = True
        limits = np.flatnonzero(near), self._beam + float(outside[min(fronts)] - outside[-1])
        if not near.all():
            # Records are only appended to, or else copied, so they need no copy here.
            before = _Paths(*(array.copy() for array in self._paths)), self._records
            best = self._run(steps._replace(far=np.zeros_like(steps.far)), *limits)
            gains = np.diff(np.minimum.accumulate(best), prepend=np.inf) < 0
            if np.bincount(np.cumsum(gains), steps.speech).max() <= _LOST:
                return
            self._paths, self._records = before
        self._run(steps, *limits)

    def _run(self, steps: Steps, near: np.ndarray, beam: float) -> np.ndarray:
        """The text can always be joined at the positions `near`. Returns each step's best cost."""
        done, best = 0, np.empty(len(steps.scores))
        while True:
            given = (self._graph, self._gap_arcs, self._paths, self._records, steps, near, best)
            if (done := _advance(*given, done, self._slack, beam)) == len(best):
                return best
            self._make_room()

    def best_path(self) -> Records | None:
        """In order of time. It ends with a record of leaving, after the last step."""
        paths, records = self._paths, self._records
        live = slice(paths.counts[_TOKENS])
        ends = paths.cost[live] + self._scale * self._graph.final[paths.state[live]]
        ends = np.append(ends, paths.outside[-1] + self._edge)
        if ends.min() == np.inf:
            return None
        record = np.append(paths.record[live], paths.outside_record[-1])[ends.argmin()]
        chain = []
        while record >= 0:
            chain.append(record)
            record = records.previous[record]
        last = (-1, paths.counts[_STEP], LEAVES, ends.min())
        columns = zip(records, last, strict=True)
        return Records(*(np.append(column[chain[::-1]], value) for column, value in columns))

    def _make_room(self) -> None:
        """Forget the records of paths that have died."""
        paths, records = self._paths, self._records
        roots = (paths.record[: paths.counts[_TOKENS]], paths.outside_record)
        kept = _ancestors(records.previous[: paths.counts[_RECORDS]], np.concatenate(roots))
        renumbered = np.append(np.cumsum(kept) - 1, -1)
        count = paths.counts[_RECORDS] = kept.sum()
        room = max(count, 4 * len(paths.state), _ROOM)
        self._records = Records(*(np.pad(old[: len(kept)][kept], (0, room)) for old in records))
        for pointers in (*roots, self._records.previous[:count]):
            pointers[:] = renumbered[pointers]


@kernel
def _ancestors(previous: np.ndarray, roots: np.ndarray) -> np.ndarray:
    kept = np.zeros(len(previous), np.bool_)
    for record in roots:
        while record >= 0 and not kept[record]:
            kept[record], record = True, previous[record]
    return kept


@kernel
def _advance(
    graph: TranscriptGraph,
    gap_arcs: _GapArcs,
    paths: _Paths,
    records: Records,
    steps: Steps,
    near: np.ndarray,
    best_costs: np.ndarray,
    first: int,
    slack: float,
    beam: float,
) -> int:
    """From step `first` until the records might not fit. Returns the step that is next."""
    counts, state, cost, record, outside, outside_record = paths
    previous, record_step, record_arc, record_cost = records
    scores, scale, garbage, unknown, gap_penalty, far, _ = steps
    first_arc, target, arc_cost, emission = graph.first, graph.target, graph.cost, graph.emission
    first_entry, entry, starts_phone, position, exit_position, exit_cost = gap_arcs
    step, tokens, used = counts
    states = len(state)
    reached, cost_before = np.full(states, np.inf), np.empty(states)
    touched, came_by = np.empty(states, np.int32), np.empty(states, np.int32)
    record_before = np.empty(states, np.int32)

    t = first
    while t < len(scores) and used + 2 * states <= len(previous):
        count, best = 0, outside[-1]
        # First the tokens move on, and then the paths outside the text try to join it.
        for source in range(tokens + (len(outside) if far[t] else len(near))):
            joins = source >= tokens
            if joins:
                at = source - tokens if far[t] else near[source - tokens]
                so_far, last = outside[at] + gap_penalty[t], outside_record[at]
                begin, end = first_entry[at], first_entry[at + 1]
            else:
                so_far, last = cost[source], record[source]
                begin, end = first_arc[state[source]], first_arc[state[source] + 1]
            for index in range(begin, end):
                arc = entry[index] if joins else index
                new, to = so_far - garbage[t], target[arc]
                if emission[arc] == GARBAGE:
                    new += unknown[t]
                else:
                    new += scale * (arc_cost[arc] - scores[t, emission[arc]])
                if new < reached[to] and new <= outside[position[to]] + slack:
                    if reached[to] == np.inf:
                        touched[count], count = to, count + 1
                    reached[to], came_by[to], best = new, arc, min(best, new)
                    cost_before[to], record_before[to] = so_far, last

        tokens = 0
        for to in touched[:count]:
            new, last = reached[to], record_before[to]
            reached[to] = np.inf
            if new > best + beam:
                continue
            if starts_phone[came_by[to]]:
                previous[used], record_step[used] = last, step
                record_arc[used], record_cost[used] = came_by[to], cost_before[to]
                last, used = used, used + 1
            state[tokens], cost[tokens], record[tokens] = to, new, last
            tokens += 1
            left, at = new + scale * exit_cost[to] + gap_penalty[t], exit_position[to]
            if left < outside[at]:
                previous[used], record_step[used] = last, step + 1
                record_arc[used], record_cost[used] = LEAVES, new
                while at < len(outside) and left < outside[at]:
                    outside[at], outside_record[at] = left, used
                    at += 1
                used += 1
        best_costs[t] = best
        t, step = t + 1, step + 1
    counts[_STEP], counts[_TOKENS], counts[_RECORDS] = step, tokens, used
    return t
