"""Where Whisper's decoder would write something other than our draft, and what.

One run over the draft shows every place where it disagrees. From all of them at once it then writes
a token a run, until it is back on the draft.
"""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from os.path import commonprefix
from typing import NamedTuple

import numpy as np

from wfst_asr.chinese.text import HAN, simplify
from wfst_asr.pretrained.networks.decoder import Reading, Tokens

_UNFINISHED = "\ufffd"
# Only words: this leaves out all that Whisper's makers suppress, and punctuation too.
_SPOKEN = re.compile(f" ?[{HAN}A-Za-z0-9'{_UNFINISHED}]+")
_UNIT = re.compile(r"[A-Za-z']+|\S")
_CONSIDERED, _DEPTH = 4, 5.0  # the likeliest tokens at a place, and how far below the first
_LEAST, _LEAD = -3.0, 0.0  # a token's log-probability, and that less the draft's own
_MOST_PLACES, _MOST_RUNS = 6, 3
_SLACK = 2  # how many more characters a rewrite may replace than it has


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
    reading.read([own := decoder.tokens(draft)])
    branches = []
    for place, ours in enumerate((*own, decoder.end)):
        logs, start = reading.after(own[:place]), len(_text(reading, own[:place]))
        for token in _likeliest(reading, own[:place]) if is_open(start) else ():
            lead = float(logs[token] - logs[ours])
            if token != ours and logs[token] > _LEAST and lead > _LEAD:
                branches.append((lead, start, own[:place], token))
    branches = sorted(branches, reverse=True)[:_MOST_PLACES]

    def offer(start: int, end: int, text: str, lead: float) -> None:
        same = len(commonprefix([text, draft[start:end]]))
        if text != draft[start:end] and _UNFINISHED not in text:
            change = (start + same, end, text[same:])
            found.setdefault(change, Rewrite(*change, lead))

    for run in range(_MOST_RUNS + 1):
        going = []
        for lead, start, tokens, token in branches:
            written, longer = (_text(reading, t)[start:] for t in (tokens, (*tokens, token)))
            level = start + len(written)
            # Without padding, the decoder often starts again where it should stop.
            if token == decoder.end or (level >= len(draft) and (token,) == own[:1]):
                offer(start, len(draft), written, lead)
            elif (end := _rejoining(draft, start, level, longer[len(written) :])) is not None:
                offer(start, end, written, lead)
            elif level <= len(draft) + _SLACK or written[-1:].isascii():
                going.append((lead, start, (*tokens, token)))
                if longer:  # It may never come back, and the start of what it writes is the best.
                    offer(start, _as_far(draft, start, longer), longer, lead)
        if run < _MOST_RUNS:
            reading.read(tokens for *_, tokens in going)
            branches = [
                (*b, token) for b in going for token in islice(_likeliest(reading, b[2]), 1)
            ]
    return list(found.values())


def _text(reading: Reading, tokens: Tokens) -> str:
    return simplify(reading.decoder.text(tokens).lstrip().rstrip(_UNFINISHED))


def _likeliest(reading: Reading, tokens: Tokens) -> Iterator[int]:
    logs, decoder = reading.after(tokens), reading.decoder
    likely = np.flatnonzero(logs > logs.max() - _DEPTH)
    for token in likely[np.argsort(-logs[likely])[:_CONSIDERED]].tolist():
        if token == decoder.end or _SPOKEN.fullmatch(decoder.text([token])):
            yield token


def _rejoining(draft: str, start: int, level: int, following: str) -> int | None:
    """The place nearest to `level` at which the draft goes on as the decoder is about to."""
    if not (following := following.lstrip()) or following[0].isascii():
        return None
    places = range(start, min(level + _SLACK + 1, len(draft)))
    fitting = (place for place in places if draft.startswith(following, place))
    return min(fitting, key=lambda place: abs(place - level), default=None)


def _as_far(draft: str, start: int, text: str) -> int:
    """Where the draft has had as many characters or English words as `text` has."""
    ends = [start, *(unit.end() for unit in _UNIT.finditer(draft, start))]
    return ends[min(len(_UNIT.findall(text)), len(ends) - 1)]
