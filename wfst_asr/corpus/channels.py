"""Choosing the channels of recordings, as `--channel` does."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple, cast

from wfst_asr.corpus.recordings import Recording
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io.audio.read import AudioFile, Channel, Source, count_channels
from wfst_asr.io.errors import InputError, require

Choice = Channel | Literal["each"]
"""Without one, the channels of a call are heard apart, and those of plain stereo together."""


class Side(NamedTuple):
    """What is heard of a recording. `name` is its id, with the channel if each is heard."""

    id: str
    path: Path
    channel: Channel
    name: str
    segment: Utterance | None = None  # of a Kaldi directory
    upload: AudioFile | None = None

    @classmethod
    def of(cls, segment: Utterance, otherwise: Channel = "mix") -> "Side":
        return cls(segment.id, segment.audio, segment.channel or otherwise, segment.id, segment)

    def open(self) -> Source:
        return self.segment.source() if self.segment else self.upload or AudioFile(self.path)

    @property
    def number(self) -> int | None:
        return None if self.channel == "mix" else self.channel

    def __str__(self) -> str:
        where = self.name if self.segment else self.path
        return f"{where}, channel {self.number}" if self.number else str(where)


def read_choice(text: str | None, may_be_each: bool = True) -> Choice:
    if text is None:
        return None
    words = ("mix", "each") if may_be_each else ("mix",)
    if (text := text.strip().lower()) in words:
        return cast(Choice, text)
    is_number = text.isdecimal() and len(text) < 6 and int(text) >= 1
    require(
        is_number, f"the channel is a number, counted from 1, or {' or '.join(words)}, not {text}"
    )
    return int(text)


def sides(recordings: Iterable[Recording], choice: Choice) -> list[Side]:
    if choice != "each":
        return [Side(id, path, choice, id) for id, path in recordings]
    return [Side(id, path, n, channel_id(id, n)) for id, path in recordings for n in _numbers(path)]


def _numbers(path: Path) -> range:
    try:
        return range(1, count_channels(path) + 1)
    except InputError:  # The file is named when it is read, and the others still count.
        return range(1, 2)


def channel_id(id: str, channel: int | None) -> str:
    """For where channels of one recording need ids of their own."""
    return id if channel is None else f"{id}.{channel}"


def on_channels(utterances: Iterable[Utterance], choice: Choice) -> list[Utterance]:
    """An utterance whose corpus names its channel keeps that one."""
    channels, chosen = cache(_numbers), []
    for whole in utterances:
        if whole.channel or choice is None or choice == "mix":
            chosen.append(whole)
        elif choice != "each":
            chosen.append(replace(whole, channel=choice))
        else:
            for channel in channels(whole.audio):
                id, speaker = channel_id(whole.id, channel), channel_id(whole.speaker, channel)
                chosen.append(replace(whole, id=id, speaker=speaker, channel=channel))
    return chosen
