"""Recordings whose transcripts are in Praat TextGrids, with a tier for each speaker."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from wfst_asr.corpus.utterance import Utterance, as_id
from wfst_asr.io.errors import InputError
from wfst_asr.io.textgrid import Interval, TextGrid, Tier, read_textgrid

# A tier is no speaker's if its name has one of these words.
_ANNOTATION = re.compile(
    r"(?<![a-z])(word|syllable|phone|phoneme|segment|confidence|problem|note|comment|translation"
    r"|gloss|glosse|pinyin|tone|ipa)s?(?![a-z])|^[字词]$|音节|音素|声韵|声调|拼音|备注|注释|翻译",
    re.IGNORECASE,
)
_WORDS = re.compile(r"(?:(.*) - )?(?:words?|segments?|[字词])", re.IGNORECASE)
_NAMELESS = re.compile(
    r"|(sentence|utterance|utt|phrase|text|transcript|transcription|speech|default)s?|句子?|文本|转写",
    re.IGNORECASE,
)
_PAUSE_LABELS = {"", "sil", "sp", "<sil>", "<p:>", "<eps>"}
_LONG_PAUSE = 1.0  # seconds


class TextGridFinder:
    """Finds a recording's TextGrid, whatever the case of its suffix."""

    def __init__(self) -> None:
        self._folders: dict[Path, dict[str, Path]] = {}

    def beside(self, audio: Path) -> Path | None:
        if audio.parent not in self._folders:
            self._folders[audio.parent] = {}
            with suppress(OSError, ValueError):  # The audio is named when it cannot be read.
                files = sorted(f for f in audio.parent.iterdir() if f.suffix.lower() == ".textgrid")
                grids = {_key(f.stem): f for f in files if not f.is_fifo()}
                self._folders[audio.parent] = grids
        grids = self._folders[audio.parent]
        return grids.get(_key(audio.stem)) or grids.get(_key(audio.name))


def _key(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def read_intervals(whole: Utterance, path: Path) -> list[Utterance]:
    """The utterances that a recording's TextGrid marks."""
    try:
        return list(_utterances(whole, read_textgrid(path)))
    except InputError as error:
        raise InputError(error.message, path, error.line) from error


def _utterances(whole: Utterance, grid: TextGrid) -> Iterator[Utterance]:
    taken: set[str] = set()
    for number, tier in enumerate(_speech_tiers(grid), 1):
        name = tier.name.strip()
        is_nameless = _NAMELESS.fullmatch(name)
        if as_id(name) in taken:
            name = f"{name} {number}".strip()
        taken.add(as_id(name))
        speaker = whole.speaker if is_nameless else as_id(name)
        for start, end, label in tier.intervals:
            if end > (start := max(start, 0.0)):
                key = "-".join(filter(None, (whole.id, as_id(name), f"{round(1000 * start):07d}")))
                own = replace(whole, id=key, text=" ".join(label.split()), speaker=speaker)
                yield replace(own, start=start, end=end, recording=whole.id, tier=name)


def _speech_tiers(grid: TextGrid) -> list[Tier]:
    """The speakers' tiers without their pauses; or, if there are none, the tiers of words."""
    tiers = [
        Tier(name, spoken)
        for name, intervals, has_points in grid.tiers
        if not has_points
        and (spoken := [i for i in intervals if i.label.strip() not in _PAUSE_LABELS])
    ]
    return [tier for tier in tiers if not _ANNOTATION.search(tier.name)] or [
        Tier(match[1] or "", _joined(tier.intervals))
        for tier in tiers
        if (match := _WORDS.fullmatch(tier.name.strip()))
    ]


def _joined(words: list[Interval]) -> list[Interval]:
    runs: list[list[Interval]] = []
    for word in words:
        if not runs or word.start - runs[-1][-1].end >= _LONG_PAUSE:
            runs.append([])
        runs[-1].append(word)
    return [Interval(run[0].start, run[-1].end, " ".join(w.label for w in run)) for run in runs]
