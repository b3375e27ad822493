"""The first pass over a corpus."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path

from wfst_asr.acoustic.inputs import for_model, sound_of
from wfst_asr.chinese.text import has_han
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.config import num_frames
from wfst_asr.features.pauses import Piece
from wfst_asr.features.segmenter import Segmenter, Stretch
from wfst_asr.features.sound import Sound
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import InputError
from wfst_asr.io.progress import progress
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best
from wfst_asr.recognition.commands import CommandFinder
from wfst_asr.recognition.corpus.folder import Span, joined
from wfst_asr.recognition.corpus.writer import Part
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.recognition.foreign import MESSAGE, LanguageCheck
from wfst_asr.runtime.executor import Executor

_SPEAKER_GROUP = 50  # utterances or pieces that share one adaptation, and are in memory together

Outcome = tuple[Utterance, list[Part] | InputError]


@dataclass(frozen=True, eq=False)
class Decoding:
    """The `segmenter` cuts long utterances. `store` takes each lattice out of memory.

    Under a grammar, the `finder` cuts between commands, and rejects other speech.
    """

    first_pass: FirstPass
    segmenter: Segmenter = field(default_factory=Segmenter)
    store: Callable[[Lattice], Path] | None = None
    finder: CommandFinder | None = None
    language_check: LanguageCheck | None = None

    def run(self, utterances: Sequence[Utterance], executor: Executor) -> Iterator[Outcome]:
        """Each utterance's pieces, or the reason why it has none."""
        ready = for_model(utterances, self.first_pass.model.features, executor)
        groups = speaker_groups(ready, self.first_pass.adapts)
        outcomes = executor.map(Decoding._group, self, groups)
        for results in progress(outcomes, len(groups), "decoding"):
            yield from results

    def _group(self, group: Sequence[Utterance]) -> list[Outcome]:
        first_pass, failures = self.first_pass, dict[str, InputError]()
        parts: dict[str, list[Part]] = {utterance.id: [] for utterance in group}
        pieces, foreignness = self._pieces(group, failures), defaultdict[str, float](float)
        while batch := list(islice(pieces, _SPEAKER_GROUP if first_pass.adapts else 1)):
            heard = self._lattices([own for *_, own in batch if own is not None])
            for name, span, frames, own in batch:
                lattice, foreign = (Lattice.empty(frames, True), 0) if own is None else next(heard)
                parts[name].append(self._part(span, lattice))
                foreignness[name] += foreign
        for u in group:  # A transcript in Chinese settles the language.
            if foreignness[u.id] > 0 and not has_han(u.text or ""):
                failures.setdefault(u.id, InputError(MESSAGE))
        return [(u, failures.get(u.id) or parts[u.id]) for u in group]

    def _pieces(
        self, group: Sequence[Utterance], failures: dict[str, InputError]
    ) -> Iterator[tuple[str, Span, int, Sound | None]]:
        """With their utterance's id, their frames, and what to decode if they have speech."""
        model = self.first_pass.model
        for utterance in group:
            try:
                for seconds, sound in self._stretches(utterance):
                    start = round(seconds * SAMPLE_RATE)
                    where = utterance.id, Span(start, start + len(sound)), num_frames(len(sound))
                    if not self.segmenter.has_speech(sound):
                        yield *where, None
                    elif model.adapts:  # A speaker's pieces wait for each other, without spectra.
                        lean = sound.part(0, len(sound))
                        lean.once(model.features, partial(sound.features, model.features))
                        yield *where, lean
                    else:
                        yield *where, sound
            except InputError as error:
                failures[utterance.id] = error

    def _stretches(self, utterance: Utterance) -> Iterator[Stretch]:
        pieces = self.segmenter.pieces(utterance.blocks())
        stretches = self.segmenter.stretches(
            Stretch(p.start, sound_of(utterance, p)) for p in pieces
        )
        for start, sound in self.finder.stretches(stretches) if self.finder else stretches:
            has_lost_streams = utterance.streams and not sound.streams
            own = sound_of(utterance, Piece(start, sound.samples)) if has_lost_streams else sound
            yield Stretch(start, own)

    def _lattices(self, speech: Sequence[Sound]) -> Iterator[tuple[Lattice, float]]:
        """Each with its foreignness."""
        first_pass, finder, check = self.first_pass, self.finder, self.language_check
        scorer = None if first_pass.adapts else finder  # It has scored most of them already.
        scored = map(scorer.scores, speech) if scorer else first_pass.speaker_scores(speech)
        for sound, scores in zip(speech, scored, strict=True):
            if finder:
                free = finder.free_fit(sound) if scorer else finder.rejector.free_fit(scores)
                lattice, verdict = finder.judged(scores, free)
            else:
                lattice = first_pass.search(scores)
            is_command = bool(finder and finder.fallback and verdict.accepted)
            yield lattice, check.foreignness(sound, scores, lattice, is_command) if check else 0
            sound.release()

    def _part(self, span: Span, lattice: Lattice) -> Part:
        lattice = replace(lattice, weights=self.first_pass.config.weights)
        kept = self.store(lattice) if self.store else lattice
        return Part(span, kept, best(lattice, lattice.weights).tokens, lattice.complete)


def speaker_groups(utterances: Sequence[Utterance], adapts: bool) -> list[list[Utterance]]:
    """Those that are scored together."""
    by_speaker: dict[str, list[Utterance]] = {}
    for utterance in utterances:
        by_speaker.setdefault(utterance.speaker if adapts else utterance.id, []).append(utterance)
    return [
        own[start : start + _SPEAKER_GROUP]
        for own in by_speaker.values()
        for start in range(0, len(own), _SPEAKER_GROUP)
    ]


def decode_corpus(
    first_pass: FirstPass, utterances: Sequence[Utterance], executor: Executor
) -> Iterator[tuple[Utterance, Lattice]]:
    """One lattice for each utterance. Unreadable audio is an error."""
    for utterance, parts in Decoding(first_pass).run(utterances, executor):
        if isinstance(parts, InputError):
            raise parts
        pieces = [(span, own) for span, own, *_ in parts if isinstance(own, Lattice)]
        yield utterance, joined(pieces)


def decode_all(
    first_pass: FirstPass, utterances: Sequence[Utterance], executor: Executor
) -> dict[str, Lattice]:
    """By utterance id, all in memory."""
    return {u.id: lattice for u, lattice in decode_corpus(first_pass, utterances, executor)}
