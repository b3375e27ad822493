"""The public API: `Recognizer.load().transcribe("a.wav")`."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from wfst_asr.acoustic.scorer import SoundScorer
from wfst_asr.features.config import num_frames
from wfst_asr.features.pauses import Piece, cut_at_pauses
from wfst_asr.features.sound import Sound
from wfst_asr.features.speech import has_speech
from wfst_asr.graph.flat import Graph
from wfst_asr.io.audio import SAMPLE_RATE, checked_samples, stream_audio
from wfst_asr.io.errors import require
from wfst_asr.lattice.hypothesis import Hypothesis, Rescorer
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import nbest
from wfst_asr.models.archive import Model
from wfst_asr.models.graphs import custom_graph, load_graph, own_graph
from wfst_asr.recognition.endpoint import Endpointing
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.recognition.hotwords import Hotwords
from wfst_asr.recognition.rejection import DEFAULT_THRESHOLD, Rejector
from wfst_asr.recognition.second_pass import SecondPass
from wfst_asr.recognition.streaming import Stream
from wfst_asr.recognition.text_steps import TextStep, apply_steps
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.recognition.written import presentation
from wfst_asr.rescore.rescorer import LatticeRescorer
from wfst_asr.runtime.blas import one_blas_thread
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.search.decoder import SearchConfig

if TYPE_CHECKING:
    import pynini

MAX_UTTERANCE_SECONDS = 120

Audio = str | Path | np.ndarray
"""A file, or mono samples at 16 kHz between -1 and 1."""


class Recognizer:
    """Both passes over one graph. It may be called from several threads."""

    def __init__(
        self,
        model: Model,
        graph: Graph | None = None,
        search: SearchConfig | None = None,
        *,
        hotwords: Hotwords | None = None,
        rejector: Rejector | None = None,
        speech_only: bool = True,
        rescorers: Iterable[LatticeRescorer | Rescorer] = (),
        text_steps: Iterable[TextStep] = (),
    ):
        """The model's rescoring LMs are not used with a user's graph, which they would undo."""
        self.model = model
        search = search or model.settings.search
        self.first_pass = FirstPass(model.acoustic, graph or own_graph(model), search)
        self.second_pass = SecondPass.assemble(model, own_language=not graph, rescorers=rescorers)
        self.text_steps = list(text_steps)
        for network in _pretrained(model, self.second_pass):
            network.open()  # so that no download starts in the middle of a stream
        self.hotwords, self.rejector, self.speech_only = hotwords, rejector, speech_only

    @classmethod
    def load(
        cls,
        model: str | Path | None = None,
        *,
        graph: str | Path | None = None,
        grammar: "str | Path | pynini.Fst | None" = None,
        depth: int | None = None,
        hotwords: str | Path | Iterable[str] | None = None,
        reject: bool = False,
        reject_threshold: float | None = None,
        speech_only: bool = True,
        search: SearchConfig | None = None,
        scorer: SoundScorer | None = None,
        rescorers: Iterable[LatticeRescorer | Rescorer] = (),
        text_steps: Iterable[TextStep] = (),
        written: bool = False,
        script: str = "simplified",
    ) -> Self:
        """Without `model`, the bundled Mandarin one.

        `grammar` is a JSGF file, a list of phrases, or a word acceptor with a symbol table. With
        `reject` or a threshold for it, speech outside the grammar gives an empty transcript.
        `hotwords` are phrases to favour, or a file of them. Without `speech_only`, what sounds
        like noise or music is decoded too.

        `scorer` replaces the model's own, `rescorers` join the end of the second pass, and
        `text_steps` follow recognition. After them, `written` adds punctuation and writes numbers
        in digits, and `script` may be "traditional".
        """
        require(hotwords is None or grammar is None, "put hot words in the grammar itself")
        require(graph is None or grammar is None, "give a graph or a grammar, not both")
        loaded, chosen = replace(Model.load(model), scorer=scorer), None
        if graph is not None:
            chosen = load_graph(loaded, graph)
        elif grammar is not None:
            chosen = custom_graph(loaded, grammar=grammar, depth=depth)
        if reject and reject_threshold is None:
            reject_threshold = DEFAULT_THRESHOLD
        favoured = None if hotwords is None else Hotwords(loaded, hotwords)
        own = _typed_phrases(loaded, grammar, favoured)
        return cls(
            loaded,
            chosen,
            search,
            hotwords=favoured,
            rejector=None if reject_threshold is None else Rejector(loaded, reject_threshold),
            speech_only=speech_only,
            rescorers=rescorers,
            text_steps=[*text_steps, *presentation(loaded, written, script, own)],
        )

    def transcribe(self, audio: Audio, jobs: int = 1) -> Transcript:
        """A recording of any length. `jobs` threads share the pieces of a long one."""
        return self.finished(Transcript.joined(self.pieces(audio, jobs)))

    def finished(self, transcript: Transcript) -> Transcript:
        """After the text steps, which `pieces` leaves out because they need whole sentences."""
        return apply_steps(self.text_steps, transcript)

    def pieces(self, audio: Audio, jobs: int = 1) -> Iterator[Transcript]:
        """A transcript for each piece between pauses, reading only a few pieces ahead."""
        pieces = cut_at_pauses(_blocks(audio))
        if jobs == 1:
            return map(self._piece, pieces)
        return LocalExecutor(jobs).map(Recognizer._piece, self, pieces)

    def stream(self, endpointing: Endpointing | None = None) -> Stream:
        endpointing = endpointing or Endpointing()
        return Stream(self.first_pass, self._final, endpointing, self.speech_only)

    def nbest(self, audio: Audio | Sound, n: int = 10) -> list[Hypothesis]:
        return nbest(self.lattice(audio), self.second_pass.weights, n)

    @one_blas_thread
    def lattice(self, audio: Audio | Sound) -> Lattice:
        """The rescored lattice of one utterance, which is not cut."""
        sound = audio if isinstance(audio, Sound) else Sound(_whole(audio))
        if self.speech_only and not has_speech(sound):
            return Lattice.empty(num_frames(len(sound)))
        scores = self.first_pass.scores(sound)
        lattice = self.first_pass.search(scores)
        if self.rejector and self.rejector.rejects(lattice, scores):
            return Lattice.empty(lattice.num_frames)
        lattice = self.second_pass.rescore_lattice(lattice, sound)
        if self.hotwords:
            lattice = self.hotwords.apply(lattice, scores, self.second_pass.weights)
        return lattice

    def _piece(self, piece: Piece) -> Transcript:
        return self._utterance(piece.samples).delayed(piece.start)

    def _final(self, samples: np.ndarray) -> Transcript:
        return self.finished(self._utterance(samples))

    def _utterance(self, samples: np.ndarray) -> Transcript:
        weights, calibration = self.second_pass.weights, self.model.settings.calibration
        duration = len(samples) / SAMPLE_RATE
        return Transcript.of_lattice(self.lattice(samples), weights, calibration, duration)


def _pretrained(model: Model, second_pass: SecondPass) -> list[Any]:
    """The networks that its parts run but do not store."""
    members = (member for member in second_pass.members if second_pass.weights.of(member.name))
    parts = (model.acoustic.scorer, *members)
    return [network for part in parts for network in getattr(part, "pretrained", ())]


def _typed_phrases(model: Model, grammar: object, hotwords: Hotwords | None) -> Iterator[str]:
    if isinstance(grammar, str | Path):
        from wfst_asr.lm.grammar import typed_tokens

        yield from typed_tokens(grammar)
    yield from hotwords.typed if hotwords else ()
    yield from model.spellings


def _blocks(audio: Audio) -> Iterable[np.ndarray]:
    return stream_audio(audio) if isinstance(audio, str | Path) else [checked_samples(audio)]


def _whole(audio: Audio) -> np.ndarray:
    samples = np.zeros(0, np.float32)
    for block in _blocks(audio):
        require(
            len(samples) + len(block) <= MAX_UTTERANCE_SECONDS * SAMPLE_RATE,
            f"a lattice covers at most {MAX_UTTERANCE_SECONDS} s; transcribe() takes any length",
        )
        samples = np.concatenate([samples, block])
    return samples
