"""Kaldi data directories: wav.scp, and optionally text, segments and the tables of speakers."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from wfst_asr.corpus.common_voice import split_cells
from wfst_asr.corpus.utterance import Utterance, as_gender, locate
from wfst_asr.io.errors import InputError
from wfst_asr.io.problems import examples
from wfst_asr.io.text import read_lines

log = logging.getLogger(__name__)

_SIDES = {"A": 1, "B": 2, "1": 1, "2": 2}


class Row(NamedTuple):
    line: int
    value: str


def read_table(path: Path, problems: list[InputError], is_pairs: bool = True) -> dict[str, Row]:
    """Lines of `key value`, where the value may be empty or hold spaces.

    A spreadsheet may have saved it. Unless the table `is_pairs`, a value may take several cells.
    """
    rows: dict[str, Row] = {}
    lines = dict(read_lines(path))
    table = dict(zip(lines, _cells(list(lines.values())), strict=True))
    # Tabs between all the words of a text give many cells, and a column of remarks one or two.
    if is_pairs and max(map(len, table.values()), default=0) in (3, 4):
        line = next(number for number, cells in table.items() if len(cells) > 2)
        problems.append(InputError("has more columns than an id and its value", path, line))
    for number, (key, *rest) in table.items():
        row = Row(number, " ".join(rest))
        first = rows.setdefault(key, row)
        if first.value != row.value:
            problems.append(InputError(f"id {key} is also on line {first.line}", path, number))
    return rows


def _cells(lines: list[str]) -> list[list[str]]:
    """An id may hold a comma, so that parts cells only where the lines cannot be Kaldi's own."""
    is_foreign = all(line.startswith('"') or len(line.split()) == 1 for line in lines)
    for delimiter in "\t,;" if is_foreign else "\t":
        if not any(delimiter in line for line in lines):
            continue
        table = [list(filter(None, split_cells(line, delimiter))) for line in lines]
        has_values = any(len(cells) > 1 for cells in table)
        if has_values and all(cells and len(cells[0].split()) == 1 for cells in table):
            return table
    return [line.split(maxsplit=1) for line in lines]


def is_kaldi(path: Path) -> bool:
    """A data directory, or its wav.scp."""
    return path.name == "wav.scp" or os.path.exists(path / "wav.scp")  # noqa: PTH110 (never raises)


def read_kaldi(folder: Path, problems: list[InputError]) -> list[Utterance]:
    def optional(name: str) -> dict[str, str]:
        rows = read_table(folder / name, problems) if (folder / name).exists() else {}
        return {key: row.value for key, row in rows.items()}

    recordings = _recordings(folder / "wav.scp", problems)
    texts, speakers, genders = optional("text"), optional("utt2spk"), optional("spk2gender")
    if (folder / "spk2utt").exists() and not speakers:
        speakers = _speakers(folder / "spk2utt", problems)
    places = _places(folder / "reco2file_and_channel", problems)
    uses = Counter(recordings.values())
    listing = folder / ("segments" if (folder / "segments").exists() else "wav.scp")
    if listing.name == "segments":
        spans = list(_segments(listing, recordings, problems))
    else:
        spans = [_Span(key, key, 0.0, None, None) for key in recordings]
    if orphans := sorted(texts.keys() - {span.id for span in spans}):
        message = f"has ids that {listing.name} lacks or gives wrongly: {examples(orphans)}"
        problems.append(InputError(message, folder / "text"))
    for name, table, keys in (
        ("speaker", speakers, [span.id for span in spans]),
        ("line in reco2file_and_channel", places, recordings),
    ):
        if table and (lacking := [key for key in keys if key not in table]):
            log.warning("%s: these have no %s: %s", folder, name, examples(lacking))
    utterances = []
    for key, recording, start, end, line, channel in spans:
        if (audio := recordings.get(recording)) is None:
            continue
        file, side = places.get(recording, (recording, None))
        if side in _SIDES and uses[audio] > 1:  # The sides of a call are listed with one file.
            channel = channel or _SIDES[side]
        speaker = speakers.get(key) or key
        gender = as_gender(genders.get(speaker))
        try:
            fields = (key, audio, texts.get(key), speaker, start, end, gender, channel)
            utterances.append(Utterance(*fields, file_and_channel=(file, side)))
        except InputError as error:
            problems.append(InputError(error.message, listing, line))
    return utterances


class _Span(NamedTuple):
    id: str
    recording: str
    start: float
    end: float | None
    line: int | None
    channel: int | None = None


def _places(path: Path, problems: list[InputError]) -> dict[str, tuple[str, str]]:
    """By recording, the file and the channel that references and CTM files name."""
    places = {}
    for key, (line, value) in (read_table(path, problems, False) if path.exists() else {}).items():
        if len(fields := value.split()) == 2:
            places[key] = fields[0], fields[1]
        else:
            problems.append(InputError("expected `recording file channel`", path, line))
    return places


def _speakers(path: Path, problems: list[InputError]) -> dict[str, str]:
    """By utterance, from lines of `speaker utterance utterance ...`."""
    speakers: dict[str, str] = {}
    for number, line in read_lines(path):
        speaker, *keys = line.split()
        for key in keys:
            if (first := speakers.setdefault(key, speaker)) != speaker:
                problems.append(InputError(f"{key} is also an utterance of {first}", path, number))
    return speakers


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
    for key, (line, value) in read_table(path, problems, is_pairs=False).items():
        try:
            recording, *fields = value.split()
            channel = _channel(fields.pop()) if len(fields) == 3 else None
            start, end = map(float, fields)
        except ValueError:
            message = (
                "expected `utterance recording start end`, with times such as 1.25, "
                "and then at most a channel, counted from 0"
            )
            problems.append(InputError(message, path, line))
            continue
        if recording not in recordings:
            problems.append(InputError(f"recording {recording} is not in wav.scp", path, line))
        # Kaldi writes -1 for the end of the recording.
        last = None if end == -1 else end
        yield _Span(key, recording, start, last, line, channel)


def _channel(field: str) -> int | None:
    """Kaldi counts from 0, and writes -1 for none. Telephone corpora name the sides A and B."""
    number = "AB".index(field.upper()) if field.upper() in ("A", "B") else int(field)
    if number < -1:
        raise ValueError(field)
    return number + 1 or None
