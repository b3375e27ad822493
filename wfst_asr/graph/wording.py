"""A transcript's words, where a number in it can be read in several ways."""

from collections.abc import Callable, Container, Iterable, Sequence
from itertools import accumulate, islice, product
from typing import Self

from wfst_asr.corpus.normalise import Normaliser, spoken

Phrase = tuple[str, ...]
Choice = tuple[Phrase, ...]

MOST_PHRASES = 64


class Wording(tuple[str, ...]):
    """The words of the usual reading. An aligner takes any one phrase of each of `choices`."""

    choices: tuple[Choice, ...]

    def __new__(cls, choices: Iterable[Choice]) -> Self:
        choices = tuple(choices)
        self = super().__new__(cls, (word for choice in choices for word in choice[0]))
        self.choices = choices
        return self

    def __getnewargs__(self) -> tuple[tuple[Choice, ...]]:
        return (self.choices,)

    def __repr__(self) -> str:
        return f"Wording({self.choices})"


def choices_of(words: Sequence[str]) -> tuple[Choice, ...]:
    return words.choices if isinstance(words, Wording) else ((tuple(words),),)


def every_word(words: Sequence[str]) -> list[str]:
    """Of all the readings. An alignment's places count along this list."""
    return [word for choice in choices_of(words) for phrase in choice for word in phrase]


def rephrased(words: Sequence[str], change: Callable[[Phrase], Iterable[str]]) -> tuple[str, ...]:
    """With each phrase of each reading changed."""
    choices = [tuple(tuple(change(phrase)) for phrase in choice) for choice in choices_of(words)]
    return Wording(filter(any, choices)) if isinstance(words, Wording) else choices[0][0]


def wording(
    text: str,
    split: Callable[[str], list[str]],
    known: Container[str],
    normaliser: Normaliser,
    covered: bool = False,
) -> tuple[str, ...]:
    """The words that `split` makes of `text` once it is normalised; a `Wording` if it has several.

    Readings with words that are not `known` are left out, unless none is left. `covered` is
    as for `Normaliser.alternatives`.
    """
    parts = normaliser.alternatives(text, covered)
    words = split(spoken(readings[0] for readings in parts))
    if normaliser.orthography.reads_figures and not all(word in known for word in words):
        parts = normaliser.alternatives(text, covered=True)
        words = split(spoken(readings[0] for readings in parts))
    if all(len(readings) == 1 for readings in parts):
        return tuple(words)
    choices = []
    for usual, pieces in _stretches(words, parts):
        texts = islice(product(*pieces), 1, MOST_PHRASES)
        phrases = dict.fromkeys([usual, *(tuple(split(spoken(text))) for text in texts)])
        usable = tuple(phrase for phrase in phrases if all(word in known for word in phrase))
        choices.append(usable if any(usable) else (usual,))
    return Wording(choices)


def _stretches(
    words: list[str], parts: list[tuple[str, ...]]
) -> Iterable[tuple[Phrase, list[tuple[str, ...]]]]:
    """Cut both wherever a word ends, but not inside a part with several readings."""
    pieces = [p for r in parts for p in ([r] if len(r) > 1 else [(c,) for c in r[0]])]
    word_ends = {end: count for count, end in enumerate(accumulate(map(len, words)), 1)}
    piece_ends = accumulate(len(readings[0].replace(" ", "")) for readings in pieces)
    first_word = first_piece = 0
    for count, end in enumerate(piece_ends, 1):
        last_word = len(words) if count == len(pieces) else word_ends.get(end, 0)
        if last_word > first_word or count == len(pieces):
            yield tuple(words[first_word:last_word]), pieces[first_piece:count]
            first_word, first_piece = last_word, count
