"""Lattice-free MMI (Povey et al., 2016) for units with the `first_and_rest` topology.

The objective is the log of the score of the transcript's paths over that of all phone strings
under a bigram model. Both sums are the same forward-backward on different graphs.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.units import Units
from wfst_asr.runtime.jit import vector_kernel

_FOREVER = 1 << 30


class PhoneGraph(NamedTuple):
    """A phone is entered from a junction, emits `first` once and `rest` any number of times, and
    leaves into its own junction. It may be occupied from step `earliest` to before `latest`.

    Paths begin at the last junction, and end with the probabilities `final`.
    """

    first: np.ndarray
    rest: np.ndarray
    junction: np.ndarray
    earliest: np.ndarray
    latest: np.ndarray
    arc_junction: np.ndarray
    arc_phone: np.ndarray
    arc_probability: np.ndarray
    final: np.ndarray


def phone_emissions(units: Units, phones: np.ndarray) -> np.ndarray:
    """The two emission ids of each phone of an utterance."""
    return units.tying.emissions(np.append(0, phones[:-1]), phones, 0 * phones).astype(np.int64)


def numerator(emissions: np.ndarray, bounds: np.ndarray, tolerance: int) -> PhoneGraph:
    """The aligned phones, whose boundaries may each move by `tolerance` steps."""
    place = np.arange(len(emissions))
    final = np.zeros(len(place) + 1)
    final[-2] = 1
    times = (bounds[:-1] - tolerance, bounds[1:] + tolerance)
    arcs = ((place - 1) % len(final), place, np.ones(len(place)))
    return PhoneGraph(emissions[:, 0].copy(), emissions[:, 1].copy(), place, *times, *arcs, final)


def denominator(units: Units, strings: Iterable[np.ndarray], smoothing: float = 0.0) -> PhoneGraph:
    """The bigram model of `strings`. Each junction is a phone, and the last is the edge."""
    edge = len(units.phones)
    counts = np.full((edge + 1, edge + 1), smoothing / edge)
    for phones in strings:
        np.add.at(counts, (np.append(edge, phones), np.append(phones, edge)), 1)
    bigram = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-9)
    left, centre = np.nonzero(bigram[:, :edge])
    # By diagonals, so that an arc seldom waits for the one before to add to the same sum.
    order = np.argsort(left - centre, kind="stable")
    left, centre = left[order], centre[order]
    emissions = units.tying.emissions(left % edge, centre, 0 * centre)
    kinds, kind = np.unique(np.column_stack([emissions, centre]), axis=0, return_inverse=True)
    first, rest, junction = (column.copy() for column in kinds.T)
    times = (0 * first, np.full(len(first), _FOREVER))
    arcs = (left, kind.ravel(), bigram[left, centre])
    return PhoneGraph(first, rest, junction, *times, *arcs, bigram[:, edge].copy())


@vector_kernel
def forward_backward(graph: PhoneGraph, likelihoods: np.ndarray, posteriors: np.ndarray) -> float:
    """The log of the sum over paths. Each step's emission posteriors are added to `posteriors`."""
    first, rest, junction, earliest, latest, arc_junction, arc_phone, probability, final = graph
    steps, phones = len(likelihoods), len(first)
    entered, stayed = np.zeros((steps, phones)), np.zeros((steps, phones))
    scales, inside, waiting = np.ones(steps), np.zeros(phones), np.zeros(len(final))
    waiting[-1] = 1
    for t in range(steps):
        row, entering, total = likelihoods[t], entered[t], 0.0
        for arc in range(len(probability)):
            entering[np.uint64(arc_phone[arc])] += (
                waiting[np.uint64(arc_junction[arc])] * probability[arc]
            )
        for p in range(phones):
            allowed = earliest[p] <= t < latest[p]
            entering[p] *= row[np.uint64(first[p])] * allowed
            stayed[t, p] = inside[p] * row[np.uint64(rest[p])] * allowed
            total += entering[p] + stayed[t, p]
        scales[t] = 1 / total
        waiting[:] = 0
        for p in range(phones):
            inside[p] = (entering[p] + stayed[t, p]) * scales[t]
            waiting[np.uint64(junction[p])] += inside[p]

    ending = np.sum(waiting * final)
    leaving, staying, entry = final / ending, np.zeros(phones), np.zeros(phones)
    for t in range(steps - 1, -1, -1):
        row = likelihoods[t]
        for p in range(phones):
            onward = (staying[p] + leaving[np.uint64(junction[p])]) * scales[t]
            onward *= earliest[p] <= t < latest[p]
            posteriors[t, np.uint64(first[p])] += entered[t, p] * onward
            posteriors[t, np.uint64(rest[p])] += stayed[t, p] * onward
            staying[p] = onward * row[np.uint64(rest[p])]
            entry[p] = onward * row[np.uint64(first[p])]
        leaving[:] = 0
        for arc in range(len(probability)):
            leaving[np.uint64(arc_junction[arc])] += (
                entry[np.uint64(arc_phone[arc])] * probability[arc]
            )
    return np.log(ending) - np.sum(np.log(scales))
