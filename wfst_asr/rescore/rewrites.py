"""Where Whisper's decoder would write something other than our draft, and what.

One run over the draft shows every place where it disagrees. From all of them at once it then writes
a token a run, until it is back on the draft.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from os.path import commonprefix
from typing import NamedTuple
from unicodedata import category

import numpy as np

from wfst_asr.chinese.text import HAN, UNSPACED, is_han, simplify
from wfst_asr.corpus.normalise import join_words
from wfst_asr.pretrained.networks.decoder import Reading, Tokens

_UNFINISHED = "\ufffd"
_UNIT = re.compile(rf"[^\s\d{HAN}{UNSPACED}]+|\S")  # a word, or a character of an unspaced script
_CONSIDERED, _DEPTH = 4, 5.0  # the likeliest tokens at a place, and how far below the first
_LEAST, _LEAD = -3.0, 1.0  # a token's log-probability, and that less the draft's own
_MOST_PLACES = 6
_MOST_HAN, _MOST_TOKENS = 4, 8  # Words in letters take more tokens than characters do.
_SLACK = 2  # how many more units a rewrite may replace than it has


class Rewrite(NamedTuple):
    """`text` in place of the draft's characters from `start` up to `end`.

    `lead` is by how many nats the decoder prefers its first token to the draft's.
    """

    start: int
    end: int
    text: str
    lead: float


def rewrites(reading: Reading, draft: str, is_open: Callable[[int], bool]) -> list[Rewrite]:
    """They start only at the characters whose place `is_open`."""
    decoder, found = reading.decoder, dict[tuple[int, int, str], Rewrite]()
    reading.read([own := reading.tokens(draft)])
    starts = [*(unit.start() for unit in _UNIT.finditer(draft)), len(draft)]
    branches, count = [], len(starts) - 1
    for place, ours in enumerate((*own, decoder.end)):
        logs, start = reading.after(own[:place]), len(_text(reading, own[:place]))
        start += draft.startswith(" ", start)
        for token in _likeliest(reading, own[:place]) if is_open(start) else ():
            lead = float(logs[token] - logs[ours])
            if logs[token] > _LEAST and lead > _LEAD:
                branches.append((lead, start, own[:place], token))
    branches = sorted(branches, reverse=True)[: max(_MOST_PLACES, len(own) // 4)]

    def offer(written: str, end: int, lead: float) -> None:
        text = join_words([written, draft[end:]])
        if _UNFINISHED not in text and (change := _difference(draft, text)):
            found.setdefault(change, Rewrite(*change, lead))

    for length in range(1, _MOST_TOKENS + 1):
        going = []
        for lead, start, tokens, token in branches:
            written, longer = (_text(reading, t) for t in (tokens, (*tokens, token)))
            level = len(_UNIT.findall(written))
            near = sorted(range(min(level + _SLACK + 1, count)), key=lambda i: abs(i - level))
            places = (starts[i] for i in near if starts[i] >= start)
            # The decoder sometimes starts again where it should stop.
            if token == decoder.end or (level >= count and (token,) == own[:1]):
                offer(written, len(draft), lead)
            elif (end := _rejoining(draft, places, written, longer)) is not None:
                offer(written, end, lead)
            elif level <= count + _SLACK or not is_han(written[-1:]):
                if length < (_MOST_HAN if is_han(longer[-1:]) else _MOST_TOKENS):
                    going.append((lead, start, (*tokens, token)))
                if len(longer) > start:  # It may never come back, and its start is the best.
                    offer(longer, starts[min(len(_UNIT.findall(longer)), count)], lead)
        reading.read(tokens for *_, tokens in going)
        branches = [(*b, token) for b in going for token in islice(_likeliest(reading, b[2]), 1)]
    return list(found.values())


def _text(reading: Reading, tokens: Tokens) -> str:
    return simplify(reading.decoder.text(tokens).lstrip().rstrip(_UNFINISHED))


def _likeliest(reading: Reading, tokens: Tokens) -> Iterator[int]:
    """Of those that are parts of words in any script, or the end."""
    logs, decoder = reading.after(tokens), reading.decoder
    likely = np.flatnonzero(logs > logs.max() - _DEPTH)
    for token in likely[np.argsort(-logs[likely])[:_CONSIDERED]].tolist():
        text = decoder.text([token]).removeprefix(" ")
        is_spoken = text and all(category(c)[0] in "LMN" or c in ("'", _UNFINISHED) for c in text)
        if token == decoder.end or is_spoken:
            yield token


def _rejoining(draft: str, places: Iterable[int], written: str, longer: str) -> int | None:
    """The first of `places` at which the draft goes on with what the decoder is about to add."""
    done = len(_UNIT.findall(written))
    if not (following := _folded(longer)[done:]) or _folded(longer)[:done] != _folded(written):
        return None
    return next((at for at in places if _folded(draft[at:])[: len(following)] == following), None)


def _difference(draft: str, text: str) -> tuple[int, int, str] | None:
    """The fewest whole units of the draft to replace, and with what. Letter case is no change."""
    if (old := _folded(draft)) == (new := _folded(text)):
        return None
    same = len(commonprefix([old, new]))
    rest = len(commonprefix([old[same:][::-1], new[same:][::-1]]))

    def span(whole: str) -> slice:
        units = list(_UNIT.finditer(whole))
        start = units[same].start() if same < len(units) else len(whole)
        return slice(start, units[-rest - 1].end() if same + rest < len(units) else start)

    return span(draft).start, span(draft).stop, text[span(text)]


def _folded(text: str) -> list[str]:
    return _UNIT.findall(text.lower())
