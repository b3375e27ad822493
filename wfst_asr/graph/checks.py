"""What must hold of a stored graph before the search may index it."""

from collections.abc import Iterable

import numpy as np

from wfst_asr.graph.labels import Labels
from wfst_asr.io.checks import (
    check_array,
    check_indices,
    check_number,
    check_range,
    has_cycle,
)
from wfst_asr.io.errors import require

_MOST_COST = 1e7  # Sums of larger ones lose all precision, or overflow.
_MOST_EMISSIONS = 2**30
_BLOCK = 1 << 15  # arcs, which stay in cache while each of their fields is read


def check_pronunciation_costs(costs: Iterable[float]) -> None:
    for cost in costs:
        check_number(cost, "cost of a pronunciation", -_MOST_COST, _MOST_COST)


def check_labels(labels: Labels, phones: int) -> None:
    size = len(labels.emission)
    check_array(labels.emission, "emission ids", "i", size)
    check_range(labels.emission[1:], "emission ids", 0, _MOST_EMISSIONS)
    check_indices(labels.phone, "phone numbers", phones, size)
    for flags in (labels.starts_phone, labels.starts_word):
        check_array(flags, "labels", "b", size)
    check_array(labels.cost, "labels", "f", size)
    check_range(labels.cost, "transition costs", -_MOST_COST, _MOST_COST)


def check_states(first: np.ndarray, final: np.ndarray, arcs: int) -> None:
    require(len(final), "it has no states")
    require((first.dtype, final.dtype) == (np.uint32, np.float32), "its states have the wrong type")
    check_array(final, "final costs", "f", None)
    check_array(first, "states", "u", 2 * len(final) + 1)
    is_in_order = first[0] == 0 and first[-1] == arcs and (first[:-1] <= first[1:]).all()
    require(is_in_order, "its states' arcs are out of range")
    _check_costs(final)


def check_arcs(arcs: np.ndarray, states: int, emissions: int, emission_shift: int) -> None:
    check_array(arcs, "arcs", "V", None)
    for start in range(0, len(arcs), _BLOCK):
        block = arcs[start : start + _BLOCK]
        require(block["target"].max() < states, "its arcs' targets are out of range")
        highest = block["info"].max() >> emission_shift
        require(highest < emissions, "its emission ids are out of range")
        _check_costs(block["cost"].copy())


def _check_costs(costs: np.ndarray) -> None:
    """Plus infinity is allowed, and means never."""
    too_high = costs.max() >= _MOST_COST and ((costs >= _MOST_COST) & (costs != np.inf)).any()
    require(costs.min() > -_MOST_COST and not too_high, "its costs are out of range")


def check_epsilons(first: np.ndarray, arcs: np.ndarray, label: np.ndarray) -> None:
    """The arcs with label 0 are those that the states list as epsilons, and form no cycle."""
    states = np.flatnonzero(first[2::2] != first[1::2])
    starts = first[2 * states + 1].astype(np.int64)
    counts = first[2 * states + 2] - starts
    listed = np.arange(counts.sum()) + np.repeat(starts - np.cumsum(counts) + counts, counts)
    agree = np.count_nonzero(label) == len(label) - len(listed) and not label[listed].any()
    require(agree, "its epsilon arcs are mislabelled")
    source, target = np.repeat(states, counts), arcs["target"][listed]
    require(not has_cycle(source, target, len(first) // 2), "it has a cycle of epsilons")
