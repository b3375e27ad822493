"""How well a model predicts a text."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import exp

from wfst_asr.io.errors import require
from wfst_asr.lm.ngram import NgramModel


@dataclass(frozen=True)
class Perplexity:
    """`cost`, `words` and `characters` leave out the words that the model does not know."""

    cost: float
    sentences: int
    words: int
    characters: int
    unknown_words: int

    @property
    def per_word(self) -> float:
        """Each sentence's end counts as a word."""
        return exp(self.cost / (self.words + self.sentences))

    @property
    def per_character(self) -> float:
        """Comparable between models that divide a text into different words."""
        return exp(self.cost / (self.characters + self.sentences))


def perplexity(lm: NgramModel, sentences: Iterable[Sequence[str]]) -> Perplexity:
    cost, count, words, characters, unknown = 0.0, 0, 0, 0, 0
    for sentence in sentences:
        *costs, end = lm.word_costs(sentence)
        known = [(word, c) for word, c in zip(sentence, costs, strict=True) if word in lm]
        cost += end + sum(c for _, c in known)
        count += 1
        words += len(known)
        characters += sum(len(word) for word, _ in known)
        unknown += len(sentence) - len(known)
    require(words > 0, "the language model knows no word of the text")
    return Perplexity(cost, count, words, characters, unknown)
