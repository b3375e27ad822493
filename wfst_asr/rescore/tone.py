"""Rescoring by tone with the HCRF or the HMM."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from wfst_asr.features.sound import Sound
from wfst_asr.lattice.hypothesis import TONE, Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lexicon.tones import MANDARIN, ToneSet
from wfst_asr.rescore.rescorer import Rescorer
from wfst_asr.tone.inputs import ANALYSIS
from wfst_asr.tone.model import ToneModel, allowed_tones
from wfst_asr.tone.sandhi import NO_TONE, PAUSE_FRAMES, Syllable, first_tone_of, untimed

DOUBT = 0.02
"""The chance that a syllable's sound says nothing of its tone. It caps a syllable's cost."""


@dataclass(frozen=True, eq=False)
class ToneRescorer(Rescorer):
    """A syllable costs -log P(its tone | sound) / P(its tone).

    The ratio takes out the tones' prior, which the language model already holds, and makes an
    unclear syllable cost nothing, so that hypotheses with more syllables are not punished.
    """

    name = TONE

    model: ToneModel
    beam: float | None = None

    def rescore(self, lattice: Lattice, sound: Sound, weights: Weights) -> Lattice:
        groups, group_of_arc = lattice_syllables(lattice, self.model.tones)
        costs = self.group_costs(groups, sound.analysed(ANALYSIS))
        return lattice.with_costs(self.name, costs[group_of_arc], weights.of(self.name))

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
    kinds, kind, first, group_of_arc = word_kinds(lattice, tone_set)
    _, starts, ends = lattice.segments.T.tolist()
    groups = [
        [Syllable(starts[place + a], ends[place + b], *tones) for a, b, *tones in kinds[own]]
        for own, place in zip(kind.tolist(), first.tolist(), strict=True)
    ]
    return groups, group_of_arc.tolist()


def word_kinds(
    lattice: Lattice, tone_set: ToneSet
) -> tuple[list[list[Any]], np.ndarray, np.ndarray, np.ndarray]:
    """A kind is a pronunciation before certain tones, and a group is a kind at one time.

    Returns each kind's untimed syllables, each group's kind and first segment, and each arc's
    group. Only the kinds, which are few, take time in Python.
    """
    said, reading = lattice.readings()
    tones = np.array([first_tone_of(names, tone_set) for _, names in said])[reading]
    start, end = lattice.times()
    # By state: the earliest start of a word with each tone, and the latest start of any.
    width, never = len(tone_set) + 1, 1 << 40
    earliest, latest = np.full(lattice.num_states * width, never), np.zeros(lattice.num_states, int)
    np.minimum.at(earliest, lattice.source * width + tones, start)
    np.maximum.at(latest, lattice.source, start)
    latest[-1] = never
    follows = earliest.reshape(-1, width)[lattice.target] < end[:, None] + PAUSE_FRAMES
    follows[:, NO_TONE] |= latest[lattice.target] >= end + PAUSE_FRAMES
    following = follows @ (1 << np.arange(width))
    codes, kind = np.unique(reading << width | following, return_inverse=True)
    kinds = [
        untimed(*said[code >> width], _members(code % (1 << width)), tone_set)
        for code in codes.tolist()
    ]
    groups, group_of_arc = np.unique(lattice.first_segment * len(kinds) + kind, return_inverse=True)
    return kinds, groups % len(kinds), groups // len(kinds), group_of_arc


@lru_cache
def _members(bits: int) -> frozenset[int]:
    return frozenset(place for place in range(bits.bit_length()) if bits >> place & 1)
