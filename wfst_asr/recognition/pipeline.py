"""From audio to a transcript, by parts that are ready."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from wfst_asr.features.config import num_frames
from wfst_asr.features.pauses import Piece
from wfst_asr.features.segmenter import Segmenter
from wfst_asr.features.sound import Sound
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.lattice.confidence import Calibration
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.recognition.hotwords import Hotwords
from wfst_asr.recognition.rejection import Rejector
from wfst_asr.recognition.second_pass import SecondPass
from wfst_asr.recognition.text_steps import TextStep, apply_steps
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.runtime.blas import one_blas_thread
from wfst_asr.runtime.executor import INLINE, Executor

if TYPE_CHECKING:
    from wfst_asr.recognition.grammars import ReadyGrammar


@dataclass(frozen=True, eq=False)
class Pipeline:
    """A `Recognizer` assembles one. Threads may share it."""

    segmenter: Segmenter
    first_pass: FirstPass
    second_pass: SecondPass
    calibration: Calibration
    has_grammar: bool = False
    grammar: "ReadyGrammar | None" = None
    hotwords: Hotwords | None = None
    rejector: Rejector | None = None
    text_steps: tuple[TextStep, ...] = ()

    def pieces(
        self, blocks: Iterable[np.ndarray], executor: Executor = INLINE
    ) -> Iterator[Transcript]:
        """Of a recording of any length, before the text steps."""
        return executor.map(Pipeline._piece, self, self.segmenter.pieces(blocks))

    def finished(self, transcript: Transcript) -> Transcript:
        """After the text steps, which need whole sentences."""
        return apply_steps(self.text_steps, replace(transcript, has_grammar=self.has_grammar))

    def utterance(self, sound: Sound, alternatives: int = 0) -> Transcript:
        weights, duration = self.second_pass.weights, len(sound) / SAMPLE_RATE
        given = (self.lattice(sound), weights, self.calibration, duration)
        if not alternatives:
            return self._interpreted(Transcript.of_lattice(*given))
        ranked = tuple(map(self._interpreted, Transcript.ranked(*given, alternatives)))
        return replace(ranked[0], alternatives=ranked)

    @one_blas_thread
    def lattice(self, sound: Sound) -> Lattice:
        if not self.segmenter.has_speech(sound):
            return Lattice.empty(num_frames(len(sound)))
        scores = self.first_pass.scores(sound)
        lattice = self.first_pass.search(scores)
        if self.rejector and self.rejector.rejects(lattice, scores):
            return Lattice.empty(lattice.num_frames)
        protected = self.hotwords.texts if self.hotwords else ()
        lattice = self.second_pass.rescore_lattice(lattice, sound, protected)
        if self.hotwords:
            lattice = self.hotwords.apply(lattice, scores, self.second_pass.weights)
        return lattice

    def _piece(self, piece: Piece) -> Transcript:
        return self.utterance(Sound(piece.samples)).delayed(piece.start)

    def _interpreted(self, transcript: Transcript) -> Transcript:
        transcript = replace(transcript, has_grammar=self.has_grammar)
        return self.grammar.interpreted(transcript) if self.grammar else transcript
