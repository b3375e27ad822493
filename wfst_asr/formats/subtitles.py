"""Words grouped into one-line cues, and written as SubRip or WebVTT."""

import html
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from wfst_asr.corpus.normalise import join_words
from wfst_asr.io.text import display_width
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Word

MAX_COLUMNS = 42
MAX_FRAMES = 7 * FRAMES_PER_SECOND
MIN_FRAMES = FRAMES_PER_SECOND
BREAKING_PAUSE = FRAMES_PER_SECOND // 2

# SubRip has no escapes, and players obey <tags> and {\codes}. Full-width forms are inert.
_INERT = str.maketrans("<>{}", "＜＞｛｝")


class Cue(NamedTuple):
    text: str
    start: int
    end: int


def make_cues(words: Sequence[Word], duration: float) -> list[Cue]:
    """A brief cue stays up for longer, as far as the next cue and the recording allow."""
    groups = _group(words)
    limits = [group[0].start for group in groups[1:]] + [int(duration * FRAMES_PER_SECOND)]
    return [
        Cue(_text(group), group[0].start, max(group[-1].end, min(group[0].start + MIN_FRAMES, end)))
        for group, end in zip(groups, limits, strict=False)
    ]


def to_srt(words: Sequence[Word], duration: float) -> str:
    return "".join(
        f"{number}\n{_times(cue, ',')}\n{cue.text.translate(_INERT)}\n\n"
        for number, cue in enumerate(make_cues(words, duration), 1)
    )


def to_vtt(words: Sequence[Word], duration: float) -> str:
    return "WEBVTT\n\n" + "".join(
        f"{_times(cue, '.')}\n{html.escape(cue.text, quote=False)}\n\n"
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
