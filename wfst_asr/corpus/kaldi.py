"""Kaldi data directories: wav.scp, and optionally text, segments, utt2spk and spk2gender."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from wfst_asr.corpus.utterance import Utterance, as_gender, locate
from wfst_asr.io.errors import InputError
from wfst_asr.io.problems import examples
from wfst_asr.io.text import read_lines


class Row(NamedTuple):
    line: int
    value: str


def read_table(path: Path, problems: list[InputError]) -> dict[str, Row]:
    """Lines of `key value`, where the value may be empty or hold spaces."""
    rows: dict[str, Row] = {}
    for number, line in read_lines(path):
        key, *rest = line.split(maxsplit=1)
        row = Row(number, "".join(rest))
        first = rows.setdefault(key, row)
        if first.value != row.value:
            problems.append(InputError(f"id {key} is also on line {first.line}", path, number))
    return rows


def read_kaldi(folder: Path, problems: list[InputError]) -> list[Utterance]:
    def optional(name: str) -> dict[str, str]:
        rows = read_table(folder / name, problems) if (folder / name).exists() else {}
        return {key: row.value for key, row in rows.items()}

    recordings = _recordings(folder / "wav.scp", problems)
    texts, speakers, genders = optional("text"), optional("utt2spk"), optional("spk2gender")
    listing = folder / ("segments" if (folder / "segments").exists() else "wav.scp")
    if listing.name == "segments":
        spans = list(_segments(listing, recordings, problems))
    else:
        spans = [_Span(key, audio, 0.0, None, None) for key, audio in recordings.items()]
    if orphans := sorted(texts.keys() - {span.id for span in spans}):
        message = f"has ids that {listing.name} lacks or gives wrongly: {examples(orphans)}"
        problems.append(InputError(message, folder / "text"))
    utterances = []
    for key, audio, start, end, line in spans:
        if audio is None:
            continue
        speaker = speakers.get(key) or key
        gender = as_gender(genders.get(speaker))
        try:
            utterances.append(Utterance(key, audio, texts.get(key), speaker, start, end, gender))
        except InputError as error:
            problems.append(InputError(error.message, listing, line))
    return utterances


class _Span(NamedTuple):
    id: str
    audio: Path | None
    start: float
    end: float | None
    line: int | None


def _recordings(path: Path, problems: list[InputError]) -> dict[str, Path | None]:
    """A refused entry stays, as None, so that it is not reported again as missing."""
    recordings: dict[str, Path | None] = {}
    for key, (line, value) in read_table(path, problems).items():
        recordings[key] = None
        if value.endswith("|") or value.startswith("|"):
            message = "is a shell pipeline, which is never run; give the audio file's path"
        elif re.search(r"\.ark:\d+$", value):
            message = "points into a Kaldi archive; give an audio file's path"
        elif not value:
            message = "has no audio path"
        else:
            recordings[key] = locate(value.strip('"'), path)
            continue
        problems.append(InputError(f"{key} {message}", path, line))
    return recordings


def _segments(
    path: Path, recordings: dict[str, Path | None], problems: list[InputError]
) -> Iterator[_Span]:
    for key, (line, value) in read_table(path, problems).items():
        try:
            recording, *times = value.split()
            start, end = map(float, times)
        except ValueError:
            message = "expected `utterance recording start end`, with times such as 1.25"
            problems.append(InputError(message, path, line))
            continue
        if recording not in recordings:
            problems.append(InputError(f"recording {recording} is not in wav.scp", path, line))
        # Kaldi writes -1 for the end of the recording.
        yield _Span(key, recordings.get(recording), start, None if end == -1 else end, line)
