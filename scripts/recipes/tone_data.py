"""Common Voice, force-aligned by the triphone GMM, for the tone recipes."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from mandarin_data import gmm_config, training_data

from wfst_asr.corpus.read import read_corpus
from wfst_asr.lattice.hypothesis import Word
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.search.alignment.forced import Aligner, AlignmentError
from wfst_asr.train.data import prepare
from wfst_asr.train.gmm import train_gmm

Aligned = tuple[np.ndarray, list[Word]]
"""An utterance's analysed frames, and its words."""


class Corpus:
    """Trains the triphones unless they are already under `exp`."""

    def __init__(self, data: Path, exp: Path, jobs: int) -> None:
        self.data, self.exp = data, exp
        self.training = training_data(data, exp, jobs)
        self.stage = train_gmm(self.training, gmm_config(self.training, "tri"))["tri"]

    def train(self) -> Iterator[Aligned]:
        for shard in self.training.shards:
            alignments = shard.alignments(self.stage.alignments)
            for item, raw in shard.analysed():
                if alignment := alignments.get(item.utterance.id):
                    yield raw, alignment.words(self.stage.model.units, item.words)

    def held_out(self, split: str) -> Iterator[Aligned]:
        held = prepare(
            read_corpus(self.data / "commonvoice-zh" / f"{split}.tsv"),
            Lexicon.read(self.data / "lm" / "lexicon.txt"),
            self.training.config,
            self.exp / "tone" / "work",
            self.training.executor,
        )
        aligner = Aligner(self.stage.model, held.lexicon)
        for shard in held.shards:
            for (item, raw), (_, features) in zip(shard.analysed(), shard, strict=True):
                with suppress(AlignmentError):
                    yield raw, aligner.align_words(features, item.words)
