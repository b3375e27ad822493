"""Rejecting speech outside a grammar.

The same scores are searched again through a free loop of syllables or phones. Whatever makes a
recording hard, such as noise or a new voice, lowers both results. Only words that were not said
make the grammar's path fall far behind the loop's.
"""

from dataclasses import replace
from math import inf

import numpy as np

from wfst_asr.io.errors import require
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.models.archive import Model
from wfst_asr.models.cache import per_model
from wfst_asr.models.graphs import own_graph
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.search.decoder import Decoder

DEFAULT_THRESHOLD = 14.6
"""Where the bundled model's two errors are equal, in scripts/benchmarks/rejection.py."""

_LOOP_ACTIVE = 2000


class Rejector:
    def __init__(self, model: Model, threshold: float = DEFAULT_THRESHOLD):
        require(threshold >= 0, "the rejection threshold must not be negative")
        self.threshold = threshold * model.acoustic.scorer.mismatch_scale
        self._loop = _free_loop(model)

    def live_loop(self) -> Decoder:
        """A search of the free loop, for one stream to feed."""
        return Decoder(self._loop.graph, self._loop.config, self._loop.model.subsampling)

    def rejects(self, lattice: Lattice, scores: np.ndarray) -> bool:
        return self.mismatch(lattice, scores) > self.threshold

    def mismatch(self, lattice: Lattice, scores: np.ndarray) -> float:
        """The acoustic cost of the lattice's best path above the loop's, per second of its words.

        It is on the graph's scale, on which different kinds of acoustic model are comparable.
        """
        weights = self._loop.config.weights
        path = best(lattice, weights)
        seconds = sum(word.end - word.start for word in path.words) / FRAMES_PER_SECOND
        if not lattice.complete or not seconds:
            return inf
        free = best(self._loop.search(scores), weights)
        if not free.words:  # The grammar forced words onto silence.
            return inf
        return (path.acoustic_cost - free.acoustic_cost) / weights.lm_weight / seconds


@per_model
def _free_loop(model: Model) -> FirstPass:
    units = _free_units(model)
    loop = model.with_parts(lexicon=units, lm=train_lm([list(units.entries)], order=1))
    search = replace(model.settings.search, lattice_beam=0, max_active=_LOOP_ACTIVE)
    return FirstPass(model.acoustic, own_graph(loop), search)


def _free_units(model: Model) -> Lexicon:
    units = model.language.sounds(model.lexicon)
    return Lexicon({"-".join(unit): [Pronunciation(unit)] for unit in sorted(units)})
