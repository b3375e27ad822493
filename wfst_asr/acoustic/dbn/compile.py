"""From a template to a unit topology.

Each reachable value of the forward interface is a state. To find a state's arcs, the variables of
one step are assigned in turn, and each is forgotten once nothing left depends on it: variable
elimination that visits only what can occur. The partial assignments form a small circuit whose
edges are table entries. Run forwards, it gives the arcs' probabilities; run backwards, it shares
the arcs' counts among the entries for EM.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.dbn.template import Node, Template, Variable
from wfst_asr.acoustic.topology import Arc, Topology
from wfst_asr.io.errors import InputError

MAX_STATES = 256
MAX_EDGES = 100_000
CERTAIN = -1  # in place of a table entry, on an edge of probability 1


class Factor(NamedTuple):
    """One observed variable's part of an emission."""

    parents: tuple[int, ...]  # their values, with 0 for any that the scorer reads off the frame
    value: int  # what the observation must be for this arc to be taken, or -1 for anything


Slot = tuple[Factor, ...]
"""A factor for each of `Template.observed`."""


class Partial(NamedTuple):
    """What the rest of a step needs to know about the variables assigned so far."""

    known: tuple[tuple[Node, int], ...]
    slot: Slot


@dataclass(frozen=True, eq=False)
class Network:
    """A compiled template. It holds for any tables that keep the template's zeros.

    All the hidden variables' tables lie end to end in one vector of parameters, and the methods
    take a row of those for each unit.
    """

    template: Template
    spans: dict[str, slice]  # of the parameters, by label
    states: list[tuple[int, ...]]  # values of the interface; state 0, the entry, has none
    slots: list[Slot]
    arcs: list[tuple[int, int, int]]  # source, target, slot
    edges: list[tuple[int, int, int]]  # from, to, parameter; point 0 is the root
    assignments: list[tuple[str, int]]  # by edge: a variable's label and the value that it takes
    outputs: list[int]  # the circuit's point for each arc, and then for each state's exit

    @property
    def tables(self) -> list[Variable]:
        """The variables that own a span of the parameters."""
        return [v for v in self.template.variables if not v.observe and not v.same_as]

    def tree_states(self) -> list[int]:
        """The HMM state of each slot, by the first observation that has a `tree_state`."""
        for index, variable in enumerate(self.template.observed):
            if variable.tree_state is not None:
                return [int(variable.tree_state[slot[index].parents]) for slot in self.slots]
        return [0] * len(self.slots)

    def initial_parameters(self) -> np.ndarray:
        return np.concatenate([variable.table.ravel() for variable in self.tables])

    def topologies(self, parameters: np.ndarray, summed: bool = False) -> list[Topology]:
        """Eliminate by maximum for the search, or by sum for training."""
        with np.errstate(divide="ignore"):
            costs = 0.0 - np.log(self._forward(parameters, summed)[self.outputs])
        count = len(self.arcs)
        return [
            Topology(
                tuple(Arc(*arc, cost) for arc, cost in zip(self.arcs, row[:count], strict=True)),
                tuple(row[count:]),
            )
            for row in costs.T.tolist()
        ]

    def expected_counts(self, parameters: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """How often each entry was used, given how often each arc and then each exit was."""
        forward, weights = self._forward(parameters, summed=True), _by_entry(parameters)
        flow, used = np.zeros_like(forward), np.zeros_like(weights)
        np.add.at(flow, self.outputs, counts.T)
        for start, end, entry in reversed(self.edges):
            share = flow[end] * forward[start] * weights[entry] / forward[end]
            flow[start] += share
            used[entry] += share
        return used[:CERTAIN].T

    def hidden_values(self, parameters: np.ndarray) -> list[dict[str, int]]:
        """For each arc, the likeliest values of the chunk's hidden variables, by label.

        `parameters` is one unit's row.
        """
        forward, weights = self._forward(parameters[None], summed=False)[:, 0], [*parameters, 1.0]
        hidden = {variable.label for variable in self.template.chunk if not variable.observe}
        values: dict[int, dict[str, int]] = {0: {}}
        for (start, end, entry), (label, value) in zip(self.edges, self.assignments, strict=True):
            if forward[start] * weights[entry] == forward[end]:
                values.setdefault(end, values[start] | ({label: value} if label in hidden else {}))
        return [values[point] for point in self.outputs[: len(self.arcs)]]

    def _forward(self, parameters: np.ndarray, summed: bool) -> np.ndarray:
        combine, weights = np.add if summed else np.maximum, _by_entry(parameters)
        # No edge reaches the spare last point, which stands for the exits that do not exist.
        forward = np.zeros((len(self.edges) + 2, len(parameters)))
        forward[0] = 1
        for start, end, entry in self.edges:
            forward[end] = combine(forward[end], forward[start] * weights[entry])
        return forward


def _by_entry(parameters: np.ndarray) -> np.ndarray:
    return np.vstack([parameters.T, np.ones(len(parameters))])


def compile_template(template: Template) -> Network:
    circuit = _Circuit(template)
    states: dict[tuple[int, ...] | None, int] = {None: 0}
    slots: dict[Slot, int] = {}
    arcs, arc_points, exit_points = [], [], []
    queue = list(states)
    for source, values in enumerate(queue):
        exit_points.append(circuit.exit_from(values))
        for (known, slot), point in circuit.step_from(values).items():
            target = tuple(dict(known)[variable.node] for variable in template.interface)
            if target not in states:
                states[target] = len(states)
                queue.append(target)
            arcs.append((source, states[target], slots.setdefault(slot, len(slots))))
            arc_points.append(point)
        if len(states) - 1 > MAX_STATES:
            raise _too_many_states(template)
    if max(exit_points) < 0:
        end = next(variable for variable in template.epilogue if variable.name == "end")
        raise template.error(end, "can never be 1, so the unit cannot end")
    return Network(
        template,
        circuit.spans,
        [values or () for values in states],
        list(slots),
        arcs,
        circuit.edges,
        circuit.assignments,
        arc_points + exit_points,
    )


def _interface_size(template: Template) -> int:
    return math.prod(variable.values for variable in template.interface)


def _too_many_states(template: Template, why: str = "and too many are reachable") -> InputError:
    sizes = " x ".join(f"{v.name} ({v.values})" for v in template.interface)
    return InputError(
        f"has a forward interface of {_interface_size(template):,} values, {sizes}, {why}: "
        f"the limit is {MAX_STATES} states",
        template.source,
    )


class _Circuit:
    """Grows the circuit. Edges are added in topological order."""

    def __init__(self, template: Template):
        self.template = template
        self.edges: list[tuple[int, int, int]] = []
        self.assignments: list[tuple[str, int]] = []
        self.spans: dict[str, slice] = {}
        size = 0
        for variable in template.variables:
            if not variable.observe and not variable.same_as:
                self.spans[variable.label] = slice(size, size := size + variable.table.size)
        self.spans |= {v.label: self.spans[v.same_as] for v in template.variables if v.same_as}

    def step_from(self, state: tuple[int, ...] | None) -> dict[Partial, int]:
        """The ways to emit one more frame. The entry has no epilogue to pass, but the prologue."""
        template = self.template
        before = template.prologue if state is None else template.epilogue
        keep = {variable.node for variable in template.interface}
        return self._eliminate(state, before + template.chunk, keep, end=0)

    def exit_from(self, state: tuple[int, ...] | None) -> int:
        """The point that holds the probability of ending, or -1."""
        if state is None:
            return -1
        return max(self._eliminate(state, self.template.epilogue, set(), 1).values(), default=-1)

    def _eliminate(
        self,
        state: tuple[int, ...] | None,
        variables: Sequence[Variable],
        keep: set[Node],
        end: int,
    ) -> dict[Partial, int]:
        last = [Node(variable.name, "last") for variable in self.template.interface]
        layer = {Partial(tuple(zip(last, state or (), strict=False)), ()): 0}
        for index, variable in enumerate(variables):
            needed = keep.union(*(later.parent_nodes for later in variables[index + 1 :]))
            following: dict[Partial, int] = {}
            for (pairs, slot), point in layer.items():
                known = dict(pairs)
                for value, entry, factors in self._choices(variable, known):
                    if variable.label == "epilogue.end" and value != end:
                        continue
                    kept = (p for p in (*pairs, (variable.node, value)) if p[0] in needed)
                    partial = Partial(tuple(kept), slot + factors)
                    reached = following.setdefault(partial, len(self.edges) + 1)
                    self.edges.append((point, reached, entry))
                    self.assignments.append((variable.label, value))
                self._check_size(variable)
            layer = following
        return layer

    def _choices(self, variable: Variable, known: dict[Node, int]) -> list[tuple[int, int, Slot]]:
        """Each value that `variable` can take, with its table entry and its emission factor."""
        parents = tuple(known[node] for node in variable.parent_nodes)
        if variable.tree_state is not None and variable.tree_state[parents] < 0:
            raise self._undefined(variable, "has a tree_state other than 0, 1 or 2", parents)
        if variable.values and not variable.table[parents].any():
            raise self._undefined(variable, "has no possible value", parents)
        if variable.node in self.template.switches:
            return [(0, CERTAIN, (Factor(parents, -1),))]
        if variable.observe:
            return [(v, CERTAIN, (Factor(parents, v),)) for v in range(variable.values)]
        row = self.spans[variable.label].start
        row += int(np.ravel_multi_index((*parents, 0), variable.table.shape))
        return [(v, row + v, ()) for v in np.flatnonzero(variable.table[parents]).tolist()]

    def _undefined(self, variable: Variable, problem: str, parents: tuple[int, ...]) -> InputError:
        given = ", ".join(f"{p} = {v}" for p, v in zip(variable.parents, parents, strict=True))
        return self.template.error(variable, f"{problem} when {given}" if given else problem)

    def _check_size(self, variable: Variable) -> None:
        if len(self.edges) <= MAX_EDGES:
            return
        if _interface_size(self.template) > MAX_STATES:
            raise _too_many_states(self.template, "and too many ways to reach them")
        problem = f"takes the elimination past its limit of {MAX_EDGES:,} steps"
        raise self.template.error(variable, problem)
