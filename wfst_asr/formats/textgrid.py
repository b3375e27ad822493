"""Praat TextGrids with word, syllable and phone tiers."""

from collections.abc import Iterable, Iterator, Sequence

from wfst_asr.chinese.phones import pinyin, syllables
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Word

Span = tuple[str, int, int]
"""A label with its first frame and the frame after its last."""


def to_textgrid(words: Sequence[Word], duration: float) -> str:
    """The long text form. Only Mandarin phones make syllables; otherwise that tier is blank."""
    tiers: dict[str, Iterable[Span]] = {
        "words": [(word.text, word.start, word.end) for word in words],
        "syllables": [span for word in words for span in _syllables(word)],
        "phones": [phone for word in words for phone in word.phones],
    }
    last_frame = max((word.end for word in words), default=1)
    end = max(round(float(duration), 6), last_frame / FRAMES_PER_SECOND)
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', ""]
    lines += ["xmin = 0", f"xmax = {end}", "tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, spans) in enumerate(tiers.items(), 1):
        lines.append(f"    item [{number}]:")
        lines += (f"        {line}" for line in _tier(name, spans, end))
    return "\n".join(lines) + "\n"


def _syllables(word: Word) -> Iterator[Span]:
    names = [phone.name for phone in word.phones]
    for span in syllables(names):
        spelling = pinyin(names[span.start : span.stop])
        yield spelling, word.phones[span[0]].start, word.phones[span[-1]].end


def _tier(name: str, spans: Iterable[Span], end: float) -> Iterator[str]:
    intervals = list(_tile(spans, end))
    yield from ('class = "IntervalTier"', f'name = "{name}"', "xmin = 0", f"xmax = {end}")
    yield f"intervals: size = {len(intervals)}"
    for number, (label, start, stop) in enumerate(intervals, 1):
        quoted = label.replace('"', '""')
        yield f"intervals [{number}]:"
        yield from (f"    xmin = {start}", f"    xmax = {stop}", f'    text = "{quoted}"')


def _tile(spans: Iterable[Span], end: float) -> Iterator[tuple[str, float, float]]:
    """Praat wants intervals that cover the tier without gaps, overlaps or empty ones."""
    time = 0.0
    for label, first, last in spans:
        start, stop = max(time, first / FRAMES_PER_SECOND), last / FRAMES_PER_SECOND
        if stop > start:
            if start > time:
                yield "", time, start
            yield label, start, stop
            time = stop
    if end > time:
        yield "", time, end
