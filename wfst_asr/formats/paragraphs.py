"""Punctuated words grouped into paragraphs. Words without punctuation make one."""

import re
from collections.abc import Sequence
from itertools import accumulate, pairwise

from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Word

_LONG_PAUSE = 3 * FRAMES_PER_SECOND // 2
_VERY_LONG_PAUSE = 3 * FRAMES_PER_SECOND
_SHORTEST, _LONGEST = 80, 300  # characters

CLOSERS = "”’」』》〉）)\\]】\"'"
"""For use inside a regular expression's character class."""
# The point of Mr. or a.m. ends nothing.
_ENDING = re.compile(rf"([。？！?!]|(?<!\b[A-Za-z])(?<!\b(Mr|Ms|Dr|St))(?<!Mrs)\.)[{CLOSERS}]*$")


def ends_sentence(word: Word) -> bool:
    return _ENDING.search(word.text) is not None


def is_punctuated(words: Sequence[Word]) -> bool:
    return any(map(ends_sentence, words))


def paragraphs(words: Sequence[Word]) -> list[Sequence[Word]]:
    """A very long pause after a sentence always ends one, and a long pause if it is not too short.

    One that grows too long ends at the longest pause that it has had.
    """
    offsets = [0, *accumulate(len(word.text) for word in words)]
    starts: list[int] = [0]
    chances: list[tuple[int, int]] = []  # the pause before a sentence, and its first word
    for place, (last, word) in enumerate(pairwise(words), 1):
        if not ends_sentence(last):
            continue
        pause, length = word.start - last.end, offsets[place] - offsets[starts[-1]]
        if length >= _SHORTEST or pause >= _VERY_LONG_PAUSE:
            chances.append((pause, place))
            if pause >= _LONG_PAUSE or length >= _LONGEST:
                starts.append(max(chances)[1])
                chances = [c for c in chances if offsets[c[1]] - offsets[starts[-1]] >= _SHORTEST]
    return [words[start:end] for start, end in pairwise([*starts, len(words)])]
