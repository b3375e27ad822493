"""A model's phones, their topologies and their tying: all that a graph depends on."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from wfst_asr.acoustic.scorer import Tying
from wfst_asr.acoustic.topology import Topology
from wfst_asr.io.archive import pack_unsealed
from wfst_asr.io.checks import MAX_COST, check_array, check_number, check_range, check_texts
from wfst_asr.io.errors import require

SILENCE = "SIL"
SILENCE_COST = float(np.log(2))
"""Before and after every word, silence and no silence are equally likely."""


def word_unit(word: str) -> str:
    """A whole word's name as a phone. The marks keep it from passing for silence or a tone."""
    return f"w_{word.lower()}_"


class Transitions(NamedTuple):
    """The topologies of all phones, end to end. States keep their numbers within the phone."""

    first_arc: np.ndarray  # by phone, and one past the last
    first_state: np.ndarray
    phone: np.ndarray  # by arc
    source: np.ndarray
    target: np.ndarray
    slot: np.ndarray
    cost: np.ndarray
    final: np.ndarray  # by state


@dataclass(frozen=True, eq=False)
class Units:
    """Phone 0 is silence.

    `transition_scale` weighs the topologies' costs in a decoding graph; it should be close to
    the acoustic scale. `counts` are the uses of each arc, then of each state as an exit, in the
    order of `transitions`.
    """

    phones: tuple[str, ...]
    topologies: tuple[Topology, ...]
    tying: Tying
    transition_scale: float = 0.1
    counts: np.ndarray | None = None

    def __post_init__(self) -> None:
        require(self.phones[:1] == (SILENCE,), f"the first phone must be {SILENCE}")
        require(len(self.phones) == len(self.topologies), "every phone needs one topology")

    @cached_property
    def phone_ids(self) -> dict[str, int]:
        return {phone: index for index, phone in enumerate(self.phones)}

    @cached_property
    def uses_places(self) -> bool:
        """Whether a phone's emissions depend on its place in the word."""
        return self.tying.uses_places

    def emissions(
        self, left: np.ndarray, centre: np.ndarray, right: np.ndarray, place: np.ndarray
    ) -> np.ndarray:
        """The tying's rows of emission ids. `place` is as `tree.place_in_word` gives it."""
        return self.tying.emissions(left, centre, right, place if self.uses_places else None)

    @cached_property
    def transitions(self) -> Transitions:
        arcs = np.array([(p, *arc) for p, unit in enumerate(self.topologies) for arc in unit.arcs])
        phone, source, target, slot = (arcs[:, column].astype(np.int32) for column in range(4))
        first_arc = np.cumsum([0, *(len(unit.arcs) for unit in self.topologies)])
        first_state = np.cumsum([0, *(len(unit.final) for unit in self.topologies)])
        final = np.concatenate([unit.final for unit in self.topologies])
        cost = arcs[:, 4].copy()
        return Transitions(first_arc, first_state, phone, source, target, slot, cost, final)

    @cached_property
    def fingerprint(self) -> str:
        """Identifies the phones, the tying and the topologies' shapes, but not their costs."""
        settings, arrays = self.tying.to_stored()
        flat = self.transitions
        shapes = np.concatenate([*flat[2:6], np.isfinite(flat.final)]).astype("<i4")
        settings = {"phones": self.phones, "tying": settings}
        data = pack_unsealed("units", 1, settings, {**arrays, "topologies": shapes})
        return hashlib.sha256(data).hexdigest()[:16]

    def check(self, emissions: int) -> None:
        check_texts(self.phones, "phones")
        check_number(self.transition_scale, "transition scale", 0, MAX_COST)
        for topology in self.topologies:
            require(topology.arcs, "one of its phones has no arcs")
            is_whole = all(isinstance(number, int) for arc in topology.arcs for number in arc[:3])
            require(is_whole, "its topologies are malformed")
        flat = self.transitions
        for costs in (flat.cost, flat.final):
            check_range(costs[costs != np.inf], "transition costs", -MAX_COST, MAX_COST)
        if self.counts is not None:
            check_array(self.counts, "transition counts", "fiu", len(flat.cost) + len(flat.final))
        rows = self.tying.checked_rows(len(self.phones), emissions)
        check_range(flat.slot, "topologies' slots", 0, rows.shape[1])
        check_range(rows[flat.phone, flat.slot], "emission ids", 0, emissions)

    def reestimate(self, counts: np.ndarray, floor: float = 0.01) -> Self:
        """Maximum-likelihood transitions. States that were never left keep theirs."""
        flat = self.transitions
        costs = np.concatenate([flat.cost, flat.final])
        leaving = flat.first_state[flat.phone] + flat.source
        state = np.concatenate([leaving, np.arange(len(flat.final))])
        totals = np.bincount(state, counts)[state]
        update = (totals > 0) & np.isfinite(costs)
        costs[update] = -np.log(np.maximum(counts[update] / totals[update], floor))
        arc_costs = np.split(costs[: len(leaving)], flat.first_arc[1:-1])
        finals = np.split(costs[len(leaving) :], flat.first_state[1:-1])
        topologies = tuple(
            unit.with_costs(arcs.tolist(), final.tolist())
            for unit, arcs, final in zip(self.topologies, arc_costs, finals, strict=True)
        )
        return replace(self, topologies=topologies, counts=counts)
