"""Words grouped into lines and cues, and written as SubRip or WebVTT."""

import html
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from math import inf
from typing import NamedTuple

from wfst_asr.corpus.normalise import join_words
from wfst_asr.formats.paragraphs import CLOSERS, ends_sentence, is_punctuated
from wfst_asr.io.errors import require
from wfst_asr.io.text import display_width
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Word
from wfst_asr.lattice.turns import turns

_COLUMNS, _SECONDS = 42, 7.0
_MIN_FRAMES = FRAMES_PER_SECOND
_BREAKING_PAUSE, _ENDING_PAUSE = FRAMES_PER_SECOND // 2, 3 * FRAMES_PER_SECOND // 2

# The costs of a break, against that of one more line.
_AT_LIST_COMMA, _UNMARKED, _PARTING, _CUE = 0.5, 6.0, 6.0, 3.0
_MARKED = re.compile(rf"[，。？！、；：…—,.?!;:][{CLOSERS}]*\s*$")
# A particle stays with the word before it, and so does a number's unit.
_INSEPARABLE = re.compile(
    r".*\|(的|地|得|了|着|过|们|吗|呢|吧|啊|著|過|們|嗎|[省市县縣區区者性化里裡上中下内內后後时時])[，。？、]?$"
    r"|(.*[0-9一二两兩三四五六七八九十百千万萬亿億几幾第]|[这這那每各某不很最在把被和与與以从從向由]|.*[0-9][年月])\|.*"
    r"|[^|]\|[^|][，。？、]?$|(?i:an?|the|of|to|in) \|"
)

# SubRip has no escapes, and players obey <tags> and {\codes}. Full-width forms are inert.
_INERT = str.maketrans("<>{}", "＜＞｛｝")


@dataclass(frozen=True)
class Layout:
    """The most that a cue holds: by default one line of 42 columns, for 7 seconds.

    `line_length` counts characters, of whatever width.
    """

    line_length: int | None = None
    lines: int | None = None
    cue_seconds: float | None = None

    def __post_init__(self) -> None:
        for name, limit in vars(self).items():
            require(limit is None or 0 < limit < inf, f"--{name.replace('_', '-')} must be over 0")

    def share(self, text: str) -> float:
        """How much of a line it fills."""
        return len(text) / self.line_length if self.line_length else display_width(text) / _COLUMNS

    def allows(self, cue: "Cue") -> bool:
        """Of a user's own cue, for which the defaults give way, unless it is a paragraph."""
        lines = (cue.label + cue.text).split("\n")
        return (
            max(map(self.share, lines)) <= (1 if self.line_length else 2)
            and len(lines) <= (self.lines or inf)
            and cue.end - cue.start <= (self.cue_seconds or inf) * FRAMES_PER_SECOND
        )


USUAL = Layout()


class Cue(NamedTuple):
    """`speaker` is a name, or the number of a call's channel."""

    text: str
    start: int
    end: int
    words: Sequence[Word] = ()
    speaker: str | int | None = None

    @property
    def label(self) -> str:
        return f"[{self.speaker}] " if self.speaker else ""


def make_cues(words: Sequence[Word], duration: float, layout: Layout = USUAL) -> list[Cue]:
    """Each has one speaker's words, so those of a call may overlap."""
    cues, punctuated = [], is_punctuated(words)
    for turn in turns(words):
        pairs = pairwise(word.text for word in turn)
        texts = [join_words(pair).removesuffix(pair[1]) for pair in pairs] + [turn[-1].text]
        whole = Cue("", turn[0].start, turn[-1].end, turn, turn[0].channel)
        cues += broken(whole, texts, layout, _ENDING_PAUSE if punctuated else _BREAKING_PAUSE)
    return held(cues, duration, layout)


def broken(
    whole: Cue, texts: Sequence[str], layout: Layout, ending_pause: int = _ENDING_PAUSE
) -> list[Cue]:
    """The cheapest lines, and the cheapest cues of those. None runs past a sentence.

    `texts` has each word with the space that follows it. A word is never cut.
    """
    words, frames = whole.words, (layout.cue_seconds or _SECONDS) * FRAMES_PER_SECOND
    pauses = [max(after.start - word.end, 0) for word, after in pairwise(words)]
    costs = [0.0, *map(_break_cost, texts, texts[1:], pauses), 0.0]
    ends = [ends_sentence(w) or p >= ending_pause for w, p in zip(words, pauses, strict=False)]
    sentences = [0, *accumulate(ends)]

    def text(first: int, end: int) -> str:
        return "".join(texts[first:end]).strip()

    def may_join(first: int, end: int) -> bool:
        is_brief = words[end - 1].end - words[first].start <= frames
        return is_brief and sentences[first] == sentences[end - 1]

    def line_cost(first: int, end: int) -> float:
        share = layout.share(whole.label + text(first, end))
        has_room = share <= 1 and end - first <= (layout.line_length or _COLUMNS)  # even if blank
        fits = end - first == 1 or (has_room and may_join(first, end))
        return 1 + 3 * max(1 - share, 0) ** 2 + costs[end] if fits else inf

    def cue_cost(first: int, end: int) -> float:
        count = end - first
        fits = count == 1 or (count <= (layout.lines or 1) and may_join(cuts[first], cuts[end]))
        return _CUE + costs[cuts[end]] if fits else inf

    cuts = _cheapest(len(words), line_cost)
    cues = []
    for first, end in pairwise(_cheapest(len(cuts) - 1, cue_cost)):
        lines = "\n".join(text(*line) for line in pairwise(cuts[first : end + 1]))
        own = words[cuts[first] : cuts[end]]
        cues.append(Cue(lines, own[0].start, own[-1].end, own, whole.speaker))
    return cues


def held(cues: Iterable[Cue], duration: float, layout: Layout) -> list[Cue]:
    """In order. A brief cue stays up for longer, as far as the next and the recording allow."""
    cues = sorted(cues, key=lambda cue: cue.start)
    least = min(_MIN_FRAMES, int((layout.cue_seconds or _SECONDS) * FRAMES_PER_SECOND))
    limits = [cue.start for cue in cues[1:]] + [int(duration * FRAMES_PER_SECOND)]
    pairs = zip(cues, limits, strict=False)
    return [cue._replace(end=max(cue.end, min(cue.start + least, limit))) for cue, limit in pairs]


def to_srt(cues: Iterable[Cue]) -> str:
    return "".join(
        f"{number}\n{_times(cue, ',')}\n{(cue.label + cue.text).translate(_INERT)}\n\n"
        for number, cue in enumerate(cues, 1)
    )


def to_vtt(cues: Iterable[Cue]) -> str:
    def voice(cue: Cue) -> str:
        name = f"{'Channel ' * bool(cue.words and cue.words[0].channel)}{cue.speaker}"
        return f"<v {html.escape(name, quote=False)}>" if cue.speaker else ""

    return "WEBVTT\n\n" + "".join(
        f"{_times(cue, '.')}\n{voice(cue)}{html.escape(cue.text, quote=False)}\n\n" for cue in cues
    )


WRITERS = {"srt": to_srt, "vtt": to_vtt}


def _cheapest(count: int, cost: Callable[[int, int], float]) -> list[int]:
    """Where to cut `count` things into runs, from 0 to `count`. A run too long costs infinity."""
    best = [(0.0, 0)]  # for the first so many: the cost, and where the last run starts
    for end in range(1, count + 1):
        choices = []
        for first in reversed(range(end)):
            if (own := cost(first, end)) == inf:
                break
            choices.append((best[first][0] + own, first))
        best.append(min(choices))
    cuts = [count]
    while cuts[-1]:
        cuts.append(best[cuts[-1]][1])
    return cuts[::-1]


def _break_cost(last: str, following: str, pause: int) -> float:
    paused = min(pause / _BREAKING_PAUSE, 1)
    if _MARKED.search(last):
        return _AT_LIST_COMMA * last.endswith("、") - 2 * paused
    parting = _INSEPARABLE.match(f"{last}|{following}") is not None
    return _UNMARKED + _PARTING * parting - 3 * paused**0.5


def _times(cue: Cue, point: str) -> str:
    def clock(frame: int) -> str:
        seconds, milliseconds = divmod(frame * 1000 // FRAMES_PER_SECOND, 1000)
        minutes, seconds = divmod(seconds, 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}{point}{milliseconds:03}"

    return f"{clock(cue.start)} --> {clock(cue.end)}"
