"""Unit topologies: the small state-level FST of one acoustic unit."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from wfst_asr.io.archive import Settings
from wfst_asr.io.errors import require


class Arc(NamedTuple):
    """Consumes one frame. The tying turns `slot` into an emission id for each phonetic context."""

    source: int
    target: int
    slot: int
    cost: float


@dataclass(frozen=True)
class Topology:
    """State 0 is the entry: nothing returns to it, so leaving it marks the start of a unit.

    Costs are negative natural logs. `final[state]` is the cost of ending the unit there,
    infinite where that is not allowed.
    """

    arcs: tuple[Arc, ...]
    final: tuple[float, ...]

    def __post_init__(self) -> None:
        states = len(self.final)
        require(
            all(0 <= arc.source < states and 0 < arc.target < states for arc in self.arcs),
            "a topology's arcs must join its states and never return to state 0",
        )
        require(
            math.isinf(self.final[0]) and any(map(math.isfinite, self.final)),
            "a topology must be able to end, and only after at least one frame",
        )

    @property
    def num_slots(self) -> int:
        return 1 + max(arc.slot for arc in self.arcs)

    def with_costs(self, arc_costs: list[float], final: list[float]) -> Self:
        arcs = (arc._replace(cost=cost) for arc, cost in zip(self.arcs, arc_costs, strict=True))
        return replace(self, arcs=tuple(arcs), final=tuple(final))

    def to_settings(self) -> Settings:
        final = [cost if math.isfinite(cost) else None for cost in self.final]
        return {"arcs": [list(arc) for arc in self.arcs], "final": final}

    @classmethod
    def from_settings(cls, settings: Settings) -> Self:
        final = (math.inf if cost is None else cost for cost in settings["final"])
        return cls(tuple(Arc(*arc) for arc in settings["arcs"]), tuple(final))


def left_to_right(num_states: int = 3, stay: float = 0.75) -> Topology:
    """The usual HMM. FST state k + 1 means that HMM state k emitted the last frame."""
    loop, leave = -math.log(stay), -math.log(1 - stay)
    arcs = []
    for state in range(num_states):
        arcs.append(Arc(state, state + 1, state, leave if state else 0.0))
        arcs.append(Arc(state + 1, state + 1, state, loop))
    return Topology(tuple(arcs), (math.inf,) * num_states + (leave,))


def first_and_rest() -> Topology:
    """For low frame rates: one frame is enough, and any further ones share a second slot."""
    arcs = (Arc(0, 1, 0, 0.0), Arc(1, 1, 1, 0.0))
    return Topology(arcs, (math.inf, 0.0))
