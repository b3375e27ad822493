"""Rescoring by tone, for N-best lists and whole lattices."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from wfst_asr.features.sound import Sound
from wfst_asr.lattice.hypothesis import TONE, Hypothesis, Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lexicon.tones import MANDARIN, ToneSet
from wfst_asr.tone.inputs import ANALYSIS
from wfst_asr.tone.model import ToneModel, allowed_tones
from wfst_asr.tone.sandhi import (
    NO_TONE,
    PAUSE_FRAMES,
    Syllable,
    first_tone,
    sentence_syllables,
    word_syllables,
)

DOUBT = 0.02
"""The chance that a syllable's sound says nothing of its tone. It caps a syllable's cost."""


class ToneRescorer:
    """A syllable costs -log P(its tone | sound) / P(its tone).

    The ratio takes out the tones' prior, which the language model already holds, and makes an
    unclear syllable cost nothing, so that hypotheses with more syllables are not punished.
    """

    name = TONE

    def __init__(self, model: ToneModel, beam: float | None = None) -> None:
        self.model, self.beam = model, beam

    def costs(self, hypotheses: Sequence[Hypothesis], samples: np.ndarray | Sound) -> np.ndarray:
        groups = [sentence_syllables(own.words, self.model.tones) for own in hypotheses]
        return self.group_costs(groups, Sound.of(samples).analysed(ANALYSIS))

    def rescore(self, lattice: Lattice, sound: Sound, weights: Weights) -> Lattice:
        return self.rescore_lattice(lattice, sound)

    def rescore_lattice(self, lattice: Lattice, samples: np.ndarray | Sound) -> Lattice:
        """The same lattice with its tone costs filled in."""
        groups, group_of_arc = lattice_syllables(lattice, self.model.tones)
        costs = self.group_costs(groups, Sound.of(samples).analysed(ANALYSIS))
        return replace(lattice, tone_cost=costs[group_of_arc])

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
        segments, allowed = list(places), allowed_tones(syllables, len(self.model.tones))
        heard = self.model.posteriors(self.model.listen(raw), segments)[rows]
        priors = self.model.priors(segments)[rows]
        ratios = heard.sum(axis=1, where=allowed) / priors.sum(axis=1, where=allowed)
        owners = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        return np.bincount(owners, -np.log(DOUBT + (1 - DOUBT) * ratios), len(groups))


def lattice_syllables(
    lattice: Lattice, tone_set: ToneSet = MANDARIN
) -> tuple[list[list[Syllable]], list[int]]:
    """The distinct words' syllables, and which of those lists each arc has.

    An arc is shared by all that may follow it, so its last syllable is allowed the sandhi of any
    of them. That spares splitting states by the next tone.
    """
    columns = (lattice.word, lattice.first_segment, lattice.end_segment)
    keys = list(zip(*(column.tolist() for column in columns), strict=True))
    words = {key: lattice.arc_word(arc) for key, arc in {k: i for i, k in enumerate(keys)}.items()}
    firsts = {key: (first_tone(word, tone_set), word.start) for key, word in words.items()}
    leaving: list[set[tuple[int, int]]] = [set() for _ in range(lattice.num_states)]
    for source, key in zip(lattice.source.tolist(), keys, strict=True):
        leaving[source].add(firsts[key])

    @cache
    def tones_after(state: int, end: int) -> frozenset[int]:
        tones = [tone if start < end + PAUSE_FRAMES else NO_TONE for tone, start in leaving[state]]
        return frozenset(tones or [NO_TONE])

    places: dict[tuple[tuple[int, ...], frozenset[int]], int] = {}
    group_of_arc = [
        places.setdefault((key, tones_after(target, words[key].end)), len(places))
        for target, key in zip(lattice.target.tolist(), keys, strict=True)
    ]
    groups = [word_syllables(words[key], following, tone_set) for key, following in places]
    return groups, group_of_arc
