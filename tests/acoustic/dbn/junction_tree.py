"""Potentials whose entries are tokens, and max-product over a junction tree of them."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.dbn.template import Node


class Token(NamedTuple):
    """A log-likelihood and, if it is an extended token, the words that led to it."""

    score: float
    path: tuple[str, ...] | None = None


ZERO = Token(-np.inf)


class Potential(NamedTuple):
    """A token for each joint value of `nodes`."""

    nodes: tuple[Node, ...]
    tokens: dict[tuple[int, ...], Token]


def from_scores(nodes: Sequence[Node], scores: np.ndarray) -> Potential:
    """Basic tokens, from an array with an axis per node."""
    return Potential(tuple(nodes), {at: Token(float(s)) for at, s in np.ndenumerate(scores)})


def marginalise(potential: Potential, nodes: Sequence[Node]) -> Potential:
    """The paper's Algorithm 3: each value of `nodes` keeps the best token that agrees with it."""
    axes = [potential.nodes.index(node) for node in nodes]
    best: dict[tuple[int, ...], Token] = {}
    for values, token in potential.tokens.items():
        at = tuple(values[axis] for axis in axes)
        if token.score > best.setdefault(at, ZERO).score:
            best[at] = token
    return Potential(tuple(nodes), best)


def multiply(factor: Potential, into: Potential) -> None:
    """Algorithm 4: scores multiply, and an extended token hands on its path."""
    axes = [into.nodes.index(node) for node in factor.nodes]
    for values, token in into.tokens.items():
        other = factor.tokens[tuple(values[axis] for axis in axes)]
        path = token.path if other.path is None else other.path
        into.tokens[values] = Token(token.score + other.score, path)


class JunctionTree:
    """A tree of cliques, in which each of `families` lies within one clique."""

    def __init__(self, sizes: Mapping[Node, int], families: Iterable[Sequence[Node]]):
        self.sizes = sizes
        self.cliques = _triangulate(sizes, families)

    def collect_evidence(self, factors: Iterable[Potential], onto: Sequence[Node]) -> Potential:
        """The best product of `factors` for each value of `onto`, which must be a family."""
        potentials = [
            from_scores(sorted(clique), np.zeros([self.sizes[node] for node in sorted(clique)]))
            for clique in self.cliques
        ]
        for factor in factors:
            multiply(factor, potentials[self._holding(factor.nodes)])
        root = self._holding(onto)
        for child, parent in reversed(self._branches(root)):
            separator = sorted(self.cliques[child] & self.cliques[parent])
            multiply(marginalise(potentials[child], separator), potentials[parent])
        return marginalise(potentials[root], onto)

    def _holding(self, nodes: Sequence[Node]) -> int:
        return next(i for i, clique in enumerate(self.cliques) if clique.issuperset(nodes))

    def _branches(self, root: int) -> list[tuple[int, int]]:
        """(child, parent) from the root outwards: the spanning tree with the largest separators."""
        joined, branches = [root], []
        while len(joined) < len(self.cliques):
            pairs = ((c, p) for c in range(len(self.cliques)) if c not in joined for p in joined)
            branch = max(pairs, key=lambda pair: len(self.cliques[pair[0]] & self.cliques[pair[1]]))
            branches.append(branch)
            joined.append(branch[0])
        return branches


def _triangulate(nodes: Iterable[Node], families: Iterable[Sequence[Node]]) -> list[set[Node]]:
    """The maximal cliques that come of eliminating the moral graph, fewest neighbours first."""
    neighbours: dict[Node, set[Node]] = {node: set() for node in nodes}

    def connect(group: Iterable[Node]) -> None:
        for one, other in combinations(group, 2):
            neighbours[one].add(other)
            neighbours[other].add(one)

    for family in families:
        connect(family)
    cliques: list[set[Node]] = []
    while neighbours:
        node = min(neighbours, key=lambda candidate: len(neighbours[candidate]))
        around = neighbours.pop(node)
        for other in around:
            neighbours[other].remove(node)
        connect(around)
        if not any(clique >= around | {node} for clique in cliques):
            cliques.append(around | {node})
    return cliques
