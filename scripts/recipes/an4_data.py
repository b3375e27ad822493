"""AN4 with a development set carved out of its training speakers."""

import argparse
import logging
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.corpus.error_rate import ErrorCounts
from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.config import FeatureConfig
from wfst_asr.graph.flat import Graph
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.recognition.corpus.decode import decode_all
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.search.decoder import SearchConfig
from wfst_asr.train.data import Dataset, prepare
from wfst_asr.train.tuning import Judge

DEV_EVERY = 7  # speakers


@dataclass(frozen=True)
class An4:
    folder: Path
    out: Path
    executor: LocalExecutor

    @classmethod
    def from_arguments(cls, parser: argparse.ArgumentParser) -> tuple[Self, argparse.Namespace]:
        parser.add_argument("an4", type=Path, help="holds train/, test/, an4.dic and an4.arpa")
        parser.add_argument("out", type=Path)
        parser.add_argument("--jobs", type=int, default=1)
        given = parser.parse_args()
        logging.basicConfig(level=logging.INFO, format="%(message)s")
        return cls(given.an4, given.out, LocalExecutor(given.jobs)), given

    @cached_property
    def parts(self) -> dict[str, list[Utterance]]:
        everyone = read_corpus(self.folder / "train")
        aside = sorted({utterance.speaker for utterance in everyone})[::DEV_EVERY]
        return {
            "train": [utterance for utterance in everyone if utterance.speaker not in aside],
            "dev": [utterance for utterance in everyone if utterance.speaker in aside],
            "test": read_corpus(self.folder / "test"),
        }

    @cached_property
    def lexicon(self) -> Lexicon:
        return Lexicon.read(self.folder / "an4.dic")

    def training_data(
        self, kind: str = "mfcc", lexicon: Lexicon | None = None, normalise: str = "speaker"
    ) -> Dataset:
        config, work = FeatureConfig(kind, normalise=normalise, pitch=False), self.out / "work"
        return prepare(self.parts["train"], lexicon or self.lexicon, config, work, self.executor)

    def tune(
        self, model: AcousticModel, graph: Graph, search: SearchConfig
    ) -> tuple[SearchConfig, ErrorCounts]:
        """The search with the weights that suit dev, and the errors there."""
        judge = Judge(self.parts["dev"])
        lattices = decode_all(FirstPass(model, graph, search), self.parts["dev"], self.executor)
        weights = judge.tune(lattices, search.weights)
        return replace(search, weights=weights), judge.errors(lattices, weights)

    def test(self, model: AcousticModel, graph: Graph, search: SearchConfig) -> ErrorCounts:
        first_pass = FirstPass(model, graph, replace(search, lattice_beam=0))
        lattices = decode_all(first_pass, self.parts["test"], self.executor)
        return Judge(self.parts["test"]).errors(lattices, search.weights)
