"""JSON Lines manifests, with the field names of NeMo, WeNet and Hugging Face."""

import json
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from wfst_asr.corpus.utterance import Utterance, as_gender, as_id, locate
from wfst_asr.io.errors import InputError
from wfst_asr.io.text import numbered_lines

_AUDIO = ("audio_filepath", "audio", "audio_path", "path", "wav", "file_name", "file")
_TEXT = ("text", "sentence", "transcript", "transcription", "txt")
_SPEAKER = ("speaker", "speaker_id", "client_id")


def read_manifest(path: Path, text: str, problems: list[InputError]) -> list[Utterance]:
    entries = []
    for number, line in numbered_lines(text):
        try:
            record = parse_record(line)
            entries.append((_utterance(record, path), record))
        except InputError as error:
            problems.append(InputError(error.message, path, number))
    stems = Counter(utterance.id for utterance, _ in entries)
    utterances = []
    for utterance, record in entries:
        key = utterance.id
        if stems[key] > 1:  # Parts of one recording cannot all go by its name.
            key = as_id(_field(record, "id", "key") or f"{key}-{round(utterance.start * 1000):08}")
        utterances.append(replace(utterance, id=key, speaker=utterance.speaker or key))
    return utterances


def parse_record(line: str) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError) as error:
        reason = getattr(error, "msg", "too large")
        raise InputError(f"is not JSON ({reason}); expected one object on each line") from error
    if not isinstance(record, dict):
        raise InputError("expected one JSON object on each line")
    return {name.strip().lower(): value for name, value in record.items()}


def _utterance(record: dict[str, Any], path: Path) -> Utterance:
    name = _field(record, *_AUDIO)
    if not name:
        raise InputError(f"names no audio; expected one of the fields {', '.join(_AUDIO)}")
    audio = locate(name, path)
    start, end = _seconds(record, "offset", "start"), _seconds(record, "end")
    # Without an offset, a duration only describes the file, and is often rounded down.
    if start is not None and end is None and (duration := _seconds(record, "duration")):
        end = start + duration
    text, speaker = _field(record, *_TEXT), _field(record, *_SPEAKER) or ""
    gender = as_gender(_field(record, "gender"))
    return Utterance(as_id(audio.stem), audio, text, speaker, start or 0.0, end, gender)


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
