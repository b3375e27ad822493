"""The Mandarin training set and its GMM stages, which several recipes start from."""

from dataclasses import replace
from pathlib import Path

from wfst_asr.corpus.read import read_corpus
from wfst_asr.features.config import FeatureConfig
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.arpa import read_lm
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.train.data import Dataset, prepare
from wfst_asr.train.gmm import GmmConfig
from wfst_asr.train.questions import read_questions
from wfst_asr.train.tree import TreeConfig

QUESTIONS = Path(__file__).parents[2] / "lexicon" / "mandarin-questions.txt"


def training_data(data: Path, exp: Path, jobs: int, every: int = 1) -> Dataset:
    """Features are cached under `exp`, so only the first call takes long."""
    return prepare(
        read_corpus(data / "commonvoice-zh" / "train.tsv")[::every],
        Lexicon.read(data / "lm" / "lexicon.txt"),
        FeatureConfig(),
        exp / "mandarin" / "work",
        LocalExecutor(jobs),
        read_lm(data / "lm" / "general-small.arpa.gz").unigram_costs(),
        keep_audio=True,  # for the networks
    )


def with_readings(train: Dataset, lexicon: Lexicon) -> Dataset:
    """The same words, with the pronunciations that `lexicon` gives them."""
    entries = {word: lexicon.entries[word] for word in train.lexicon.entries}
    return replace(train, lexicon=Lexicon(entries))


def gmm_config(train: Dataset, last_stage: str = "sat") -> GmmConfig:
    tree = TreeConfig(questions=read_questions(QUESTIONS, train.phones), places=False)
    return GmmConfig(last_stage=last_stage, tree=tree)
