"""From the dictionary's tones to those that speakers say."""

from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import zip_longest
from typing import NamedTuple

from wfst_asr.lattice.hypothesis import Word
from wfst_asr.lexicon.tones import MANDARIN, ToneSet

NEUTRAL = 5
NO_TONE = 0
"""Stands for a pause after a word, and for a neighbour whose tone is not known."""

PAUSE_FRAMES = 15
_DIGITS = "零〇一二三四五六七八九十"
_OFTEN_NEUTRAL = "个上下里头子们么来去是面边得过着西生友候情思"


class Syllable(NamedTuple):
    """`tones` are those it may be said with, the usual one first.

    `left` and `right` are the neighbouring tones within the word.
    """

    start: int
    end: int
    tones: tuple[int, ...]
    left: int = NO_TONE
    right: int = NO_TONE


def spoken_tones(
    text: str,
    written: Sequence[int],
    following: Collection[int] = (NO_TONE,),
    tone_set: ToneSet = MANDARIN,
) -> list[tuple[int, ...]]:
    """The tones each syllable of a word may have, the usual one first.

    `following` holds the tones that the next word may start with: in a lattice, several.
    """
    if not tone_set.mandarin_sandhi:
        return _by_rules(tone_set, written, following)
    characters = text if len(text) == len(written) else "?" * len(written)
    spoken = []
    for i in range(len(written)):
        nexts = written[i + 1 : i + 2] or sorted(following)
        tones = [tone for after in nexts for tone in _changed(characters, written, i, after)]
        if _may_be_neutral(characters, i):
            tones.append(NEUTRAL)
        spoken.append(tuple(dict.fromkeys(tones)))
    return spoken


def word_syllables(
    word: Word, following: Collection[int], tone_set: ToneSet = MANDARIN
) -> list[Syllable]:
    """The tone-bearing syllables of an aligned word. Words of other languages have none."""
    names, phones = tuple([phone.name for phone in word.phones]), word.phones
    return [
        Syllable(phones[first].start, phones[last].end, tones, left, right)
        for first, last, tones, left, right in untimed(
            word.text, names, frozenset(following), tone_set
        )
    ]


@lru_cache(maxsize=4096)
def untimed(
    text: str, names: tuple[str, ...], following: frozenset[int], tone_set: ToneSet
) -> list[tuple[int, int, tuple[int, ...], int, int]]:
    """Syllables by their first and last phones. A lattice has one word at many times."""
    written = _written(names, tone_set)
    spoken = spoken_tones(text, [tone for _, _, tone in written], following, tone_set)
    certain = [NO_TONE, *(tones[0] if len(tones) == 1 else NO_TONE for tones in spoken), NO_TONE]
    return [
        (first, last, spoken[i], certain[i], certain[i + 2])
        for i, (first, last, _) in enumerate(written)
    ]


def first_tone(word: Word, tone_set: ToneSet = MANDARIN) -> int:
    return first_tone_of(tuple([phone.name for phone in word.phones]), tone_set)


def first_tone_of(names: tuple[str, ...], tone_set: ToneSet) -> int:
    written = _written(names, tone_set)
    return written[0][2] if written else NO_TONE


def sentence_syllables(words: Sequence[Word], tone_set: ToneSet = MANDARIN) -> list[Syllable]:
    syllables = []
    for word, after in zip_longest(words, words[1:]):
        joined = after is not None and after.start < word.end + PAUSE_FRAMES
        following = first_tone(after, tone_set) if joined else NO_TONE
        syllables += word_syllables(word, (following,), tone_set)
    return syllables


@lru_cache(maxsize=4096)
def _written(names: tuple[str, ...], tone_set: ToneSet) -> list[tuple[int, int, int]]:
    """Each syllable's first and last phone, and its dictionary tone."""
    return [
        (span[0], span[-1], tone_set.tone_of(names[span.start : span.stop]) or NO_TONE)
        for span in tone_set.syllables(names)
    ]


def _by_rules(
    tone_set: ToneSet, written: Sequence[int], following: Collection[int]
) -> list[tuple[int, ...]]:
    """A rule always holds within a word. Between words it depends on the phrasing."""
    spoken = []
    for i, tone in enumerate(written):
        nexts, is_last = written[i + 1 : i + 2] or following, i + 1 == len(written)
        changed = [new for old, after, new in tone_set.sandhi if old == tone and after in nexts]
        spoken.append(tuple(dict.fromkeys(changed + [tone] * (is_last or not changed))))
    return spoken


def _changed(characters: str, written: Sequence[int], i: int, after: int) -> tuple[int, ...]:
    tone, inside = written[i], i + 1 < len(written)
    if characters[i] == "一" and tone != NEUTRAL:
        return _yi(characters, tone, i, after)
    if characters[i] == "不" and tone != NEUTRAL:
        return (2,) if after == 4 else (tone,) if inside and after == NEUTRAL else (4,)
    if tone == 3 and after == 3:
        # Sure only in a word's last pair of third tones; elsewhere it depends on the phrasing.
        return (2,) if inside and list(written[i + 2 : i + 3]) != [3] else (2, 3)
    return (tone,)


def _yi(characters: str, tone: int, i: int, after: int) -> tuple[int, ...]:
    """一 keeps its first tone as a digit, as an ordinal, and at the end of a word or phrase."""
    inside = i + 1 < len(characters)
    if after == NO_TONE or (i and (not inside or characters[i - 1] in "第" + _DIGITS)):
        return (1,)
    if inside and characters[i + 1] in "月号" + _DIGITS:
        return (1,)
    changed = 2 if after in (4, NEUTRAL) else 4
    return (changed,) if inside and tone != 1 else (changed, 1)


def _may_be_neutral(characters: str, i: int) -> bool:
    """Dictionaries give a full tone to many syllables that lose it in speech."""
    if not i or characters[i] == "?":
        return characters == "个"
    if characters[i] == characters[i - 1]:
        return True
    return characters[i] in ("一不" if i + 1 < len(characters) else _OFTEN_NEUTRAL)
