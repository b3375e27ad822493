"""JSON Lines manifests, with the field names of NeMo, WeNet and Hugging Face, or lhotse's cuts."""

import json
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from wfst_asr.corpus.channels import channel_id
from wfst_asr.corpus.ids import told_apart
from wfst_asr.corpus.lhotse import each_once, is_lhotse, read_cut
from wfst_asr.corpus.utterance import Utterance, as_gender, as_id, locate
from wfst_asr.io.errors import InputError
from wfst_asr.io.names import readable
from wfst_asr.io.text import CONTROL_CHARACTERS, numbered_lines

AUDIO_KEYS = ("audio_filepath", "audio", "audio_path", "path", "wav", "file_name", "file")
_TEXT = ("text", "sentence", "transcript", "transcription", "txt")
_SPEAKER = ("speaker", "speaker_id", "client_id")


def read_manifest(path: Path, text: str, problems: list[InputError]) -> list[Utterance]:
    entries, cuts = [], []
    for number, line in _objects(text):
        try:
            record = _parse_record(line)
            if is_lhotse(record) and not record.keys() & AUDIO_KEYS:
                cuts += read_cut(record, path)
            else:
                entries.append(_Entry(_utterance(record, path), record, number))
        except InputError as error:
            problems.append(InputError(error.message, path, number))
    return told_apart(list(_named(entries, path, problems))) + each_once(cuts)


def _objects(text: str) -> Iterator[tuple[int, str]]:
    """The text of each, with its line. Tools that cannot write JSON Lines write one array."""
    decoder, objects, line, done, end = json.JSONDecoder(), [], 1, 0, 0
    with suppress(ValueError, RecursionError):
        if text.lstrip().startswith("[") and isinstance(json.loads(text), list):
            while (start := text.find("{", end)) >= 0:
                line, done = line + text.count("\n", done, start), start
                objects.append((line, text[start : (end := decoder.raw_decode(text, start)[1])]))
            return iter(objects)
    return numbered_lines(text)


class _Entry(NamedTuple):
    utterance: Utterance
    record: dict[str, Any]
    line: int


def _named(entries: list[_Entry], path: Path, problems: list[InputError]) -> Iterator[Utterance]:
    """A line's id and end depend on whether other lines name its file too."""
    stems = Counter(entry.utterance.id for entry in entries)
    files = [os.path.normpath(entry.utterance.audio) for entry in entries]
    uses, spans = Counter(files), defaultdict(set)
    for file, (utterance, record, _) in zip(files, entries, strict=True):
        spans[file].add((utterance.start, utterance.end or str(record.get("duration"))))
    cut = {file for file, own in spans.items() if len(own) > 1 or any(start for start, _ in own)}
    timed = {as_id(Path(file).stem) for file in uses if uses[file] > 1 or file in cut}
    for file, (utterance, record, line) in zip(files, entries, strict=True):
        key, end = utterance.id, utterance.end
        try:
            if given := _field(record, "key"):  # WeNet's
                key = as_id(given)
            elif stems[key] > 1:  # Parts of one recording cannot all go by its name.
                part = f"{key}-{round(utterance.start * 1000):08}" if key in timed else key
                key = as_id(_field(record, "id") or channel_id(part, utterance.channel))
            # Otherwise a duration only describes the file, and is often rounded down.
            if end is None and file in cut:
                end = _end(record, utterance.start)
            yield replace(utterance, id=key, speaker=utterance.speaker or key, end=end)
        except InputError as error:
            problems.append(InputError(error.message, path, line))


def _end(record: dict[str, Any], start: float) -> float | None:
    return start + duration if (duration := _seconds(record, "duration")) else None


def _parse_record(line: str) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError) as error:
        reason = getattr(error, "msg", "too large")
        raise InputError(f"is not JSON ({reason}); expected one object on each line") from error
    if not isinstance(record, dict):
        raise InputError("expected one JSON object on each line")
    return {name.strip().lower(): value for name, value in record.items()}


def _utterance(record: dict[str, Any], path: Path) -> Utterance:
    name = _field(record, *AUDIO_KEYS)
    if not name:
        raise InputError(f"names no audio; expected one of the fields {', '.join(AUDIO_KEYS)}")
    audio = locate(name, path)
    start, end = _seconds(record, "offset", "start"), _seconds(record, "end")
    if start is not None and end is None:
        end = _end(record, start)
    text, speaker = _field(record, *_TEXT), _field(record, *_SPEAKER) or ""
    gender = as_gender(_field(record, "gender"))
    text, speaker = text and readable(text.strip("\0")), readable(speaker)
    if text and (control := CONTROL_CHARACTERS.search(text)):
        raise InputError(f"has the control character {control[0]!r} in its text")
    channel = _channel(record)
    return Utterance(as_id(audio.stem), audio, text, speaker, start or 0.0, end, gender, channel)


def _channel(record: dict[str, Any]) -> int | None:
    """NeMo counts from 0."""
    if (value := _field(record, "channel_selector")) in (None, "", "average"):
        return None
    if not re.fullmatch("[0-9]{1,5}", value):
        raise InputError(f"`channel_selector` must be a channel, counted from 0, not {value!r}")
    return int(value) + 1


def _field(record: dict[str, Any], *names: str) -> str | None:
    for name in names:
        value = record.get(name)
        if isinstance(value, dict) and "path" in value:
            value = value["path"]
        if isinstance(value, list | dict):
            raise InputError(f"`{name}` must be a string or a number")
        if value is not None:
            return str(value).strip()
    return None


def _seconds(record: dict[str, Any], *names: str) -> float | None:
    value = _field(record, *names)
    try:
        return float(value) if value else None
    except ValueError as error:
        raise InputError(f"{value!r} is not a number of seconds, such as 1.25") from error
