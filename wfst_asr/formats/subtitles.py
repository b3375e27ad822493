"""Words grouped into one-line cues, and written as SubRip or WebVTT."""

import html
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from wfst_asr.corpus.normalise import join_words
from wfst_asr.formats.paragraphs import ends_sentence, is_punctuated
from wfst_asr.io.text import display_width
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Word
from wfst_asr.lattice.turns import turns

MAX_COLUMNS = 42
MAX_FRAMES = 7 * FRAMES_PER_SECOND
MIN_FRAMES = FRAMES_PER_SECOND
BREAKING_PAUSE = FRAMES_PER_SECOND // 2

# The costs of breaking punctuated text, against that of one more cue.
_AT_LIST_COMMA, _UNMARKED, _PARTING = 0.5, 6.0, 6.0
_ENDING_PAUSE = 3 * FRAMES_PER_SECOND // 2
# A particle stays with the word before it, and so does a number's unit.
_INSEPARABLE = re.compile(
    r".*\|(的|地|得|了|着|过|们|吗|呢|吧|啊|著|過|們|嗎|[省市县縣区區者性化里裡上中下内內后後时時])[，。？、]?$"
    r"|(.*[0-9一二两兩三四五六七八九十百千万萬亿億几幾第]|[这這那每各某不很最在把被和与與以从從向由]|.*[0-9][年月])\|.*"
    r"|[^|]\|[^|][，。？、]?$"
)

# SubRip has no escapes, and players obey <tags> and {\codes}. Full-width forms are inert.
_INERT = str.maketrans("<>{}", "＜＞｛｝")


class Cue(NamedTuple):
    text: str
    start: int
    end: int
    words: Sequence[Word]

    def label(self, form: str) -> str:
        return form.format(channel) if (channel := self.words[0].channel) else ""


def make_cues(words: Sequence[Word], duration: float) -> list[Cue]:
    """Each has one speaker's words, so those of a call may overlap."""
    spoken = turns(words)
    limits = [turn[0].start for turn in spoken[1:]] + [int(duration * FRAMES_PER_SECOND)]
    cues = [cue for turn, limit in zip(spoken, limits, strict=False) for cue in _cues(turn, limit)]
    return sorted(cues, key=lambda cue: cue.start)


def _cues(words: Sequence[Word], limit: int) -> list[Cue]:
    """A brief cue stays up for longer, as far as the next cue and the recording allow."""
    groups = _group_clauses(words) if is_punctuated(words) else _group(words)
    limits = [group[0].start for group in groups[1:]] + [limit]
    ends = (
        max(g[-1].end, min(g[0].start + MIN_FRAMES, end))
        for g, end in zip(groups, limits, strict=True)
    )
    return [Cue(_text(g), g[0].start, end, g) for g, end in zip(groups, ends, strict=True)]


def to_srt(words: Sequence[Word], duration: float) -> str:
    return "".join(
        f"{number}\n{_times(cue, ',')}\n{cue.label('[{}] ')}{cue.text.translate(_INERT)}\n\n"
        for number, cue in enumerate(make_cues(words, duration), 1)
    )


def to_vtt(words: Sequence[Word], duration: float) -> str:
    return "WEBVTT\n\n" + "".join(
        f"{_times(cue, '.')}\n{cue.label('<v Channel {}>')}{html.escape(cue.text, quote=False)}\n\n"
        for cue in make_cues(words, duration)
    )


def _group(words: Sequence[Word]) -> list[Sequence[Word]]:
    """Break at every long pause, then keep breaking whatever does not fit."""
    breaks = [i for i in range(1, len(words)) if _pause(words, i) >= BREAKING_PAUSE]
    pending = [words[a:b] for a, b in pairwise([0, *breaks, len(words)]) if a < b][::-1]
    groups = []
    while pending:
        group = pending.pop()
        if len(group) == 1 or _fits(group):
            groups.append(group)
        else:
            cut = _best_break(group)
            pending += [group[cut:], group[:cut]]
    return groups


def _group_clauses(words: Sequence[Word]) -> list[Sequence[Word]]:
    """The cheapest cues. None runs past a sentence, and only a clause too long for one is cut."""
    best = [(0.0, 0)]  # for the first so many words: the cost, and where the last cue starts
    widths = [display_width(word.text) for word in words]
    added = [display_width(_text(pair)) - widths[i + 1] for i, pair in enumerate(pairwise(words))]
    for end in range(1, len(words) + 1):
        choices, width = [], widths[end - 1]
        for start in reversed(range(end)):
            if start < end - 1:
                width += added[start]
                too_long = words[end - 1].end - words[start].start > MAX_FRAMES
                if too_long or width > MAX_COLUMNS or _must_break(words, start + 1):
                    break
            choices.append((best[start][0] + 1 + 3 * (1 - width / MAX_COLUMNS) ** 2, start))
        cost, start = min(choices)
        best.append((cost + _break_cost(words, end), start))
    groups, end = [], len(words)
    while end:
        groups.append(words[best[end][1] : end])
        end = best[end][1]
    return groups[::-1]


def _must_break(words: Sequence[Word], before: int) -> bool:
    return ends_sentence(words[before - 1]) or _pause(words, before) >= _ENDING_PAUSE


def _break_cost(words: Sequence[Word], before: int) -> float:
    if before == len(words):
        return 0.0
    last, paused = words[before - 1].text, min(_pause(words, before) / BREAKING_PAUSE, 1)
    if last.endswith(("，", "。", "？", "、")):
        return _AT_LIST_COMMA * last.endswith("、") - 2 * paused
    parting = _INSEPARABLE.match(f"{last}|{words[before].text}") is not None
    return _UNMARKED + _PARTING * parting - 3 * paused**0.5


def _fits(words: Sequence[Word]) -> bool:
    brief = words[-1].end - words[0].start <= MAX_FRAMES
    return brief and display_width(_text(words)) <= MAX_COLUMNS


def _best_break(words: Sequence[Word]) -> int:
    """The longest pause, where one near the middle counts for more than one near an end."""
    count = len(words)
    return max(range(1, count), key=lambda i: (_pause(words, i) + 1) * min(i, count - i))


def _pause(words: Sequence[Word], before: int) -> int:
    return max(words[before].start - words[before - 1].end, 0)


def _text(words: Sequence[Word]) -> str:
    return join_words(word.text for word in words)


def _times(cue: Cue, point: str) -> str:
    def clock(frame: int) -> str:
        seconds, milliseconds = divmod(frame * 1000 // FRAMES_PER_SECOND, 1000)
        minutes, seconds = divmod(seconds, 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}{point}{milliseconds:03}"

    return f"{clock(cue.start)} --> {clock(cue.end)}"
