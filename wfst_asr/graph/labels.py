"""What a decoding graph's input labels stand for."""

from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from wfst_asr.acoustic.units import Units

if TYPE_CHECKING:
    from wfst_asr.graph.arrays import FstArrays


class Labels(NamedTuple):
    """Columns indexed by input label. Label 0 is epsilon; every other one consumes a frame."""

    emission: np.ndarray
    phone: np.ndarray
    starts_phone: np.ndarray
    starts_word: np.ndarray
    cost: np.ndarray  # the scaled transition cost, which the graph's arcs include

    @classmethod
    def of_transitions(
        cls,
        units: Units,
        transition: np.ndarray,
        emission: np.ndarray,
        starts_word: np.ndarray,
        exits: np.ndarray,
    ) -> Self:
        flat, real = units.transitions, transition >= 0
        phone = flat.phone[transition]
        leaving = np.where(exits, flat.final[flat.first_state[phone] + flat.target[transition]], 0)
        cost = np.where(real, units.transition_scale * (flat.cost[transition] + leaving), 0)
        starts_phone = real & (flat.source[transition] == 0)
        return cls(emission.copy(), phone, starts_phone, starts_word > 0, cost.astype(np.float32))

    @classmethod
    def of_emissions(cls, emission: np.ndarray, starts_word: np.ndarray) -> Self:
        """For a graph that knows no phones. Each word is then one segment of phone 1."""
        ones = np.ones(len(emission), np.int32)
        starts = starts_word.astype(bool)
        return cls(emission.astype(np.int32), ones, starts, starts, np.zeros(len(ones), np.float32))

    def with_emissions(self, fst: "FstArrays") -> "FstArrays":
        """With input labels that are emission ids plus one, as Kaldi's decoders read them."""
        return fst._replace(ilabel=np.append(0, self.emission[1:] + 1).astype(np.int32)[fst.ilabel])
