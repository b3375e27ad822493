"""The part of a decoding graph that spells a given text, with the graph's own costs."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pynini
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from wfst_asr.graph.arrays import FstArrays, to_arrays, to_fst
from wfst_asr.graph.flat import Graph, first_arcs, flatten

WordArc = tuple[int, int, int]
"""Where in a text a word starts and ends, and the word's number in the graph."""


def with_only(graph: Graph, words: Collection[int]) -> Graph | None:
    """The paths that use no other words, if there are any. It is far smaller, so that it can be
    restricted further many times over."""
    fst, allowed = graph.to_arrays(), np.zeros(len(graph.words), bool)
    allowed[[0, *words]] = True
    arcs, size = np.flatnonzero(allowed[fst.olabel]), graph.num_states
    finals = np.flatnonzero(np.isfinite(fst.final))
    forward = _reached(fst.source[arcs], fst.target[arcs], 0, size)
    arcs, finals = arcs[forward[fst.source[arcs]]], finals[forward[finals]]
    # Backwards, from one more state that follows all the final ones.
    source = np.append(fst.target[arcs], np.full(len(finals), size))
    useful = _reached(source, np.append(fst.source[arcs], finals), size, size + 1)[:size]
    arcs, number = arcs[useful[fst.target[arcs]]], np.cumsum(useful) - 1
    ends = number[fst.source[arcs]], number[fst.target[arcs]]
    kept = FstArrays(0, fst.final[useful], *ends, *(column[arcs] for column in fst[4:]))
    return _like(graph, kept) if useful[0] else None


def spelling(graph: Graph, arcs: Sequence[WordArc], length: int) -> Graph | None:
    """The paths whose words lead from place 0 of a text to place `length`, if there are any."""
    source, target, word = np.array(arcs, np.int32).reshape(-1, 3).T
    final = np.full(np.append(source, target).max(initial=length) + 1, np.inf)
    final[length] = 0
    text = to_fst(FstArrays(0, final, source, target, word, word, np.zeros(len(word))))
    both = pynini.compose(to_fst(graph.to_arrays()), text.arcsort("ilabel"))
    return _like(graph, to_arrays(both)) if both.num_states() else None


def _like(graph: Graph, fst: FstArrays) -> Graph:
    return replace(graph, network=flatten(fst, graph.labels, graph.words).network)


def _reached(source: np.ndarray, target: np.ndarray, start: int, size: int) -> np.ndarray:
    ends = target[np.argsort(source, kind="stable")].astype(np.int32)
    first = first_arcs(source, size).astype(np.int32)
    matrix = csr_array((np.ones(len(ends)), ends, first), (size, size))
    reached = np.zeros(size, bool)
    reached[breadth_first_order(matrix, start, return_predecessors=False)] = True
    return reached
