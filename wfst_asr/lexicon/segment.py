"""Split text into the words of a lexicon."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import cached_property
from math import inf

from wfst_asr.chinese.text import HAN, UNSPACED, is_han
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


def not_in_lexicon(words: Iterable[str]) -> InputError:
    return InputError(f"not in the lexicon: {examples(words, 10)}")


class Segmenter:
    """Finds the cheapest split under unigram `word_costs`, or else the one with fewest words.

    Spaces always split. Letter case matters only where the lexicon tells words apart by it. The
    same goes for Unicode's several ways to encode a letter.
    """

    def __init__(self, lexicon: Lexicon, word_costs: Mapping[str, float] | None = None):
        costs = {word: cost for word, cost in (word_costs or {}).items() if cost < inf}
        rarest = max(costs.values(), default=1.0)
        self._costs = {word: costs.get(word, rarest) for word in lexicon.entries}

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

    @cached_property
    def _by_folded(self) -> dict[str, str]:
        """The words by their folded forms, and "" for what only starts such a form."""
        words = {_folded(word): word for word in reversed(self._costs)}
        return {key[:n]: "" for key in words for n in range(1, len(key))} | words

    def _split_chunk(self, chunk: str, keep_case: bool) -> list[str]:
        if chunk in self._costs:
            return [chunk]
        costs, known, folded = self._costs, self._by_folded, _folded(chunk)
        if not keep_case and (whole := known.get(folded)):
            return [whole]
        atoms = _atoms(chunk)
        keys = atoms if folded == chunk else list(map(_folded, atoms))
        # Of the first `end` atoms: their cost, and the last word with its start.
        best, last = [0.0] + [inf] * len(atoms), [(0, "")] * (len(atoms) + 1)
        for start, text in enumerate(atoms):
            so_far, key, end = best[start], keys[start], start + 1
            if so_far + _UNKNOWN_COST < best[end]:
                best[end], last[end] = so_far + _UNKNOWN_COST, (start, text)
            while (word := known.get(key)) is not None:
                if word != text:
                    word = text if text in costs else "" if keep_case else word
                if word and (cost := so_far + costs[word]) < best[end]:
                    best[end], last[end] = cost, (start, word)
                if end == len(atoms):
                    break
                text, key, end = text + atoms[end], key + keys[end], end + 1
        words: list[str] = []
        end = len(atoms)
        while end:
            end, word = last[end]
            if word not in costs and words and all(map(self._is_fragment, (word, words[-1]))):
                word += words.pop()
            words.append(word)
        return words[::-1]

    def _is_fragment(self, word: str) -> bool:
        """Unlike a Chinese character, an unknown Thai letter is not a word by itself."""
        return word not in self._costs and _UNSPACED.fullmatch(word) is not None


def _folded(word: str) -> str:
    return unicodedata.normalize("NFKD", word).lower()


def _atoms(chunk: str) -> list[str]:
    if is_han(chunk):
        return list(chunk)
    atoms: list[str] = []
    for atom in _ATOM.findall(chunk):
        if atoms and _UNSPACED.match(atom) and unicodedata.category(atom)[0] == "M":
            atom = atoms.pop() + atom
        atoms.append(atom)
    return atoms
