"""Rescoring with larger language models and a tone model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from wfst_asr.lattice.hypothesis import Hypothesis, Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lm.ngram import NgramScorer
from wfst_asr.models.archive import Model
from wfst_asr.rescore.lstm import NeuralRescorer
from wfst_asr.rescore.ngram import LmRescorer

if TYPE_CHECKING:
    from wfst_asr.rescore.tone import ToneRescorer


@dataclass(frozen=True, eq=False)
class SecondPass:
    """With a `tone_beam`, only paths that close to the best after the LM get their tones scored.

    `neural` comes last, and needs `lm`.
    """

    weights: Weights
    lm: LmRescorer | None = None
    tone: "ToneRescorer | None" = None
    tone_beam: float | None = None
    neural: NeuralRescorer | None = None

    @classmethod
    def of(cls, model: Model, lm: NgramScorer | None, weights: Weights | None = None) -> Self:
        """With the model's tone model, unless its weight is zero, and `lm` if there is one."""
        weights, tone = weights or model.settings.rescoring, None
        if weights.tone_weight and model.tone:
            from wfst_asr.rescore.tone import ToneRescorer

            tone = ToneRescorer(model.tone)
        return cls(weights, None if lm is None else LmRescorer(lm), tone, model.settings.tone_beam)

    def with_neural_lm(self, model: Model) -> Self:
        """Only where `lm` is the model's own: its network would undo a user's choice of LM."""
        if self.lm is None or model.neural_lm is None:
            return self
        return replace(self, neural=NeuralRescorer(model.neural_lm))

    def rescore_lattice(self, lattice: Lattice, samples: np.ndarray) -> Lattice:
        lattice = self._with_lm_and_tones(lattice, samples)
        return self.neural.rescore_lattice(lattice, self.weights) if self.neural else lattice

    def _with_lm_and_tones(self, lattice: Lattice, samples: np.ndarray) -> Lattice:
        if self.tone and self.tone_beam is not None:
            lattice = self._with_lm(lattice).pruned(self.weights, self.tone_beam)
            return self.tone.rescore_lattice(lattice, samples)
        # Tones go first, before the LM splits states.
        return self._with_lm(self.tone.rescore_lattice(lattice, samples) if self.tone else lattice)

    def _with_lm(self, lattice: Lattice) -> Lattice:
        return self.lm.rescore_lattice(lattice) if self.lm else lattice

    def rescore_nbest(self, entries: Sequence[Hypothesis], samples: np.ndarray) -> list[Hypothesis]:
        """The same hypotheses with their new costs, best first."""
        if self.lm:
            pairs = zip(entries, self.lm.costs(entries).tolist(), strict=True)
            entries = [replace(entry, graph_cost=entry.fixed_cost + cost) for entry, cost in pairs]
        if self.tone:
            pairs = zip(entries, self.tone.costs(entries, samples).tolist(), strict=True)
            entries = [replace(entry, tone_cost=cost) for entry, cost in pairs]
        if self.lm and self.neural:
            entries = self.neural.rescore_nbest(entries, self.lm.lm, self.weights)
        return sorted(entries, key=lambda entry: entry.total(self.weights))
