"""Whether each syllable of a phrase was said, judged on its own steps.

An average over a phrase hides one wrong syllable. Here the phrase is aligned to the scores, and a
syllable is doubted if it costs more than a free loop did at that time, and its sounds rank low
among all that the model knows. A sound that was only misheard still ranks high.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.chinese.phones import syllables
from wfst_asr.lattice.hypothesis import Word
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation
from wfst_asr.search.alignment.realign import Readings, realign

# People add these to any command: 请, 嗯 or 呃 after a pause, and a last 吧, 啊, 呀, 啦 or 呢.
_PLEASE, _HESITATIONS = ("q ing3",), ("en1", "en2", "en4", "e1", "e4")
_PARTICLES = ("b a5", "a5", "ia5", "l a5", "n e5")
_HIGH_RANK = 0.01  # Within this share of the emissions, the order says little.

_WEIGHTS = np.array([-5.66, 1.46, 0.71, 1.22, -0.97, -0.76])
"""Of a logistic regression on `Syllables.evidence`, from `scripts/recipes/syllable_odds.py`."""


class Syllables(NamedTuple):
    """The place of each one's word, and a row of evidence: 1; the root of its cost above the
    loop's; that of its worst step; its sounds' mean log rank; the phrase's median log rank; and
    the log of its length against the median one."""

    word: np.ndarray
    evidence: np.ndarray

    @classmethod
    def of(
        cls,
        model: AcousticModel,
        lexicon: Lexicon,
        scores: np.ndarray,
        free_costs: np.ndarray,
        lm_weight: float,
        words: Sequence[Word],
    ) -> "Syllables":
        """`free_costs` are a loop's for each step, on the graph's scale. Only Mandarin's phones
        make syllables."""
        units, none = model.units, cls(np.zeros(0, int), np.zeros((0, len(_WEIGHTS))))
        if not any(syllables([phone.name for phone in word.phones]) for word in words):
            return none
        readings, places = _with_asides(model, lexicon, words)
        asides = [index for index, place in enumerate(places) if place < 0]
        if not (path := realign(model, scores, readings, asides)):
            return none
        phones, bounds = path.segments(units)
        names, place = [units.phones[p] for p in phones], np.append(places, -1)[path.word]
        spans: list[list[int]] = []
        before: list[str] = []
        for own in syllables(names):
            start, end, sounds = bounds[own.start], bounds[own.stop], names[own.start : own.stop]
            if spans and start == spans[-1][1] and _merges(before, sounds):
                spans[-1][1] = end
            elif place[start] >= 0 and " ".join(sounds) not in _HESITATIONS:
                spans.append([start, end])
            before = sounds
        if not spans:
            return none
        starts, ends = np.array(spans).T
        emissions = path.emissions(units)
        excess = -scores[np.arange(len(scores)), emissions] / lm_weight - free_costs
        # A syllable answers for the pauses beside it too, where one that is not listed may hide.
        cuts = np.append(0, (ends[:-1] + starts[1:]) // 2)
        total, worst = np.add.reduceat(excess, cuts), np.maximum.reduceat(excess, cuts)
        rank = log_ranks(scores, emissions)
        mean, ones = [rank[start:end].mean() for start, end in spans], np.ones(len(spans))
        usual, length = np.median(rank[place >= 0]), np.log(ends - starts)
        rows = [ones, np.sqrt(total.clip(0)), worst, mean, usual * ones, length - np.median(length)]
        return cls(place[starts], np.column_stack(rows))

    @property
    def odds(self) -> np.ndarray:
        """That each was not said, where one phrase in three has a syllable that was not."""
        return np.exp(np.minimum(self.evidence @ _WEIGHTS, 50)) / max(len(self.word), 1)

    def of_words(self, places: Sequence[int]) -> "Syllables":
        kept = np.isin(self.word, places)
        return Syllables(self.word[kept], self.evidence[kept])


def log_ranks(scores: np.ndarray, emissions: np.ndarray) -> np.ndarray:
    """For each step, the log of the share of all emissions that score above its own."""
    own = np.take_along_axis(scores, emissions[:, None], axis=1)
    return np.log((scores > own).mean(axis=1) + _HIGH_RANK)


def _with_asides(
    model: AcousticModel, lexicon: Lexicon, words: Sequence[Word]
) -> tuple[list[Readings], list[int]]:
    """What to align, and the place of each among `words`, which is -1 if it may be left out."""
    found, known, end = list[tuple[Readings, int]](), set(model.units.phones), -1

    def aside(sounds: Sequence[str]) -> list[tuple[Readings, int]]:
        ways = [Pronunciation(tuple(own.split())) for own in sounds if known >= set(own.split())]
        return [(tuple(ways), -1)] * bool(ways)

    for place, word in enumerate(words):
        found += aside(_HESITATIONS if word.start > end else ()) + aside(() if place else _PLEASE)
        found.append((tuple(map(Pronunciation, dict.fromkeys(_readings(word, lexicon)))), place))
        end = word.end
    found += aside(_PARTICLES)
    return [readings for readings, _ in found], [place for _, place in found]


def _readings(word: Word, lexicon: Lexicon) -> Iterator[tuple[str, ...]]:
    """As it was heard, or with one character read another way, which a speaker may know better."""
    yield (phones := tuple(phone.name for phone in word.phones))
    if len(parts := syllables(phones)) == len(word.text) > 1:
        for character, own in zip(word.text, parts, strict=True):
            for way in lexicon.entries.get(character, ()):
                yield phones[: own.start] + way.phones + phones[own.stop :]


def _merges(before: Sequence[str], sounds: Sequence[str]) -> bool:
    """The 儿 of 哪儿 is no syllable of its own, and 四四 sounds like one long one."""
    return sounds in (before, ["er2"], ["er5"])
