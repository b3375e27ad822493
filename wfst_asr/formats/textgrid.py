"""Praat TextGrids with word, syllable and phone tiers."""

from collections.abc import Iterator, Sequence

from wfst_asr.io.textgrid import Interval, TextGrid, Tier, format_textgrid
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Word
from wfst_asr.lattice.turns import by_channel
from wfst_asr.lexicon.tones import MANDARIN, ToneSet

Span = tuple[str, int, int]
"""A label with its first frame and the frame after its last."""


def to_textgrid(words: Sequence[Word], duration: float) -> str:
    """The long text form. Only Mandarin phones make syllables; otherwise that tier is blank."""
    tiers = [
        Tier(f"channel {channel} - {name}" if channel else name, intervals_of(spans))
        for channel, own in (by_channel(words) or {None: []}).items()
        for name, spans in spans_of(own).items()
    ]
    last_frame = max((word.end for word in words), default=1)
    end = max(round(float(duration), 6), last_frame / FRAMES_PER_SECOND)
    return format_textgrid(TextGrid(0.0, end, tiers))


def spans_of(words: Sequence[Word], tones: ToneSet = MANDARIN) -> dict[str, list[Span]]:
    return {
        "words": [(word.text, word.start, word.end) for word in words],
        "syllables": [span for word in words for span in _syllables(word, tones)],
        "phones": [phone for word in words for phone in word.phones],
    }


def intervals_of(spans: Sequence[Span], offset: float = 0.0) -> list[Interval]:
    def seconds(frame: int) -> float:
        return round(offset + frame / FRAMES_PER_SECOND, 6) if frame else offset

    return [Interval(seconds(start), seconds(end), label) for label, start, end in spans]


def _syllables(word: Word, tones: ToneSet) -> Iterator[Span]:
    names = [phone.name for phone in word.phones]
    for span in tones.syllables(names):
        spelling = tones.spelling(names[span.start : span.stop])
        yield spelling, word.phones[span[0]].start, word.phones[span[-1]].end
