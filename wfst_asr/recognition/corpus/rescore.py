"""The second pass over a decode folder."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.sound import Sound
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.settings import overridden
from wfst_asr.lattice.hypothesis import NEURAL, NGRAM, TONE, Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.mbr import consensus
from wfst_asr.lattice.nbest import best, check_size, nbest
from wfst_asr.lm.matching import require_known
from wfst_asr.lm.ngram import NgramScorer
from wfst_asr.models.archive import Model
from wfst_asr.recognition.corpus.audio import SpanReader
from wfst_asr.recognition.corpus.folder import DecodeFolder, ModelId, Span, joined
from wfst_asr.recognition.corpus.lists import Entry, extended
from wfst_asr.recognition.corpus.writer import Part
from wfst_asr.recognition.second_pass import OTHER_LANGUAGE, SecondPass
from wfst_asr.rescore.ngram import LmRescorer
from wfst_asr.rescore.stored import STORED

log = logging.getLogger(__name__)

Pieces = Iterable[tuple[Span, Lattice]]

_OPTIONAL = (TONE, "contour", "proposals")  # They can be turned off where they would not run.
_NO_AUDIO = np.zeros(0, np.float32)


@dataclass(frozen=True)
class Choices:
    """What a user lays over the model's or the folder's weights. `weights` are by rescorer."""

    lm_weight: float | None = None
    insertion_penalty: float | None = None
    weights: tuple[tuple[str, float], ...] = ()

    def over(self, weights: Weights) -> Weights:
        for name, weight in self.weights:
            weights = weights.having(name, weight)
        return overridden(
            weights, lm_weight=self.lm_weight, insertion_penalty=self.insertion_penalty
        )

    def check(self, names: Iterable[str]) -> None:
        known = list(dict.fromkeys(names))
        for name, weight in self.weights:
            message = f"there is no rescorer {name}; the rescorers are {', '.join(known) or 'none'}"
            require(name in known or (name in _OPTIONAL and not weight), message)


@dataclass(frozen=True, eq=False)
class Rescoring:
    """A second pass that suits a folder. The lattices' `stale` columns are dropped before it runs.

    With a `size`, only that many of the best texts are re-ranked.
    """

    folder: DecodeFolder
    second_pass: SecondPass
    stale: frozenset[str] = frozenset()
    size: int | None = None
    model: Model | None = None
    model_id: ModelId | None = None

    @classmethod
    def of(
        cls,
        folder: DecodeFolder,
        model: str | Path | None = None,
        choices: Choices = Choices(),  # noqa: B008 (frozen)
        lm: NgramScorer | None = None,
        size: int | None = None,
        **options: Any,
    ) -> "Rescoring":
        """With the folder's own model unless another is given. `lm` replaces its language models,
        and `options` are for `SecondPass.assemble`."""
        folder = folder.upgraded(model)
        assert folder.weights
        stale = {NGRAM, NEURAL, "masked", "attention", "proposals"} if lm else set()
        if not folder.model:
            require(not model, "Kaldi's lattices have no phones or audio for a model to rescore")
            members = (LmRescorer(lm, has_other_words=True),) if lm else ()
            second = SecondPass(members, choices.over(folder.weights))
            return cls(folder, second, frozenset(stale), size)
        loaded, model_id = folder.load_model(model)
        is_new = not folder.rescored_by or folder.rescored_by.digest != model_id.digest
        if is_new:
            has_own_lm = folder.own_lm or folder.has_dictation
            stale |= {*STORED, "proposals", TONE, *([NGRAM, NEURAL] if has_own_lm else [])}
        weights = folder.weights
        if model or is_new:
            weights = overridden(
                loaded.settings.rescoring, **({} if model else folder.given_weights)
            )
            if model_id.acoustic_digest != folder.model.acoustic_digest:
                # The scale of acoustic costs belongs to whatever made them.
                scale, penalty = folder.weights.lm_weight, folder.weights.insertion_penalty
                weights = replace(weights, lm_weight=scale, insertion_penalty=penalty)
            kept = [pair for pair in folder.weights.rescorers if pair[0] not in stale]
            weights = weights.over(Weights(rescorers=tuple(kept)))
        assemble = partial(SecondPass.assemble, loaded, choices.over(weights), lm=lm, **options)
        second = assemble(own_language=folder.own_lm, proposals=folder.own_lexicon)
        second = second.with_added_words(folder.added_words)
        if folder.has_grammar:
            second = second.under_grammar(assemble() if folder.has_dictation else None)
        return cls(folder, second, frozenset(stale), size, loaded, model_id)

    def __post_init__(self) -> None:
        if self.size is not None:
            check_size(self.size)

    def check(self, lattices: Iterable[Lattice], choices: Choices, lm_name: Path | None) -> None:
        """Refuse what would go wrong on these samples, and say which rescorers run."""
        second, words, kept = self.second_pass, list[str](), list[str]()
        running = list(second.members)
        for lattice in (own.without_costs(self.stale) for own in lattices):
            words += best(lattice, lattice.weights).tokens
            running, kept = second.pending(lattice), list(lattice.costs)
        names = [member.name for member in running]
        choices.check([*kept, *(member.name for member in second.members), *second.left_out])
        is_foreign = len({own.digest for own in (self.folder.model, self.model_id) if own}) > 1
        for member in running:
            if isinstance(member, LmRescorer) and (member.has_other_words or is_foreign):
                tokens = [token for word in words for token in member.tokens(word)]
                require_known(
                    member.lm, tokens, lm_name or (self.model_id.name if self.model_id else None)
                )

        def weighted(names: Iterable[str]) -> str:
            return ", ".join(f"{name}={second.weights.of(name):g}" for name in names)

        scale = f"{second.weights.lm_weight:g}"
        log.info("running %s; the LM weight is %s", weighted(names) or "no rescorer", scale)
        if kept := [name for name in kept if name not in names]:
            log.info("the lattices already have the costs of %s", weighted(kept))
        cause = "--lm" if lm_name else "the lattices' own grammar or LM"
        cause += ", except in free speech" if second.dictation else ""
        reasons = {OTHER_LANGUAGE: f"the model's language models would undo {cause}"}
        for reason in dict.fromkeys(second.left_out.values()):
            left = [n for n, own in second.left_out.items() if own == reason and n not in kept]
            if left:
                log.info(
                    "leaving out %s: %s", ", ".join(left), reasons.get(reason, "the weight is 0")
                )

    @property
    def prefers_mbr(self) -> bool:
        """As the folder was last rescored, or else as the model says. Not under a user's graph,
        which may lack the sentence that comes out."""
        if self.folder.rescored or not self.model:
            return self.folder.mbr
        return self.model.settings.mbr and self.folder.own_lm

    def lattice(self, utterance: Utterance) -> Lattice:
        """Of the whole utterance, with every rescorer's costs."""
        return joined(list(self.rescored(utterance)))

    def rescored(self, utterance: Utterance, pieces: Pieces | None = None) -> Pieces:
        """The folder's pieces of the utterance, or those given, one at a time."""
        second, audio = self.second_pass, SpanReader(utterance)
        for span, lattice in pieces or self.folder.pieces(utterance.id):
            lattice, samples = lattice.without_costs(self.stale), _NO_AUDIO
            listeners = [member for member in second.pending(lattice) if member.needs_audio]
            try:
                samples = audio.read(span) if listeners else samples
            except InputError as error:
                if not all(member.audio_is_optional for member in listeners):
                    off = " ".join(f"--weight {member.name}=0" for member in listeners)
                    raise InputError(
                        f"{error}; to do without the audio, `rescore` {off}"
                    ) from error
                log.warning("%s; %s does without it", error, listeners[0].name)
            sound = Sound(samples, utterance.id)
            yield span, second.rescore_lattice(lattice, sound, size=self.size)

    def result(self, out: Path, mbr: bool, lm: Path | None) -> DecodeFolder:
        """What is known of the folder that will hold the new lattices."""
        folder, second = self.folder, self.second_pass
        return replace(
            folder,
            path=out,
            own_lm=folder.own_lm and not lm,
            lm=lm.absolute() if lm else folder.lm,
            weights=second.weights,
            calibration=self.model.settings.calibration if self.model else folder.calibration,
            rescored=True,
            rescored_by=self.model_id or folder.rescored_by,
            mbr=mbr,
        )


class Ranked(NamedTuple):
    parts: list[Part]
    entries: list[Entry]


def ranked(pieces: Pieces, listed: int, mbr: bool, store: Callable[[Lattice], Path]) -> Ranked:
    """The words of each piece, and the best `listed` sentences of all of them together."""
    parts, entries = [], list[Entry]([(0.0, ())])
    for span, lattice in pieces:
        found = nbest(lattice, lattice.weights, listed)
        words = consensus(lattice, lattice.weights).words if mbr else found[0].words
        parts.append(Part(span, store(lattice), [word.text for word in words]))
        entries = extended(entries, found, listed)
    return Ranked(parts, entries)
