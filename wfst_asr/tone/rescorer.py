"""Rescoring by tone, for N-best lists and whole lattices."""

from collections.abc import Sequence

import numpy as np

from wfst_asr.features.extract import analyse
from wfst_asr.lattice.hypothesis import Hypothesis
from wfst_asr.tone.inputs import ANALYSIS
from wfst_asr.tone.model import ToneModel, allowed_tones
from wfst_asr.tone.sandhi import Syllable, sentence_syllables

DOUBT = 0.02
"""The chance that a syllable's sound says nothing of its tone. It caps a syllable's cost."""


class ToneRescorer:
    """A syllable costs -log P(its tone | sound) / P(its tone).

    The ratio takes out the tones' prior, which the language model already holds, and makes an
    unclear syllable cost nothing, so that hypotheses with more syllables are not punished.
    """

    def __init__(self, model: ToneModel) -> None:
        self.model = model

    def costs(self, hypotheses: Sequence[Hypothesis], samples: np.ndarray) -> np.ndarray:
        groups = [sentence_syllables(hypothesis.words) for hypothesis in hypotheses]
        return self.group_costs(groups, analyse(samples, ANALYSIS))

    def group_costs(self, groups: Sequence[Sequence[Syllable]], raw: np.ndarray) -> np.ndarray:
        """The summed cost of each group of syllables. Each distinct segment is scored once."""
        syllables = [syllable for group in groups for syllable in group]
        if not syllables or not len(raw):
            return np.zeros(len(groups))
        places: dict[Syllable, int] = {}
        rows = [
            places.setdefault(Syllable(s.start, s.end, (), s.left, s.right), len(places))
            for s in syllables
        ]
        segments, allowed = list(places), allowed_tones(syllables)
        heard = self.model.posteriors(self.model.listen(raw), segments)[rows]
        priors = self.model.priors(segments)[rows]
        ratios = heard.sum(axis=1, where=allowed) / priors.sum(axis=1, where=allowed)
        owners = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        return np.bincount(owners, -np.log(DOUBT + (1 - DOUBT) * ratios), len(groups))
