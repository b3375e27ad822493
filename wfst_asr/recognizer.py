"""The public API: `Recognizer.load().transcribe("a.wav")`."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from wfst_asr.corpus.normalise import join_words
from wfst_asr.graph.flat import Graph
from wfst_asr.io.audio import SAMPLE_RATE, read_audio
from wfst_asr.io.errors import require
from wfst_asr.lattice.hypothesis import Hypothesis, Word
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best, nbest
from wfst_asr.pipeline.first_pass import FirstPass
from wfst_asr.pipeline.graphs import custom_graph, load_graph, own_graph
from wfst_asr.pipeline.hotwords import Hotwords
from wfst_asr.pipeline.model import Model
from wfst_asr.pipeline.rejection import DEFAULT_THRESHOLD, Rejector
from wfst_asr.pipeline.second_pass import SecondPass
from wfst_asr.search.decoder import SearchConfig

if TYPE_CHECKING:
    import pynini


Audio = str | Path | np.ndarray
"""A file, or mono samples at 16 kHz between -1 and 1."""


@dataclass(frozen=True)
class Transcript:
    """Word times count 10 ms frames. `complete` is false if the speech ended in mid-grammar."""

    words: tuple[Word, ...]
    duration: float
    complete: bool = True

    @property
    def text(self) -> str:
        return join_words(word.text for word in self.words)

    def __str__(self) -> str:
        return self.text


class Recognizer:
    """Both passes over one graph. It may be called from several threads."""

    def __init__(
        self, model: Model, graph: Graph | None = None, search: SearchConfig | None = None
    ):
        """With a graph of the user's, the model's large LM is not used: it would undo theirs."""
        self.model = model
        search = search or model.settings.search
        self.first_pass = FirstPass(model.acoustic, graph or own_graph(model), search)
        self.second_pass = SecondPass.of(model, None if graph else model.rescoring_lm)
        self.hotwords: Hotwords | None = None
        self.rejector: Rejector | None = None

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
        search: SearchConfig | None = None,
    ) -> Self:
        """Without `model`, the bundled Mandarin one.

        `grammar` is a JSGF file, a list of phrases, or a word acceptor with a symbol table. With
        `reject` or a threshold for it, speech outside the grammar gives an empty transcript.
        `hotwords` are phrases to favour, or a file of them.
        """
        require(hotwords is None or grammar is None, "put hot words in the grammar itself")
        require(graph is None or grammar is None, "give a graph or a grammar, not both")
        loaded, chosen = Model.load(model), None
        if graph is not None:
            chosen = load_graph(loaded, graph)
        elif grammar is not None:
            chosen = custom_graph(loaded, grammar=grammar, depth=depth)
        favoured = None if hotwords is None else Hotwords(loaded, hotwords)
        recognizer = cls(loaded, chosen, search)
        recognizer.hotwords = favoured
        if reject or reject_threshold is not None:
            threshold = DEFAULT_THRESHOLD if reject_threshold is None else reject_threshold
            recognizer.rejector = Rejector(loaded, threshold)
        return recognizer

    def transcribe(self, audio: Audio) -> Transcript:
        samples = _samples(audio)
        lattice = self.lattice(samples)
        words = best(lattice, self.second_pass.weights).words
        return Transcript(words, len(samples) / SAMPLE_RATE, lattice.complete)

    def nbest(self, audio: Audio, n: int = 10) -> list[Hypothesis]:
        return nbest(self.lattice(audio), self.second_pass.weights, n)

    def lattice(self, audio: Audio) -> Lattice:
        """The rescored lattice of one utterance."""
        samples = _samples(audio)
        scores = self.first_pass.scores(samples)
        lattice = self.first_pass.search(scores)
        if self.rejector and self.rejector.rejects(lattice, scores):
            return Lattice.empty(lattice.num_frames)
        lattice = self.second_pass.rescore_lattice(lattice, samples)
        if self.hotwords:
            lattice = self.hotwords.apply(lattice, scores, self.second_pass.weights)
        return lattice


def _samples(audio: Audio) -> np.ndarray:
    if not isinstance(audio, np.ndarray):
        return read_audio(audio)
    require(audio.ndim == 1 and audio.dtype.kind == "f", "samples must be mono floats at 16 kHz")
    require(np.isfinite(audio).all(), "the samples hold NaN or infinity")
    return audio.astype(np.float32, copy=False)
