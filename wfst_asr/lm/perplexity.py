"""How well a model predicts a text."""

from dataclasses import dataclass
from math import exp

import numpy as np

from wfst_asr.io.errors import require
from wfst_asr.lm.ngram import END, UNKNOWN, NgramModel
from wfst_asr.lm.tokens import Sentences, Tokens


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


def perplexity(lm: NgramModel, sentences: Sentences | Tokens) -> Perplexity:
    text = Tokens.of(sentences)
    ids, counts = lm.word_ids(text.symbols)[text.ids], text.counts()
    known = {word: count for word, count in counts.items() if word in lm}
    require(known, "the language model knows no word of the text")
    return Perplexity(
        cost=float(lm.price(ids)[ids != UNKNOWN].sum()),
        sentences=int(np.count_nonzero(ids == END)),
        words=sum(known.values()),
        characters=sum(len(word) * count for word, count in known.items()),
        unknown_words=int(np.count_nonzero(ids == UNKNOWN)),
    )
