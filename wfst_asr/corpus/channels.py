"""Choosing the channels of recordings, as `--channel` does."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

from wfst_asr.corpus.recordings import Recording
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io.audio import count_channels
from wfst_asr.io.errors import InputError, require

Choice = int | Literal["each"] | None
"""One channel, counted from 1; each on its own; or all of them mixed."""


class Side(NamedTuple):
    """What is heard of a recording. `name` is its id, with the channel if each is heard."""

    id: str
    path: Path
    channel: int | None
    name: str

    def __str__(self) -> str:
        return f"{self.path}, channel {self.channel}" if self.channel else str(self.path)


def read_choice(text: str | None) -> Choice:
    if text is None:
        return None
    if (text := text.strip()).lower() == "each":
        return "each"
    is_number = text.isdecimal() and len(text) < 6 and int(text) >= 1
    require(is_number, f"the channel is a number, counted from 1, or `each`, not {text}")
    return int(text)


def sides(recordings: Iterable[Recording], choice: Choice) -> list[Side]:
    return [
        Side(id, path, channel, channel_id(id, channel) if choice == "each" else id)
        for id, path in recordings
        for channel in _channels(path, choice)
    ]


def _channels(path: Path, choice: Choice) -> list[int | None]:
    if choice != "each":
        return [choice]
    try:
        return list(range(1, count_channels(path) + 1))
    except InputError:  # The file is named when it is read, and the others still count.
        return [1]


def channel_id(id: str, channel: int | None) -> str:
    """For where channels of one recording need ids of their own."""
    return id if channel is None else f"{id}.{channel}"


def on_channels(utterances: Iterable[Utterance], choice: Choice) -> list[Utterance]:
    """An utterance whose corpus names its channel keeps that one."""
    channels, chosen = cache(_channels), []
    for whole in utterances:
        if whole.channel or choice is None:
            chosen.append(whole)
        elif choice != "each":
            chosen.append(replace(whole, channel=choice))
        else:
            for channel in channels(whole.audio, choice):
                id, speaker = channel_id(whole.id, channel), channel_id(whole.speaker, channel)
                chosen.append(replace(whole, id=id, speaker=speaker, channel=channel))
    return chosen
