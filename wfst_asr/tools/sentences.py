"""Text files as the word sequences that language models are trained and judged on."""

from collections.abc import Sequence
from pathlib import Path

from wfst_asr.corpus.normalise import Normaliser
from wfst_asr.corpus.read import read_transcripts
from wfst_asr.io.errors import InputError
from wfst_asr.io.text import read_lines
from wfst_asr.lexicon.language import Language
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.lm.ngram import NgramModel

_CORPUS_SUFFIXES = (".tsv", ".jsonl")


def read_sentences(path: str | Path, normaliser: Normaliser | None = None) -> list[str]:
    """The normalised lines of a text file, or the transcripts of a corpus."""
    if Path(path).is_dir() or Path(path).suffix.lower() in _CORPUS_SUFFIXES:
        lines = list(read_transcripts(path).values())
    else:
        lines = [line for _, line in read_lines(path)]
    normalise = normaliser or Language.of_texts(lines).normaliser()
    sentences = [sentence for line in lines if (sentence := normalise(line))]
    if not sentences:
        raise InputError("holds no sentence", path)
    return sentences


def normaliser_of(words: Lexicon | Sequence[NgramModel], language: str | None) -> Normaliser:
    """For a lexicon's words, or those of language models. They say what the language is."""
    if not isinstance(words, Lexicon):
        words = Lexicon({word: () for lm in words for word in lm.words})
    return Language.of(words, language).normaliser(words.entries)


def segmenter_of(models: Sequence[NgramModel]) -> Segmenter:
    """Splits text into the models' own words. The first model that knows a word prices it."""
    costs = {word: cost for lm in reversed(models) for word, cost in lm.unigram_costs().items()}
    return Segmenter(Lexicon(dict.fromkeys(costs, ())), costs)
