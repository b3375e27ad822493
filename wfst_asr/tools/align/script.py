"""A user's text as it is written: what of it may go unspoken, and subtitles in its own words."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, chain, islice, pairwise, product

import numpy as np
from rapidfuzz.distance import Levenshtein

from wfst_asr.chinese.text import HAN, UNSPACED, simplify
from wfst_asr.corpus.utterance import Passage
from wfst_asr.formats.paragraphs import CLOSERS
from wfst_asr.formats.subtitles import Cue, Layout, broken
from wfst_asr.graph.wording import MOST_PHRASES, Choice, Wording, choices_of
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Word
from wfst_asr.search.alignment.gaps import STRAY_WORDS, Mismatch

Script = list[tuple[Passage, Wording]]

_PAGE = r"^\W*(?:第|[Pp]age|[Pp]\.)? *\d{1,4} *(?:/ *\d+|页|頁)?\W*$"
_OPTIONAL = re.compile(
    rf"({_PAGE}"
    r"|[①-⒛⓫-⓿❶-➓㈠-㈩]|(?<![\dA-Za-z])[⁰¹²³⁴-⁹]+|(?<=[a-z]{3})[⁰¹²³⁴-⁹]+"  # footnotes, not m²
    r"|[(（\[［【〔][^()（）\[\]［］【】〔〕]{1,40}[)）\]］】〕]"  # also asides, and sounds
    r"|^(?:\d{1,3}[.．)）](?!\d)|[\d一二三四五六七八九十]{1,3}、)"  # the items of a list
    rf"|^(?:[{HAN}]{{1,4}}|[A-Z][A-Za-z]*(?: [A-Za-z]+)?) ?\d?(?:：|:(?!\d))"  # who speaks
    r"|https?://[!-~]+)",
    re.MULTILINE,
)
_TOKEN = re.compile(
    rf"[{HAN}{UNSPACED}]|(?:[^\W{HAN}{UNSPACED}]|[\u0300-\u036f\u0900-\u0dff]|\b['’]\b)+"
)
_AFTER_WORD = re.compile(rf"(?:[，。？！、；：…—,.?!;:%{CLOSERS}-]|[①-⒛]|\[\d+\])*\s*")
_STOP = re.compile(r"[。？！；]|[.?!;]\W*\s")
_BEFORE_WORD = re.compile(r"[“‘「『《〈（(\[【\"']*$")


def script_of(passages: Sequence[Passage], words_of: Callable[[str], Sequence[str]]) -> Script:
    """A part that a reader may pass over is a choice, whose usual phrase has no word."""
    parts = [_OPTIONAL.split(passage.text) for passage in passages]
    if not any(re.search(r"\w", text) for own in parts for text in own[::2]):
        parts = [[passage.text] for passage in passages]  # A text of "110" is there to be said.

    def choices(own: list[str]) -> Iterator[Choice]:
        for place, text in enumerate(own):
            found = choices_of(words_of(text)) if text else ()
            if place % 2:
                phrases = (tuple(chain(*way)) for way in islice(product(*found), MOST_PHRASES))
                found = (((), *filter(None, phrases)),)
            yield from filter(any, found)

    return [(passage, Wording(choices(own))) for passage, own in zip(passages, parts, strict=True)]


def whole_reading(words: Sequence[Word], mismatches: Sequence[Mismatch]) -> list[Word]:
    """With the words that were skipped, which share any speech that was heard in their place."""
    reading = list(words)
    for start, end, has_speech, unsaid in mismatches:
        edges = np.linspace(start if has_speech else end, end, len(unsaid) + 1).round()
        times = pairwise(map(int, edges))
        reading += [Word(text, *time) for text, time in zip(unsaid, times, strict=False)]
    return sorted(reading, key=lambda word: (word.start, word.end))


def script_cues(
    script: Script, reading: Sequence[Word], duration: float, speaker: str, layout: Layout
) -> Iterator[Cue]:
    """A cue for each passage, or several if it is too long. One that nobody said has none."""
    cuts, shown = _passage_ends(script, tuple(word.text for word in reading)), 0
    for (passage, wording), (first, end) in zip(script, pairwise(cuts), strict=True):
        own = reading[first:end]
        said = [word for word in own if word.start < word.end]
        if len(said) > min(STRAY_WORDS, len(own) / 2):
            cue = Cue(passage.text, said[0].start, said[-1].end, said, passage.speaker or speaker)
            if layout.allows(cue):
                yield cue
            else:
                own, texts = _as_written(passage.text, own)
                lines = layout.lines or passage.text.count("\n") + 1
                yield from broken(cue._replace(words=own), texts, replace(layout, lines=lines))
        elif not wording and not re.fullmatch(_PAGE, passage.text):
            # [music] fills the pause in which it stands, if there is one.
            start = max(reading[first - 1].end if first else 0, shown)
            stop = reading[first].start if first < len(reading) else duration * FRAMES_PER_SECOND
            stop = int(min(stop, start + (layout.cue_seconds or 4) * FRAMES_PER_SECOND))
            if stop - start >= FRAMES_PER_SECOND // 2 and re.search(r"[\w♪♫]", passage.text):
                yield Cue(passage.text, start, shown := stop, (), passage.speaker)


def _passage_ends(script: Script, reading: tuple[str, ...]) -> tuple[int, ...]:
    """After 0, how many words of one whole reading have passed at the end of each passage."""
    reached: dict[int, tuple[int, ...]] = {0: (0,)}
    for _, wording in script:
        for choice in wording.choices:
            reached = {
                at + len(phrase): ends
                for at, ends in reached.items()
                for phrase in choice
                if reading[at : at + len(phrase)] == phrase
            }
        reached = {at: (*ends, at) for at, ends in reached.items()}
    return reached[len(reading)]


def _as_written(text: str, words: Sequence[Word]) -> tuple[list[Word], list[str]]:
    """The text cut between its words, each piece with its marks and the space that follows.

    There is a cut only beside what is written as it is said, and so none inside a number. A full
    stop between two numbers is at their longest pause. Words not said stay with a neighbour.
    """
    text = re.sub(rf"(?<=[{HAN}，。？！、])\n", "", text).replace("\n", " ")
    plain = simplify(text) if len(simplify(text)) == len(text) else text
    found = list(_TOKEN.finditer(plain))
    spoken = [_TOKEN.findall(word.text.lower()) for word in words]
    edits = Levenshtein.editops(list(chain(*spoken)), [token[0].lower() for token in found])
    blocks = [(0, 0, 0), *((own.a, own.b, own.size) for own in edits.as_matching_blocks())]
    places = {a + n: found[b + n] for a, b, size in blocks for n in range(size)}
    gaps = (after.start - word.end for word, after in pairwise(words))
    pauses = dict(zip(accumulate(map(len, spoken)), gaps, strict=False))
    for (a, b, size), (next_a, next_b, _) in pairwise(blocks):
        pairs = pairwise(found[b + size : next_b])
        stops = [last for last, first in pairs if _STOP.search(text, last.end(), first.start())]
        ends = sorted(pauses.keys() & range(a + size + 1, next_a), key=pauses.__getitem__)
        places |= {n - 1: m for n, m in zip(sorted(ends[-len(stops) :]), stops, strict=False)}
    cuts, at, was_said = {0: 0}, 0, False  # by offset in the text, the word that starts there
    for place, word in enumerate(words):
        cut = 0
        if at - 1 in places and (after := _AFTER_WORD.match(text, places[at - 1].end())):
            cut = after.end()
        elif at in places and (before := _BEFORE_WORD.search(text, 0, places[at].start())):
            cut = before.start()
        if was_said and word.start < word.end and next(reversed(cuts)) < cut < len(text):
            cuts[cut] = place
        at, was_said = at + len(spoken[place]), was_said or word.start < word.end
    texts = [text[first:end] for first, end in pairwise([*cuts, len(text)])]
    runs = (words[first:end] for first, end in pairwise([*cuts.values(), len(words)]))
    said = ([word for word in run if word.start < word.end] for run in runs)
    timed = [Word(t.strip(), run[0].start, run[-1].end) for t, run in zip(texts, said, strict=True)]
    return timed, texts
