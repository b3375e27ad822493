"""Decoding dev and test for the Mandarin recipes' tables. Weights are tuned on dev alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path

from wfst_asr.corpus.error_rate import tokenise
from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io.archive import read_bytes
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.oracle import oracle_errors
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.arpa import read_lm
from wfst_asr.lm.lstm import LstmLm
from wfst_asr.models.archive import Model
from wfst_asr.models.graphs import own_graph
from wfst_asr.recognition.corpus.decode import decode_corpus
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.recognition.second_pass import SecondPass
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.search.decoder import SearchConfig
from wfst_asr.tone.model import ToneModel
from wfst_asr.train.data import digest
from wfst_asr.train.tuning import Judge, Lattices

GMM_SEARCH = SearchConfig(weights=Weights(lm_weight=13, insertion_penalty=0.5))


def kept_lattices(
    model: Model, search: SearchConfig, corpus: Sequence[Utterance], exp: Path, jobs: int
) -> Lattices:
    """Lattices are kept under `exp`, so a killed run resumes and recipes share them."""
    parts = {name: model.parts[name] for name in ("acoustic", "lexicon", "lm")}
    folder = exp / "lattices" / digest(parts, search)
    if missing := [u for u in corpus if not (folder / f"{u.id}.lat").exists()]:
        first_pass = FirstPass(model.acoustic, own_graph(model), search)
        for utterance, lattice in decode_corpus(first_pass, missing, LocalExecutor(jobs)):
            lattice.save(folder / f"{utterance.id}.lat")
    return {u.id: Lattice.load(folder / f"{u.id}.lat") for u in corpus}


@dataclass
class Results:
    """Prints a row of a Markdown table as each figure becomes known."""

    data: Path
    exp: Path
    jobs: int
    neural_lm: LstmLm | None = None

    def __post_init__(self) -> None:
        folder = self.data / "commonvoice-zh"
        self.dev, self.test = (read_corpus(folder / f"{part}.tsv") for part in ("dev", "test"))
        self.judge = Judge(self.dev + self.test)
        print("| system | dev CER | test CER |\n|---|---|---|", flush=True)

    @cached_property
    def _language(self) -> Model:
        folder, tone = self.exp / "lm", self.exp / "tone" / "tone.safetensors"
        return Model({}).with_parts(
            lexicon=Lexicon.read(folder / "lexicon.txt"),
            lm=read_lm(folder / "small.lm"),
            rescoring_lm=read_lm(folder / "rescoring.lm"),
            neural_lm=self.neural_lm,
            tone=ToneModel.from_bytes(read_bytes(tone), tone),
        )

    def evaluate(self, name: str, acoustic, search: SearchConfig, rescore: bool = False) -> Model:
        """Returns the whole model, with the tuned weights."""
        model = self._language.with_parts(acoustic=acoustic)
        corpus = self.dev + self.test
        lattices = kept_lattices(model, search, corpus, self.exp, self.jobs)
        first = weights = self._tuned_row(name, lattices, search.weights)
        if rescore:
            self._row("... 20-best oracle", lattices, lambda part: self._rate(part, first, 20))
            self._row("... lattice oracle", lattices, self._oracle_rate)
            stages = {
                "... large LM": model.with_parts(tone=None, neural_lm=None),
                "... large LM and tones": model.with_parts(neural_lm=None),
                **({"... both LMs and tones": model} if self.neural_lm else {}),
            }
            for row, stage in stages.items():
                start = replace(weights, tone_weight=weights.tone_weight or 1)
                second = SecondPass.assemble(stage, start)
                rescored = {
                    u.id: second.rescore_lattice(lattices[u.id], u.samples()) for u in corpus
                }
                weights = self._tuned_row(row, rescored, weights)
        search = replace(search, weights=first)
        return model.with_settings(replace(model.settings, search=search, rescoring=weights))

    def _tuned_row(self, name: str, lattices: Lattices, start: Weights) -> Weights:
        weights = self.judge.tune({u.id: lattices[u.id] for u in self.dev}, start)
        self._row(name, lattices, lambda part: self._rate(part, weights))
        return weights

    def _rate(self, lattices: Lattices, weights: Weights, n: int = 1) -> float:
        return self.judge.errors(lattices, weights, n).error_rate

    def _oracle_rate(self, lattices: Lattices) -> float:
        references = {name: self.judge.references[name] for name in lattices}
        split = cache(partial(tokenise, unit=self.judge.unit))
        errors = sum(oracle_errors(lattices[name], own, split) for name, own in references.items())
        return errors / sum(map(len, references.values()))

    def _row(self, name: str, lattices: Lattices, rate) -> None:
        dev, test = (rate({u.id: lattices[u.id] for u in part}) for part in (self.dev, self.test))
        print(f"| {name} | {100 * dev:.1f} | {100 * test:.1f} |", flush=True)
