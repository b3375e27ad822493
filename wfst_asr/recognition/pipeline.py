"""From audio to a transcript, by parts that are ready."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from wfst_asr.features.config import FRAME_SECONDS, num_frames
from wfst_asr.features.segmenter import Segmenter, Stretch
from wfst_asr.features.sound import Sound
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.lattice.confidence import Calibration
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.splice import concatenated
from wfst_asr.recognition.commands import CommandFinder
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.recognition.foreign import LanguageCheck, require_mandarin
from wfst_asr.recognition.rejection import Rejector, Verdict
from wfst_asr.recognition.second_pass import SecondPass
from wfst_asr.recognition.text_steps import TextStep, apply_steps
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.runtime.blas import one_blas_thread
from wfst_asr.runtime.executor import INLINE, Executor

if TYPE_CHECKING:
    from wfst_asr.recognition.grammars import ReadyGrammar
    from wfst_asr.recognition.hotwords import Hotwords


@dataclass(frozen=True, eq=False)
class Pipeline:
    """A `Recognizer` assembles one. Threads may share it."""

    segmenter: Segmenter
    first_pass: FirstPass
    second_pass: SecondPass
    calibration: Calibration
    finder: CommandFinder | None = None  # with any grammar, or where rejection was asked for
    grammar: "ReadyGrammar | None" = None
    hotwords: "Hotwords | None" = None
    text_steps: tuple[TextStep, ...] = ()
    language_check: LanguageCheck | None = None

    @property
    def rejector(self) -> Rejector | None:
        return self.finder.rejector if self.finder and self.finder.rejects else None

    @property
    def fallback(self) -> FirstPass | None:
        return self.finder.fallback if self.finder else None

    def pieces(
        self, blocks: Iterable[np.ndarray], executor: Executor = INLINE, id: str = ""
    ) -> Iterator[Transcript]:
        """Of a recording of any length, before the text steps."""
        pieces = (Stretch(p.start, Sound(p.samples, id)) for p in self.segmenter.pieces(blocks))
        return self.utterances(self.segmenter.stretches(pieces, executor), executor)

    def utterances(
        self, pieces: Iterable[Stretch], executor: Executor = INLINE, alternatives: int = 0
    ) -> Iterator[Transcript]:
        """One for each piece; but under a grammar, the audio is cut anew between its commands."""
        stretches = self.finder.stretches(pieces, executor) if self.finder else pieces
        return executor.map(partial(Pipeline.utterance, count=alternatives), self, stretches)

    def finished(self, transcript: Transcript) -> Transcript:
        """After the text steps, which need whole sentences."""
        return apply_steps(self.text_steps, transcript)

    @one_blas_thread
    def lattice(self, sound: Sound) -> tuple[Lattice, Verdict]:
        """It is empty for silence, and for speech that is rejected and has no fallback."""
        if not self.segmenter.has_speech(sound):
            return Lattice.empty(num_frames(len(sound))), Verdict(False)
        scores = (self.finder or self.first_pass).scores(sound)
        if self.finder:
            lattice, verdict = self.finder.judged(scores, self.finder.free_fit(sound))
        else:
            lattice, verdict = self.first_pass.search(scores), Verdict(True)
        if not (verdict.accepted or lattice.dictated):
            return lattice, verdict
        if self.language_check:
            is_command = bool(self.fallback) and verdict.accepted
            foreignness = self.language_check.foreignness(sound, scores, lattice, is_command)
            verdict = verdict._replace(foreignness=foreignness)
        protected = self.hotwords.texts if self.hotwords else ()
        sound.briefly(self.first_pass.model, lambda: scores)  # Proposals are aligned with them.
        lattice = self.second_pass.rescore_lattice(lattice, sound, protected)
        if self.hotwords:
            lattice = self.hotwords.apply(lattice, scores, self.second_pass.weights)
        return lattice, verdict

    def whole_lattice(self, sound: Sound) -> Lattice:
        """With no words from other sounds around the speech. A command is heard in one piece."""
        parts = self.segmenter.parts(whole := Stretch(0.0, sound))
        heard = [part for part in parts if self.segmenter.has_speech(part.sound)]
        if not heard or (self.finder and len(heard) > 1):
            heard = [whole]
        judged = {round(start / FRAME_SECONDS): self.lattice(own) for start, own in heard}
        require_mandarin(sum(verdict.foreignness for _, verdict in judged.values()), sound.id)
        return concatenated([(start, lattice) for start, (lattice, _) in judged.items()])

    def utterance(self, stretch: Stretch, count: int = 0) -> Transcript:
        """It is not cut, and has up to `count` alternatives."""
        lattice, verdict = self.lattice(stretch.sound)
        duration = len(stretch.sound) / SAMPLE_RATE
        given = (lattice, self.second_pass.weights, self.calibration, duration)
        found = Transcript.ranked(*given, count) if count else [Transcript.of_lattice(*given)]
        if self.finder and verdict.accepted and self.first_pass.graph.origin.is_grammar:
            rejector, free = self.finder.rejector, self.finder.free_fit(stretch.sound)
            found = [replace(t, words=rejector.doubted(t.words, lattice, free)) for t in found]
        ranked = tuple(self._interpreted(transcript, verdict) for transcript in found)
        first = replace(ranked[0], alternatives=ranked[:count], foreignness=verdict.foreignness)
        return first.delayed(stretch.start)

    def _interpreted(self, heard: Transcript, verdict: Verdict) -> Transcript:
        if not self.finder:
            return heard
        heard = replace(
            heard, has_grammar=True, rejected=verdict.rejected, mismatch=verdict.mismatch
        )
        if verdict.rejected:
            return heard
        return (self.grammar.interpreted(heard) if self.grammar else heard).as_command()
