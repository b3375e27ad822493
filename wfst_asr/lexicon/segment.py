"""Split text into the words of a lexicon."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from math import inf

from wfst_asr.chinese.text import HAN, UNSPACED
from wfst_asr.corpus.normalise import is_tag
from wfst_asr.io.errors import InputError
from wfst_asr.io.problems import examples
from wfst_asr.lexicon.lexicon import Lexicon

# Words may end after any character of a script without spaces, but not inside a run of letters:
# HELLO is unknown even to a lexicon that can spell it.
_ATOM = re.compile(f"[{HAN}{UNSPACED}]|[^{HAN}{UNSPACED}]+")
_UNSPACED = re.compile(f"[{UNSPACED}]+")
_UNKNOWN_COST = 1e6
_UNHEARD = ("<unk>", "[unk]")  # tags for a word that the transcriber could not make out


class UnknownWords(InputError):
    def __init__(self, words: Iterable[str]):
        self.words = list(dict.fromkeys(words))
        super().__init__(f"not in the lexicon: {examples(self.words, 10)}")

    def __reduce__(self) -> tuple[type, tuple[list[str]]]:
        return UnknownWords, (self.words,)  # So that it can leave a worker process.


class Segmenter:
    """Finds the cheapest split under unigram `word_costs`, or else the one with fewest words.

    Spaces always split. Letter case matters only where the lexicon tells words apart by it. The
    same goes for Unicode's several ways to encode a letter.
    """

    def __init__(self, lexicon: Lexicon, word_costs: Mapping[str, float] | None = None):
        costs = {word: cost for word, cost in (word_costs or {}).items() if cost < inf}
        rarest = max(costs.values(), default=1.0)
        self._costs = {word: costs.get(word, rarest) for word in lexicon.entries}
        self._by_lower_case = {_folded(word): word for word in reversed(lexicon.entries)}
        self._prefixes = {word[:n] for word in self._by_lower_case for n in range(1, len(word))}

    def split(self, text: str, keep_case: bool = False) -> list[str]:
        """Unknown characters and runs of letters come back as words too.

        With `keep_case`, a word that is typed in another case is an unknown one.
        """
        return [word for chunk in text.split() for word in self._split_chunk(chunk, keep_case)]

    def words(self, text: str) -> list[str]:
        """Like `split`, without the tags that `is_word` leaves out."""
        return list(filter(self.is_word, self.split(text)))

    def is_word(self, word: str) -> bool:
        """A tag such as [noise] is none, unless the lexicon has it or it stands for a word."""
        return word in self._costs or not is_tag(word) or word.lower() in _UNHEARD

    def _spelling(self, text: str, keep_case: bool) -> str | None:
        if text in self._costs:
            return text
        return None if keep_case else self._by_lower_case.get(_folded(text))

    def _split_chunk(self, chunk: str, keep_case: bool) -> list[str]:
        if whole := self._spelling(chunk, keep_case):
            return [whole]
        atoms = _atoms(chunk)
        # best[end] is the cost of the first `end` atoms, and the last word with its start.
        best = [(0.0, 0, ""), *[(inf, 0, "")] * len(atoms)]
        for start, atom in enumerate(atoms):
            so_far, text = best[start][0], ""
            best[start + 1] = min(best[start + 1], (so_far + _UNKNOWN_COST, start, atom))
            for end in range(start + 1, len(atoms) + 1):
                text += atoms[end - 1]
                if word := self._spelling(text, keep_case):
                    best[end] = min(best[end], (so_far + self._costs[word], start, word))
                if _folded(text) not in self._prefixes:
                    break
        words: list[str] = []
        end = len(atoms)
        while end:
            _, end, word = best[end]
            if words and self._is_fragment(word) and self._is_fragment(words[-1]):
                word += words.pop()
            words.append(word)
        return words[::-1]

    def _is_fragment(self, word: str) -> bool:
        """Unlike a Chinese character, an unknown Thai letter is not a word by itself."""
        return word not in self._costs and _UNSPACED.fullmatch(word) is not None


def _folded(word: str) -> str:
    return unicodedata.normalize("NFKD", word).lower()


def _atoms(chunk: str) -> list[str]:
    atoms: list[str] = []
    for atom in _ATOM.findall(chunk):
        if atoms and _UNSPACED.match(atom) and unicodedata.category(atom)[0] == "M":
            atom = atoms.pop() + atom
        atoms.append(atom)
    return atoms
