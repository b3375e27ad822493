"""Blending a recurrent language model into the costs that an n-gram model gave.

A network's histories never meet again, so each lattice state keeps only that of the best path into
it. The lattice keeps its shape, and the work grows with its arcs, not with its paths.
"""

from dataclasses import dataclass

import numpy as np

from wfst_asr.lattice.hypothesis import NEURAL, Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best
from wfst_asr.lm.lstm import LstmLm
from wfst_asr.rescore.histories import Histories
from wfst_asr.rescore.rescorer import Rescorer
from wfst_asr.rescore.walk import walk


@dataclass(frozen=True, eq=False)
class NeuralRescorer(Rescorer):
    """A word's cost moves by `share` of the way from the n-gram's to the network's.

    The network has read less than the n-gram model, and none of a user's own words. So a word's
    cost rises by at most `max_rise`, and if the best total rises by over `max_mean_rise` a
    character, the sentence is not of its kind and the n-gram's costs stand.
    """

    name, needs_audio, judges_language = NEURAL, False, True

    lm: LstmLm
    share: float = 0.5
    max_rise: float = 1.5
    max_mean_rise: float = 0.15
    beam: float = 6.0

    def rescore(self, lattice: Lattice, sound: object, weights: Weights) -> Lattice:
        """`lattice` comes from `LmRescorer`, so that each arc has its own word's n-gram cost."""
        lattice = lattice.without_costs([self.name])
        totals, old = lattice.totals(weights), lattice.lm_cost

        def price(arcs: np.ndarray, costs: np.ndarray) -> np.ndarray:
            return totals[arcs] + self._change(old[arcs], costs)

        lattice, costs = walk(lattice, Histories(self.lm, lattice), price)
        changes, plain = self._change(lattice.lm_cost, costs), weights.having(self.name, 1)
        before, after = best(lattice, plain), best(lattice.with_costs(self.name, changes), plain)
        rise = after.total(plain) - before.total(plain)
        is_of_its_kind = rise <= self.max_mean_rise * (len("".join(after.tokens)) + 1)
        return lattice.with_costs(self.name, changes * is_of_its_kind, weights.of(self.name))

    def _change(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        return np.minimum(self.share * (new - old), self.max_rise)
