"""The forward algorithm over a spotting graph: how likely it is that a chain ends at each step.

Each step is divided by the loop's total. So a node's mass is a posterior, nothing grows with time,
and a stream can run for ever.
"""

from typing import NamedTuple

import numpy as np

from wfst_asr.graph.spotting import SpottingGraph
from wfst_asr.io.errors import require
from wfst_asr.runtime.jit import kernel, vector_kernel

_NOTHING = 1e-20
_LEAST_IN_LOOP = 1e-9
_HINDSIGHT = 50  # steps. What follows later has no say.
_LOWEST_SCORE = -40.0  # below a step's best; so that some path always survives


class Ending(NamedTuple):
    """A chain may have taken the steps from `start` up to `end`."""

    chain: int
    start: float
    end: int
    posterior: float


class ChainSearch:
    """For one stream of scores. Endings less likely than their chain's `floor` are left out."""

    def __init__(self, graph: SpottingGraph, floors: np.ndarray, acoustic_scale: float):
        self._graph, self._floors, self._scale = graph, floors, np.float32(acoustic_scale)
        self._columns = int(graph.emitting.emission.max()) + 1
        self._mass, self._age = np.zeros((2, len(graph.silent.first) - 1))
        self._mass[0], self.steps = 1.0, 0
        _spread(graph, self._mass, self._age)

    def advance(self, scores: np.ndarray, hindsight: bool = False) -> list[Ending]:
        """A posterior is the chance of being in the chain's last phone, given the scores so far.

        With `hindsight`, it is the chance of leaving that phone, given the next `scores` too.
        """
        if not len(scores):
            return []
        require(scores.shape[1] >= self._columns, f"the model needs {self._columns} scores a step")
        scaled = self._scale * (scores - scores.max(axis=1, keepdims=True))
        likelihoods = np.exp(np.fmax(scaled, np.float32(_LOWEST_SCORE)))
        graph, done = self._graph, self.steps
        found = _forward(graph, likelihoods, self._floors, self._mass, self._age)
        self.steps += len(scores)
        chain, step, age, posterior = found.T
        chain, step = chain.astype(int), step.astype(int)
        if hindsight and len(found):
            onward = _backward(graph, likelihoods[step[0] : step[-1] + _HINDSIGHT])
            posterior = posterior * onward[step - step[0], graph.rejoins[chain]]
        kept, end = posterior >= self._floors[chain], done + step + 1
        columns = (column[kept].tolist() for column in (chain, end - age, end, posterior))
        return list(map(Ending, *columns))


@vector_kernel
def _spread(graph: SpottingGraph, mass: np.ndarray, age: np.ndarray) -> None:
    """Follow the silent arcs. `age` is a node's mass times the mean steps it spent in its chain."""
    first, target, weight, _ = graph.silent
    for node in graph.order:
        own, own_age = mass[node], age[node] * (node >= graph.num_loop)
        if own > _NOTHING:
            for arc in range(first[node], first[node + 1]):
                mass[target[arc]] += own * weight[arc]
                age[target[arc]] += own_age * weight[arc]
    entering = np.zeros(len(graph.entries), np.float32)
    for junction in range(len(graph.to_entries)):
        if mass[junction] > _LEAST_IN_LOOP:
            share = np.float32(mass[junction])
            for column in range(len(entering)):
                entering[column] += share * graph.to_entries[junction, column]
    for column, entry in enumerate(graph.entries):
        mass[entry] += entering[column]


@kernel
def _forward(
    graph: SpottingGraph,
    likelihoods: np.ndarray,
    floors: np.ndarray,
    mass: np.ndarray,
    age: np.ndarray,
) -> np.ndarray:
    """Rows of chain, step, age and posterior. `likelihoods` are left divided by the totals."""
    first, target, weight, emission = graph.emitting
    new, new_age = np.zeros_like(mass), np.zeros_like(age)
    rows = [0.0][:0]
    for step in range(len(likelihoods)):
        for node in range(len(mass)):
            own = mass[node]
            if own > _NOTHING:
                older = own + (age[node] if node >= graph.num_loop else 0.0)
                for arc in range(first[node], first[node + 1]):
                    factor = weight[arc] * likelihoods[step, emission[arc]]
                    new[target[arc]] += own * factor
                    new_age[target[arc]] += older * factor
        scale = 1 / new[: graph.num_loop].sum()
        likelihoods[step] *= scale
        for node in range(len(mass)):
            mass[node], age[node] = new[node] * scale, new_age[node] * scale
            new[node] = new_age[node] = 0.0
        _spread(graph, mass, age)
        for chain, end in enumerate(graph.ends):
            if mass[end] >= floors[chain]:
                rows.append(float(chain))
                rows.append(float(step))
                rows.append(age[end] / mass[end])
                rows.append(mass[end])
    return np.array(rows).reshape(-1, 4)


@vector_kernel
def _backward(graph: SpottingGraph, likelihoods: np.ndarray) -> np.ndarray:
    """For each step and junction of the loop, how well the later steps follow from there."""
    emitting, silent, loop = graph.emitting, graph.silent, graph.num_loop
    onward = np.ones((len(likelihoods), len(graph.to_entries)))
    order = graph.order[graph.order < loop][::-1]
    later, rest = np.ones(loop), np.zeros(len(silent.first) - 1)  # It stays 0 in the chains.
    for step in range(len(likelihoods) - 1, 0, -1):
        for node in range(loop):
            total = 0.0
            for arc in range(emitting.first[node], emitting.first[node + 1]):
                if emitting.target[arc] < loop:
                    factor = emitting.weight[arc] * likelihoods[step, emitting.emission[arc]]
                    total += factor * later[emitting.target[arc]]
            rest[node] = total
        entered = rest[graph.entries].astype(np.float32)
        for junction in range(len(graph.to_entries)):
            ahead = np.float32(0)
            for column in range(len(entered)):
                ahead += graph.to_entries[junction, column] * entered[column]
            rest[junction] += ahead
        for node in order:
            total = 0.0
            for arc in range(silent.first[node], silent.first[node + 1]):
                total += silent.weight[arc] * rest[silent.target[arc]]
            rest[node] += total
        later[:] = rest[:loop]
        onward[step - 1] = rest[: len(graph.to_entries)]
    return onward
