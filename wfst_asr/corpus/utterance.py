"""The one manifest entry that every corpus layout is read into."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.io.audio.read import AudioFile, Source
from wfst_asr.io.audio.spans import Spans, muted
from wfst_asr.io.errors import require
from wfst_asr.io.names import on_disk, readable

_CONTROL = re.compile("[\x00-\x1f]")


class Passage(NamedTuple):
    """A line of a transcript, or a subtitle with its line breaks."""

    text: str
    speaker: str | None = None


@dataclass(frozen=True)
class Utterance:
    """A recording, or its part from `start` to `end` seconds. `text` is as the corpus has it.

    `channel` counts from 1; without it, the channels are mixed. The `muted` spans of the
    recording hold only crosstalk. A CTM file knows the recording by its `file_and_channel`.
    `acoustic.inputs` fills in the files of the user's `streams`, by name, and the `speaker_mean`
    of a model's static features. An interval of a TextGrid has its `tier`, and the id of its
    `recording`.
    """

    id: str
    audio: Path
    text: str | None
    speaker: str
    start: float = 0.0
    end: float | None = None
    gender: str | None = None
    channel: int | None = None
    muted: Spans = field(default=(), kw_only=True, repr=False)
    file_and_channel: tuple[str, str | None] | None = field(
        default=None, kw_only=True, repr=False, compare=False
    )
    streams: tuple[tuple[str, Path], ...] = field(default=(), kw_only=True, repr=False)
    speaker_mean: tuple[float, ...] = field(default=(), kw_only=True, repr=False)
    tier: str | None = field(default=None, kw_only=True, repr=False)
    recording: str | None = field(default=None, kw_only=True, repr=False)
    lines: tuple[Passage, ...] = field(default=(), kw_only=True, repr=False, compare=False)

    def __post_init__(self) -> None:
        require(0 <= self.start < inf, f"{self.id} starts at {self.start} s, outside its audio")
        require(
            self.end is None or self.start < self.end < inf,
            f"{self.id} must end after its start at {self.start} s, not at {self.end} s",
        )

    def with_passages(self, passages: Iterable[Passage]) -> "Utterance":
        lines = tuple(passages)
        return replace(self, text=_joined(lines), lines=lines)

    def passages(self) -> tuple[Passage, ...]:
        """The text in the lines that its file had."""
        return self.lines if _joined(self.lines) == self.text else passages_of(self.text or "")

    def samples(self) -> np.ndarray:
        """Mono float32 at 16 kHz."""
        return np.concatenate([np.zeros(0, np.float32), *self.blocks()])

    def blocks(self) -> Iterator[np.ndarray]:
        """The same samples, a few seconds at a time."""
        blocks = self.source().blocks(self.channel)
        return blocks if self.muted else filter(len, blocks)  # A call's turns are cut apart.

    def source(self) -> Source:
        spans = tuple((start - self.start, end - self.start) for start, end in self.muted)
        return muted(AudioFile(self.audio, start=self.start, end=self.end), spans)


def passages_of(text: str) -> tuple[Passage, ...]:
    return tuple(Passage(line.strip()) for line in text.splitlines() if line.strip())


def _joined(passages: Iterable[Passage]) -> str:
    return " ".join(word for passage in passages for word in passage.text.split())


def as_id(name: str) -> str:
    """Ids head the lines of `id word word` files, so they cannot hold spaces."""
    return "_".join(unicodedata.normalize("NFC", _CONTROL.sub(" ", readable(name))).split())


def as_gender(label: str | None) -> str | None:
    """Kaldi's m and f, Common Voice's male and male_masculine, and so on."""
    first = unicodedata.normalize("NFKC", label or "").strip(". ").lower().partition("_")[0]
    return {"m": "male", "male": "male", "f": "female", "female": "female"}.get(first)


def locate(name: str, listing: Path, subfolder: str = "") -> Path:
    """Find audio from the listing's folder, then from the working directory.

    A missing file is no error here: it is named when it is read, and the others still count.
    """
    folder = listing.absolute().parent
    # As listed, as Windows separates folders, and as macOS stores accents.
    spellings = dict.fromkeys((name, name.replace("\\", "/"), unicodedata.normalize("NFD", name)))
    places = (folder / subfolder, folder, Path.cwd())
    candidates = [place / on_disk(spelling) for place in places for spelling in spellings]
    # A zip from Chinese Windows unpacks to names in GBK, whatever its listing is read as.
    in_gbk = (os.fsdecode(each.encode("gb18030", "replace")) for each in spellings)
    others = (place / spelling for spelling in in_gbk for place in places)
    found = chain(candidates, others if os.name == "posix" else ())
    return next(filter(_exists, found), candidates[0])


def _exists(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # The name is too long, or a folder on the way is closed to us.
        return False
