"""Whole-word HMMs: each word of the transcripts is a unit of its own, so no lexicon is needed."""

from collections.abc import Iterable
from dataclasses import replace

from wfst_asr.acoustic.topology import left_to_right
from wfst_asr.acoustic.tree import Tree
from wfst_asr.acoustic.units import SILENCE, Units, word_unit
from wfst_asr.corpus.normalise import Normaliser
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io.errors import require
from wfst_asr.lexicon.language import Language
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation
from wfst_asr.train.data import Dataset
from wfst_asr.train.gmm import GmmConfig, train_monophones
from wfst_asr.train.stage import Stage

DEFAULT_STATES = 10
MOST_STATES = 50
MOST_WORDS = 2000


def word_lexicon(utterances: Iterable[Utterance], language: Language | None = None) -> Lexicon:
    """Words are what spaces and punctuation separate. Letter case does not tell them apart."""
    spellings: dict[str, str] = {}
    normalise = language.normaliser() if language else Normaliser()
    for utterance in utterances:
        for word in normalise(utterance.text or "").split():
            spellings.setdefault(word.lower(), word)
    require(spellings, "whole-word models need transcripts, and the corpus has none")
    require(
        len(spellings) <= MOST_WORDS,
        f"the transcripts have {len(spellings)} different words, but whole-word models are for "
        f"up to {MOST_WORDS}; train phones with --lexicon",
    )
    return Lexicon({w: (Pronunciation((word_unit(w),)),) for _, w in sorted(spellings.items())})


def word_units(names: Iterable[str], states: int = DEFAULT_STATES) -> Units:
    """Left-to-right HMMs without skips, so a word lasts at least `states` frames."""
    require(1 <= states <= MOST_STATES, f"a word has from 1 to {MOST_STATES} states")
    names = (SILENCE, *names)
    sizes = [3] + [states] * (len(names) - 1)
    return Units(names, tuple(map(left_to_right, sizes)), Tree.context_free(sizes))


def train_words(data: Dataset, config: GmmConfig, units: Units) -> Stage:
    """Like monophones, but on every utterance, since the short ones may lack some words."""
    return train_monophones(data, replace(config, mono_utterances=len(data.items)), units)
