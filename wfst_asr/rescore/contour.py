"""Rescoring by tone with the classifier that was trained on lattices."""

from dataclasses import dataclass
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
from wfst_asr.tone.inputs import ANALYSIS
from wfst_asr.tone.model import allowed_tones
from wfst_asr.tone.sandhi import Syllable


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
    """A syllable costs -log P(its tone | sound) / P(its tone), as with `ToneRescorer`."""

    name = "contour"

    model: ContourModel
    beam: float = 5.0

    @property
    def pretrained(self) -> list[Encoder]:
        return [self.model.encoder] if self.model.encoder else []

    def rescore(self, lattice: Lattice, sound: Sound, weights: Weights) -> Lattice:
        costs, model = np.zeros(lattice.num_arcs), self.model
        rivals = Rivals.of(lattice, model.tones)
        if len(rivals.spans) and len(raw := sound.analysed(ANALYSIS)):
            states = states_of(sound, model.encoder) if model.encoder else None
            heard = model.posteriors(raw, states, rivals.spans)[rivals.span]
            ratios = (heard * rivals.allowed).sum(axis=1) / (
                rivals.allowed @ model.arrays["priors"]
            )
            costs = rivals.by_arc(-np.log(DOUBT + (1 - DOUBT) * ratios))
        return lattice.with_costs(self.name, costs, weights.of(self.name))

    def to_bytes(self) -> bytes:
        return self.model.to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes, source: str | Path) -> Self:
        return cls(ContourModel.from_bytes(data, source))
