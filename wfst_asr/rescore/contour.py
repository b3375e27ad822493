"""Rescoring by tone with the contour model."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from wfst_asr.acoustic.encoder import states_of
from wfst_asr.features.sound import Sound
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lexicon.tones import MANDARIN, ToneSet
from wfst_asr.pretrained.networks.encoder import Encoder
from wfst_asr.rescore.rescorer import Rescorer
from wfst_asr.rescore.syllables import concatenated_ranges
from wfst_asr.rescore.tone import DOUBT, word_kinds
from wfst_asr.tone.contour import ContourModel
from wfst_asr.tone.inputs import ANALYSIS, F0
from wfst_asr.tone.model import allowed_tones
from wfst_asr.tone.sandhi import Syllable

# In voiced frames: about one syllable, a word, and eight syllables.
_SYLLABLE, _WORD, _SENTENCE = 50, 80, 130
# How many times a tone counts between words that differ in nothing else, in a syllable and in a
# sentence. The fewer words, the less a language model can tell and the less a network knows the
# voice.
_EMPHASIS, _GRAMMAR_EMPHASIS = (3.0, 1.0), (12.0, 2.0)


class Rivals(NamedTuple):
    """A lattice's syllables: each has a row of `spans`, tones that it may be said with, and a
    group. Each arc has all the syllables of one group."""

    spans: np.ndarray
    span: np.ndarray
    allowed: np.ndarray
    group: np.ndarray
    group_of_arc: np.ndarray

    @classmethod
    def of(cls, lattice: Lattice, tone_set: ToneSet = MANDARIN) -> "Rivals":
        kinds, kind, first, group_of_arc = word_kinds(lattice, tone_set)
        untimed = [Syllable(*syllable) for own in kinds for syllable in own]
        sizes = np.array(list(map(len, kinds)))
        group = np.repeat(np.arange(len(kind)), sizes[kind])
        rows = concatenated_ranges((np.cumsum(sizes) - sizes)[kind], sizes[kind])
        phones = np.array([s[:2] for s in untimed], int).reshape(-1, 2)[rows] + first[group, None]
        start, end = lattice.segments[phones, [1, 2]].T
        times, span = np.unique(start << 32 | end, return_inverse=True)
        spans = np.column_stack(np.divmod(times, 1 << 32))
        return cls(spans, span, allowed_tones(untimed, len(tone_set))[rows], group, group_of_arc)

    def by_arc(self, values: np.ndarray) -> np.ndarray:
        """The sums of the syllables' values."""
        return np.bincount(self.group, values, self.group_of_arc.max() + 1)[self.group_of_arc]


@dataclass(frozen=True, eq=False)
class ContourRescorer(Rescorer):
    """A syllable costs -log P(its tone | sound) / P(its tone), as with `ToneRescorer`.

    A model that has learnt isolated syllables counts for more in short utterances and `in_grammar`.
    """

    name = "contour"

    model: ContourModel
    beam: float | None = 5.0
    in_grammar: bool = False

    @property
    def pretrained(self) -> list[Encoder]:
        return [self.model.encoder] if self.model.encoder else []

    def under_grammar(self) -> Self:
        return replace(self, beam=None, in_grammar=True)

    def rescore(self, lattice: Lattice, sound: Sound, weights: Weights) -> Lattice:
        costs, rivals = np.zeros(lattice.num_arcs), Rivals.of(lattice, self.model.tones)
        if len(rivals.spans) and len(raw := sound.analysed(ANALYSIS)):
            model, voiced = self.model, np.count_nonzero(raw[:, F0])
            if model.encoder and model.tones.pinyin and voiced < _WORD:
                model = ContourModel.bundled()  # That with an encoder has heard no syllable alone.
            if model.hears_shapes and voiced < _SENTENCE:
                heard = model.posteriors_by_shape(raw, rivals.spans)
            else:
                states = states_of(sound, model.encoder) if model.encoder else None
                heard = model.posteriors(raw, states, rivals.spans)
            priors = rivals.allowed @ model.arrays["priors"]
            ratios = (heard[rivals.span] * rivals.allowed).sum(axis=1) / priors
            costs = rivals.by_arc(-np.log(DOUBT + (1 - DOUBT) * ratios))
            ends = _GRAMMAR_EMPHASIS if self.in_grammar else _EMPHASIS
            emphasis = np.interp(voiced, (_SYLLABLE, _SENTENCE), ends)
            if model.hears_shapes and emphasis > 1:
                costs += (emphasis - 1) * _behind_other_tones(lattice, costs, model.tones)
        return lattice.with_costs(self.name, costs, weights.of(self.name))

    def to_bytes(self) -> bytes:
        return self.model.to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes, source: str | Path) -> Self:
        return cls(ContourModel.from_bytes(data, source))


def _behind_other_tones(lattice: Lattice, costs: np.ndarray, tone_set: ToneSet) -> np.ndarray:
    """How much more each arc costs than the best at that time that differs from it only in tone.

    To weigh whole costs more would split syllables, and let a wrong tone outweigh the other sounds.
    """
    said, reading = lattice.readings()
    families, behind = defaultdict(list), np.zeros(lattice.num_arcs)
    for index, (_, phones) in enumerate(said):
        families[tuple(tone_set.split(phone)[0] for phone in phones)].append(index)
    _, sound = np.unique([" ".join(phones) for _, phones in said], return_inverse=True)
    for members in families.values():
        if len({said[member][1] for member in members}) > 1:
            arcs = np.flatnonzero(np.isin(reading, members))
            start = lattice.segments[lattice.first_segment[arcs], 1]
            end, own = lattice.segments[lattice.end_segment[arcs] - 1, 2], sound[reading[arcs]]
            middle = (start + end)[:, None] / 2
            is_rival = (start < middle) & (middle < end) & (own[:, None] != own)
            behind[arcs] = costs[arcs] - np.where(is_rival, costs[arcs], np.inf).min(axis=1)
    return behind.clip(0)
