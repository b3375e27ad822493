"""The second pass: a list of rescorers, each with a weight."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from wfst_asr.features.sound import Sound
from wfst_asr.io.errors import require
from wfst_asr.lattice.hypothesis import TONE, Hypothesis, Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lm.ngram import NgramScorer
from wfst_asr.models.archive import Model
from wfst_asr.models.cache import own_rescoring_lm
from wfst_asr.rescore.lstm import NeuralRescorer
from wfst_asr.rescore.ngram import LmRescorer
from wfst_asr.rescore.protect import Protecting
from wfst_asr.rescore.rescorer import LatticeRescorer, as_list, as_member
from wfst_asr.rescore.stored import judges_language, load_rescorers

if TYPE_CHECKING:
    from wfst_asr.rescore.tone import ToneRescorer


@dataclass(frozen=True, eq=False)
class SecondPass:
    """`members` is the list: `lm`, `tone` and `neural` where they are given, then `others`.

    With a `tone_beam`, only paths that close to the best get their tones scored. `neural` needs
    `lm`.
    """

    weights: Weights
    lm: LmRescorer | None = None
    tone: "ToneRescorer | None" = None
    tone_beam: float | None = None
    neural: NeuralRescorer | None = None
    others: tuple[LatticeRescorer, ...] = ()

    @classmethod
    def assemble(
        cls,
        model: Model,
        weights: Weights | None = None,
        *,
        own_language: bool = True,
        lm: NgramScorer | None = None,
        rescorers: Iterable[Any] = (),
    ) -> Self:
        """The model's rescorers, then the user's `rescorers`.

        The model's language models are left out if `lm` replaces them, or if the graph was not
        made from its `own_language`: they would undo the user's choice.
        """
        weights, own_language = weights or model.settings.rescoring, own_language and lm is None
        lm = own_rescoring_lm(model) if own_language else lm
        tone = None
        if weights.tone_weight and model.tone:
            from wfst_asr.rescore.tone import ToneRescorer

            tone = ToneRescorer(model.tone)
        stored = load_rescorers(model.rescorer_parts, model.path or "model", own_language)
        others = (
            *_protected(stored, frozenset(model.own_words.entries)),
            *map(as_member, rescorers),
        )
        for member in others:
            weight = weights.of(member.name, getattr(member, "weight", 1.0))
            weights = weights.having(member.name, weight)
        large = None if lm is None else LmRescorer(lm)
        second = cls(weights, large, tone, model.settings.tone_beam, None, others)
        return second.with_neural_lm(model) if own_language else second

    @classmethod
    def of(cls, model: Model, lm: NgramScorer | None, weights: Weights | None = None) -> Self:
        """With `lm`, if there is one, as the only language model."""
        return cls.assemble(model, weights, own_language=False, lm=lm)

    def with_neural_lm(self, model: Model) -> Self:
        """Only where `lm` is the model's own: its network would undo a user's choice of LM."""
        if self.lm is None or model.neural_lm is None:
            return self
        return replace(self, neural=NeuralRescorer(model.neural_lm))

    def _sparing(self, words: frozenset[str]) -> Self:
        """Pretrained language models leave these words alone where the best path has them."""
        return replace(self, others=_protected(self.others, words))

    def __post_init__(self) -> None:
        names = [member.name for member in self.members]
        require(len(set(names)) == len(names), f"rescorers need distinct names: {', '.join(names)}")

    @cached_property
    def members(self) -> tuple[LatticeRescorer, ...]:
        tone = self.tone
        if tone and self.tone_beam is not None:
            tone = copy(tone)
            tone.beam = self.tone_beam
        # Tones on a whole lattice are cheapest before the LM splits its states.
        first = (tone, self.lm) if self.tone_beam is None else (self.lm, tone)
        given: list[Any] = [*first, self.neural, *self.others]
        return tuple(member for member in given if member is not None)

    @property
    def listeners(self) -> list[LatticeRescorer]:
        """The members that will look at the audio."""
        return [member for member in self._running if getattr(member, "needs_audio", True)]

    def rescore_lattice(self, lattice: Lattice, samples: np.ndarray | Sound) -> Lattice:
        sound = Sound.of(samples)
        for member in self._running:
            lattice = within_beam(member, lattice, sound, self.weights)
        return lattice

    def rescore_nbest(
        self, entries: Sequence[Hypothesis], samples: np.ndarray | Sound
    ) -> list[Hypothesis]:
        """The same hypotheses with their new costs, best first. No beam applies."""
        sound = Sound.of(samples)

        def rescore(lattice: Lattice) -> Lattice:
            for member in self._running:
                lattice = member.rescore(lattice, sound, self.weights)
            return lattice

        return sorted(as_list(entries, rescore), key=lambda entry: entry.total(self.weights))

    @property
    def _running(self) -> list[LatticeRescorer]:
        # Tone costs are kept apart from their weight, so they are worth having at any weight.
        return [m for m in self.members if m.name == TONE or self.weights.of(m.name)]


def _protected(members: Iterable[Any], words: frozenset[str]) -> tuple[LatticeRescorer, ...]:
    return tuple(Protecting(m, words) if words and judges_language(m) else m for m in members)


def within_beam(
    member: LatticeRescorer, lattice: Lattice, sound: Sound, weights: Weights
) -> Lattice:
    beam = getattr(member, "beam", None)
    return member.rescore(
        lattice if beam is None else lattice.pruned(weights, beam), sound, weights
    )
