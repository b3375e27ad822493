"""Searching Kaldi's HCLG.fst with a matrix of scores."""

from dataclasses import replace
from math import inf, isclose
from pathlib import Path

import numpy as np

from wfst_asr.acoustic.scorer import checked_scores
from wfst_asr.formats.kaldi.graph import read_fst, read_pdf_ids
from wfst_asr.formats.kaldi.reader import NOT_WORDS, read_symbols
from wfst_asr.graph.arrays import FstArrays
from wfst_asr.graph.flat import Graph, flatten
from wfst_asr.graph.labels import Labels
from wfst_asr.io.errors import InputError, in_file, require
from wfst_asr.lattice.confidence import Calibration
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Hypothesis, Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import nbest
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.search.decoder import Decoder, SearchConfig

_MOST_COLUMNS = 10**7


class KaldiRecognizer:
    """Takes log-likelihoods, frames by pdfs, in place of audio. Threads may share it."""

    def __init__(
        self,
        graph: str | Path,
        model: str | Path | None,
        words: str | Path | None = None,
        *,
        acoustic_scale: float | None = None,
        beam: float = 16.0,
        lattice_beam: float = 8.0,
        max_active: int = 7000,
        frame_seconds: float | None = None,
    ):
        """`graph` is HCLG.fst or its folder, and `words` by default the words.txt beside it.

        The graph's input labels are transition ids, and `model`, the final.mdl that it was built
        with, says which pdf scores each. Give None only if a label is its column plus one.
        The scale and the frames are by default those that Kaldi's recipes use for such a model.
        """
        columns, is_chain = (np.zeros(0), False) if model is None else read_pdf_ids(Path(model))
        usual_scale, usual_frames = (1.0, 0.03) if is_chain else (0.1, 0.01)
        acoustic_scale = usual_scale if acoustic_scale is None else acoustic_scale
        step = (usual_frames if frame_seconds is None else frame_seconds) * FRAMES_PER_SECOND
        require(1 <= step < inf and isclose(step, round(step)), "frames last a multiple of 10 ms")
        require(0 < acoustic_scale < inf, "the acoustic scale must be positive")
        self._step, self.weights = round(step), Weights(lm_weight=1 / acoustic_scale)
        self._search = SearchConfig(beam, lattice_beam, max_active, weights=self.weights)
        path = Path(graph) / "HCLG.fst" if Path(graph).is_dir() else Path(graph)
        fst, symbols = read_fst(path)
        if words or symbols is None:
            symbols = read_symbols(Path(words or path.with_name("words.txt")))
        highest, self._has_model = int(fst.ilabel.max(initial=0)), model is not None
        if model is None:
            require(0 < highest <= _MOST_COLUMNS, f"{path} has no usable input labels")
            columns = np.arange(-1, highest, dtype=np.int32)
        elif not 0 < highest < len(columns):
            found = f"has transition ids up to {highest}, and {model} up to {len(columns) - 1}"
            raise InputError(f"{found}; was it built for another model?", path)
        self.num_columns = int(columns.max()) + 1
        require(self.num_columns <= _MOST_COLUMNS, f"{model} has a damaged transition model")
        with in_file(path):
            self._graph = _searchable(fst._replace(ilabel=columns[fst.ilabel] + 1), symbols)

    def transcribe(self, scores: np.ndarray) -> Transcript:
        lattice = self.lattice(scores)
        duration = len(scores) * self._step / FRAMES_PER_SECOND
        return Transcript.of_lattice(lattice, self.weights, Calibration(), duration)

    def nbest(self, scores: np.ndarray, n: int = 10) -> list[Hypothesis]:
        return nbest(self.lattice(scores), self.weights, n)

    def lattice(self, scores: np.ndarray) -> Lattice:
        scores = checked_scores(scores)
        found = f"the scores have {scores.shape[1]} columns"
        if self._has_model:
            message = f"{found}, but the model has {self.num_columns} pdfs; give frames by pdfs"
            require(scores.shape[1] == self.num_columns, message)
        message = f"{found}, but the graph has labels up to {self.num_columns}"
        require(scores.shape[1] >= self.num_columns, f"{message}; for transition ids, give `model`")
        return Decoder(self._graph, self._search, self._step).decode(scores)


def _searchable(fst: FstArrays, symbols: dict[str, str]) -> Graph:
    """From input labels that are columns plus one. A word starts where its label is."""
    used, word = np.unique(np.append(fst.olabel, 0), return_inverse=True)
    if lacking := [str(label) for label in used[1:].tolist() if str(label) not in symbols]:
        raise InputError(f"has the word {lacking[0]}, which is not in the symbol table")
    words = ["<eps>", *(symbols[str(label)] for label in used[1:].tolist())]
    word = (word * np.array([name.lower() not in NOT_WORDS for name in words])[word])[:-1]
    # Label 2c + 2 reads column c, and the odd one after it also starts a word.
    ilabel = np.where(fst.ilabel == 0, 0, 2 * fst.ilabel + (word != 0)).astype(np.int32)
    label = np.arange((ilabel.max(initial=0) | 1) + 1)
    labels = Labels.of_emissions(label // 2 - 1, label % 2 == 1)
    graph = flatten(fst._replace(ilabel=ilabel, olabel=word), labels, words)
    # Kaldi also has words on arcs that read nothing. Label 1 shows the lattice where they start.
    network = graph.network
    marked = np.where((network.label == 0) & (network.word != 0), np.int32(1), network.label)
    marked.flags.writeable = False
    return replace(graph, network=network._replace(label=marked))
