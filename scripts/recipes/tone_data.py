"""Force-aligned Mandarin for the tone recipes: Common Voice, or a corpus of the user's."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from mandarin_data import gmm_config, training_data

from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.config import FeatureConfig
from wfst_asr.features.extract import analyse
from wfst_asr.io.errors import InputError, require
from wfst_asr.lattice.hypothesis import Word
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.models.archive import Model
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.search.alignment.forced import Aligner, AlignmentError
from wfst_asr.tools.align.job import AlignJob
from wfst_asr.train.data import prepare
from wfst_asr.train.gmm import train_gmm

log = logging.getLogger(__name__)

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


def split(corpora: Sequence[Path]) -> list[list[Utterance]]:
    """Train, dev and test. Of one corpus, dev and test each get up to a tenth, by whole speakers
    if those who said least fill half of that, and otherwise by utterances."""
    require(len(corpora) in (1, 3), "give one corpus, or three: train, dev and test")
    if len(corpora) == 3:
        return [read_corpus(path) for path in corpora]
    whole, speakers = read_corpus(corpora[0]), defaultdict(list)
    for utterance in whole:
        speakers[utterance.speaker].append(utterance)
    train, dev, test = [], [], []
    for own in sorted(speakers.values(), key=len):
        held = min(dev, test, key=len)
        (held if len(held) + len(own) <= len(whole) / 10 else train).extend(own)
    if min(len(dev), len(test)) >= len(whole) / 20:
        return [train, dev, test]
    log.warning("the corpus has few speakers, so training hears those that are tested")
    return [[u for number, u in enumerate(whole) if number % 5 != 4], whole[4::10], whole[9::10]]


def aligned_by_gmm(utterances: Sequence[Utterance], jobs: int) -> Iterator[Aligned]:
    """The shipped GMM pronounces any word, and gives each phone the three frames that it needs."""
    job = AlignJob.of(Model.load("gmm"), utterances)
    return filter(None, LocalExecutor(jobs).map(_aligned, job, utterances))


def _aligned(job: AlignJob, utterance: Utterance) -> Aligned | None:
    try:
        words = [word for word in job.align(utterance).words if word.text in job.aligner.lexicon]
        return analyse(utterance.samples(), FeatureConfig()), words
    except InputError as error:
        log.warning("%s is left out: %s", utterance.id, error)
        return None
