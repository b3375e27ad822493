"""Replacing the first pass's language model.

A lattice keeps apart the graph costs that are not the LM's, so the old LM is taken out exactly,
whichever back-off path the search went by, and it need not be at hand.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wfst_asr.chinese.fillers import HESITATIONS
from wfst_asr.chinese.text import has_han
from wfst_asr.lattice.hypothesis import NGRAM, Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lm.new_words import added_cost
from wfst_asr.lm.ngram import END, MARKERS, UNKNOWN, NgramScorer, Tables, advance
from wfst_asr.rescore.hesitations import with_hesitations
from wfst_asr.rescore.protect import without_rivals
from wfst_asr.rescore.rescorer import Rescorer
from wfst_asr.rescore.walk import walk
from wfst_asr.runtime.jit import kernel, widen


@dataclass(frozen=True, eq=False)
class LmRescorer(Rescorer):
    """Its costs are this model's less the first pass's, so a weight of 1 replaces those.

    A user's model `has_other_words`: they may be in another case, shorter, or single characters.
    """

    name, needs_audio, judges_language = NGRAM, False, True

    lm: NgramScorer
    has_other_words: bool = False
    added_words: frozenset[str] = frozenset()

    def with_added_words(self, words: Collection[str]) -> "LmRescorer":
        both = self.added_words.union(word for word in words if word not in self.lm)
        return self if self.has_other_words else replace(self, added_words=both)

    def rescore(self, lattice: Lattice, sound: object, weights: Weights) -> Lattice:
        hesitates = not self.has_other_words and all(word in self.lm for word in HESITATIONS)
        lattice, costs = self.priced(with_hesitations(lattice) if hesitates else lattice)
        lattice = lattice.with_costs(
            self.name, costs - lattice.first_lm_cost, weights.of(self.name)
        )
        if hesitates and not HESITATIONS.isdisjoint(lattice.words):
            # The networks that follow have read tidy text, and would make a word of any hesitation.
            return without_rivals(lattice, HESITATIONS, weights)
        return lattice

    def priced(self, lattice: Lattice) -> tuple[Lattice, np.ndarray]:
        """The lattice with its states split by history, and this model's cost of each arc."""
        spelled = [self.tokens(w) if self.has_other_words else [w] for w in lattice.words[1:]]
        lattice, costs = walk(lattice, _Automaton(self.lm, spelled))
        if added := self.added_words:
            # They cost what they do in G, and not what this model charges for an unknown word.
            is_added = np.array([word in added for word in lattice.words])
            change = added_cost(len(added)) - self.lm.tables.cost[UNKNOWN + 1]
            costs = costs + change * is_added[lattice.word]
        return lattice, costs

    def tokens(self, word: str) -> list[str]:
        """The model's longest words that spell it, and what is left character by character."""
        if (whole := self.lm.spelling(word)) in self.lm or not (has_han(word) or self._spells):
            return [whole]
        tokens = []
        while word:
            starts = (word[:size] for size in range(len(word), 1, -1))
            start = next((own for own in starts if self.lm.spelling(own) in self.lm), word[0])
            tokens.append(self.lm.spelling(start))
            word = word[len(start) :]
        return tokens

    @cached_property
    def _spells(self) -> bool:
        """Whether its words are letters. A model of words may have a few of those too."""
        words = self.lm.symbols[len(MARKERS) :]
        return sum(len(word) == 1 for word in words) > 0.9 * len(words)


class _Automaton:
    def __init__(self, lm: NgramScorer, spelled: Sequence[Sequence[str]]):
        self.start, self._tables = lm.start_state, lm.tables
        self._ids = lm.word_ids(token for tokens in spelled for token in tokens)
        self._first = np.cumsum([0, 0, *map(len, spelled)])

    def advance(
        self, states: np.ndarray, words: np.ndarray, ends: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return _advance_all(self._tables, self._ids, self._first, states, words, ends)


@kernel
def _advance_all(
    tables: Tables,
    ids: np.ndarray,
    first: np.ndarray,
    states: np.ndarray,
    words: np.ndarray,
    ends: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    costs, after = np.zeros(len(words)), states.copy()
    for i in range(len(words)):
        for place in range(first[words[i]], first[words[i] + 1]):
            cost, after[i] = advance(tables, after[i], widen(ids[place]))
            costs[i] += cost
        if ends[i]:
            costs[i] += advance(tables, after[i], widen(END))[0]
    return costs, after
