"""Which of a Mandarin word's readings are right where it stands in a text.

A recogniser's lexicon lists whatever might be said, and of a phrase that no dictionary has, it
only guesses which reading is the usual one.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import islice, product
from pathlib import Path

from wfst_asr.chinese.phones import syllables
from wfst_asr.chinese.pinyin import syllable_phones
from wfst_asr.io.text import read_lines
from wfst_asr.lexicon.g2p import Phones, pronounce
from wfst_asr.lexicon.lexicon import Pronunciation

_CLASSES = str.maketrans(
    {
        "N": "[一二两三四五六七八九十百千万几半这那哪每]",
        "D": "(?:[很太最挺真好]|非常|特别|比较|十分|有点)",
        "P": "[我你您他她它咱们]",
    }
)
_LEAST_SHARE = 0.25  # of the usual reading's probability; rarer ones belong to longer words
_MOST_READINGS = 16


def in_context(
    variants: Sequence[Pronunciation], before: str, word: str, after: str
) -> list[Pronunciation]:
    """The usual one first."""
    variants = sorted(variants, key=lambda v: -v.probability)
    best = variants[0].probability
    split = [[v.phones[s.start : s.stop] for s in syllables(v.phones)] for v in variants]
    if any(len(own) != len(word) for own in split):  # erhua, or a foreign word
        return variants
    choices = []
    for i, options in enumerate(zip(*split, strict=True)):
        shares = [(own, v.probability / best) for own, v in zip(options, variants, strict=True)]
        listed = [own for own, share in shares if share >= _LEAST_SHARE]
        ruled, has_context = _ruled(before + word[:i], word[i], word[i + 1 :] + after)
        is_open = len(word) == 1 or set(options) != {own for own, share in shares if share == 1}
        if ruled and (is_open or (has_context and _is_guessed(word, i, listed))):
            listed = ruled
        choices.append(listed)
    readings = product(*map(dict.fromkeys, choices))
    return [Pronunciation(sum(own, ())) for own in islice(readings, _MOST_READINGS)]


def _is_guessed(word: str, i: int, listed: list[Phones]) -> bool:
    """Outside the phrases that pypinyin knows, each character was given its first reading."""
    from pypinyin.seg.simpleseg import seg

    return word[i] in seg(word) and listed == [pronounce(word[i])[0].phones]


def _ruled(before: str, character: str, after: str) -> tuple[list[Phones], bool]:
    """The readings of the first rule that fits, and whether it asks for any context."""
    for readings, left, right in _rules().get(character, ()):
        if re.search(f"{left}$", before) and re.match(right, after):
            return readings, bool(left + right)
    return [], False


@cache
def _rules() -> dict[str, list[tuple[list[Phones], str, str]]]:
    rules = defaultdict(list)
    for _, line in read_lines(Path(__file__).with_suffix(".txt")):
        if not line.startswith("#"):
            character, readings, context = line.split()
            left, right = context.translate(_CLASSES).split("_")
            rules[character].append((list(map(syllable_phones, readings.split(","))), left, right))
    return rules
