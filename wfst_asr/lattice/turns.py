"""The words of a call, by channel and by turn."""

from collections.abc import Iterable, Sequence

from wfst_asr.corpus.normalise import join_words
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Word

_YIELDING_PAUSE = FRAMES_PER_SECOND // 2


def by_channel(words: Iterable[Word]) -> dict[int | None, list[Word]]:
    """In order of channel. Words that are not from a call have none."""
    channels: dict[int | None, list[Word]] = {}
    for word in sorted(words, key=lambda word: word.channel or 0):
        channels.setdefault(word.channel, []).append(word)
    return channels


def in_time(words: Iterable[Word]) -> tuple[Word, ...]:
    return tuple(sorted(words, key=lambda word: word.start))


def turns(words: Sequence[Word]) -> list[list[Word]]:
    """In order of their starts. A speaker who is talked over keeps the turn up to a pause."""
    found: list[list[Word]] = []
    latest: dict[int | None, list[Word]] = {}
    for word in words:
        own = latest.get(word.channel)
        if not own or (own is not found[-1] and word.start - own[-1].end >= _YIELDING_PAUSE):
            found.append(own := [])
        own.append(word)
        latest[word.channel] = own
    return found


def text_of(words: Sequence[Word]) -> str:
    return " ".join(join_words(word.text for word in turn) for turn in turns(words))
