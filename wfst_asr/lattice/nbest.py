"""The best paths of a lattice."""

import heapq
from collections.abc import Iterator, Sequence
from itertools import count, islice
from typing import Any

import numpy as np

from wfst_asr.chinese.text import has_han
from wfst_asr.graph.flat import first_arcs
from wfst_asr.io.errors import require
from wfst_asr.lattice.hypothesis import Hypothesis, Weights
from wfst_asr.lattice.lattice import Lattice

MAX_NBEST = 10_000


def check_size(n: int) -> None:
    require(1 <= n <= MAX_NBEST, f"an N-best list holds from 1 to {MAX_NBEST:,} entries, not {n}")


def best(lattice: Lattice, weights: Weights) -> Hypothesis:
    return lattice.hypothesis(next(best_paths(lattice, weights)))


def nbest(lattice: Lattice, weights: Weights, n: int) -> list[Hypothesis]:
    """Up to `n` distinct texts, best first."""
    check_size(n)
    return [lattice.hypothesis(path) for path in islice(best_paths(lattice, weights), n)]


def path_of(lattice: Lattice, weights: Weights, words: Sequence[str]) -> list[int] | None:
    """The arcs of the best path that has just these words, if there is one."""
    costs, first = lattice.totals(weights), first_arcs(lattice.source, lattice.num_states)
    ids = {text: index for index, text in enumerate(lattice.words)}
    wanted = [ids.get(text, -1) for text in words]
    # A state, the words that it took to get there, the cost, and the arcs as a linked list.
    agenda: list[tuple[int, int, float, Any]] = [(0, 0, 0.0, ())]
    last, path = None, []
    while agenda:
        state, done, cost, trail = heapq.heappop(agenda)
        if (state, done) == (lattice.num_states - 1, len(wanted)):
            while trail:
                arc, trail = trail
                path.append(arc)
            return path[::-1]
        if (state, done) != last:
            last, offered = (state, done), lattice.word[first[state] : first[state + 1]]
            for place, word in enumerate(offered.tolist(), first[state]):
                if not word or [word] == wanted[done : done + 1]:
                    after = lattice.target[place], done + bool(word)
                    heapq.heappush(agenda, (*after, cost + costs[place], (place, trail)))
    return None


def best_paths(lattice: Lattice, weights: Weights) -> Iterator[list[int]]:
    """The arcs of each text's best path, best first. How Chinese is split into words is no part
    of its text.

    Every path is an earlier one up to some state, the next-best arc from there, then the best way
    on; so each path found adds only as many candidates as it has arcs.
    """
    costs, final = lattice.totals(weights), lattice.num_states - 1
    _, backward = lattice.distances(costs)
    detours = costs + backward[lattice.target] - backward[lattice.source]
    first = first_arcs(lattice.source, final + 1)
    # Most callers want only the best path, which needs no sorting.
    path, state = [], 0
    while state != final:
        path.append(int(first[state] + detours[first[state] : first[state + 1]].argmin()))
        state = lattice.target[path[-1]]
    yield path

    spellings = [word if has_han(word) else f" {word} " for word in lattice.words]
    spellings[0] = ""
    pieces, targets = [spellings[word] for word in lattice.word.tolist()], lattice.target.tolist()
    best_text, reached = "".join(pieces[arc] for arc in path), set()
    ranked = np.lexsort((detours, lattice.source))
    detours = detours[ranked]
    ties = count()
    agenda: list[tuple[float, int, list[int], int, int]] = [(0.0, next(ties), [], 0, 0)]
    while agenda:
        excess, _, earlier, shared, choice = heapq.heappop(agenda)
        path = earlier[:shared]
        text = "".join(pieces[arc] for arc in path)
        while True:
            arc = int(ranked[choice])
            if choice + 1 < first[lattice.source[arc] + 1]:
                cost = excess + detours[choice + 1] - detours[choice]
                heapq.heappush(agenda, (cost, next(ties), path, len(path), choice + 1))
            path.append(arc)
            text += pieces[arc]
            # A better path has come here with the same text, so all that could follow is known.
            if (targets[arc], text) in reached:
                break
            reached.add((targets[arc], text))
            if targets[arc] == final:
                if text != best_text:
                    yield list(path)
                break
            choice = first[targets[arc]]
