"""Reading back the texts that `transcribe` wrote."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

from wfst_asr.corpus.channels import channel_id
from wfst_asr.corpus.lhotse import is_lhotse
from wfst_asr.corpus.manifest import AUDIO_KEYS
from wfst_asr.corpus.read import is_json, is_listing, read_transcripts
from wfst_asr.corpus.trn import is_trn
from wfst_asr.corpus.utterance import as_id
from wfst_asr.io.errors import InputError
from wfst_asr.io.outputs import RECORD_FILE
from wfst_asr.io.text import numbered_lines, read_text

_SPACE = re.compile(r"\s*")
_CTM = re.compile(
    r"(?P<id>\S+)\s+\w+\s+(?P<start>\d+\.\d+)\s+\d+\.\d+\s+(?P<word>\S+)(?:\s+[\d.]+)?"
)
_Texts = dict[tuple[str, int | None], str]  # by id and channel


def read_results(path: Path) -> dict[str, str]:
    """Texts by id, from any output of `transcribe` or whatever `read_transcripts` takes."""
    if path.is_dir():
        try:
            return read_transcripts(path)
        except InputError:
            if (path / "text").exists() or not (texts := _of_folder(path)):
                raise
            return texts
    text = read_text(path)
    if timed := _of_ctm(text):
        return timed
    if is_json(text) and not _is_manifest(text):
        return _by_id(_of_json(text, path, {}))
    lines = [line.partition("\t") for line in text.split("\n") if line.strip()]
    if all(tab for _, tab, _ in lines) and any(" " in id and said.strip() for id, _, said in lines):
        # Names of files with spaces in them, each before a tab.
        texts = {as_id(id): said.strip() for id, _, said in lines}
        if len(texts) == len(lines) and not (is_listing(text) or is_trn(path, text)):
            return texts
    return read_transcripts(path)


def read_records(path: Path) -> dict[str, dict[str, Any]]:
    """The objects behind those texts, by id. It is empty unless they are in JSON."""
    files = sorted(path.rglob("[!.]*.json")) if path.is_dir() else [path]
    found = {}
    for file in () if (path / "text").is_file() else files:
        with suppress(InputError):  # The texts have been read, so this file is not theirs.
            for _, record in _records(text, file) if is_json(text := read_text(file)) else ():
                if isinstance(record, dict) and "id" in record:
                    found[_key(record)] = record
    return _by_id(found)


def _of_folder(folder: Path) -> dict[str, str]:
    texts: _Texts = {}
    for file in sorted(folder.rglob("[!.]*.json")):
        _of_json(read_text(file), file, texts)
    if texts:
        return _by_id(texts)
    written = {}
    for file in sorted(folder.rglob("*.txt")):
        if file.with_name(RECORD_FILE).exists():
            id = as_id(file.relative_to(folder).with_suffix("").as_posix())
            written[id] = " ".join(read_text(file).split())
    return written or _of_ctm("\n".join(map(read_text, sorted(folder.rglob("*.ctm")))))


def _of_ctm(text: str) -> dict[str, str]:
    """The words of all of a recording's channels, in order of time. Empty for any other text."""
    lines = [line for _, line in numbered_lines(text) if not line.startswith(";;")]
    rows, texts = list(takewhile(bool, map(_CTM.fullmatch, lines))), dict[str, str]()
    if len(rows) == len(lines):
        for row in sorted(filter(None, rows), key=lambda row: float(row["start"])):
            texts[row["id"]] = f"{texts.get(row['id'], '')} {row['word']}".lstrip()
    return texts


def _is_manifest(text: str) -> bool:
    try:
        first = json.loads(text.lstrip().partition("\n")[0])
    except (ValueError, RecursionError):
        return False
    if not isinstance(first, dict):
        return False
    return is_lhotse(first) or any(name.strip().lower() in AUDIO_KEYS for name in first)


def _by_id(texts: dict[tuple[str, int | None], Any]) -> dict[str, Any]:
    """Several channels of one recording get the ids that they have in the text format."""
    uses = Counter(id for id, _ in texts)
    return {channel_id(id, n if uses[id] > 1 else None): said for (id, n), said in texts.items()}


def _of_json(text: str, path: Path, texts: _Texts) -> _Texts:
    """Adds to `texts`."""
    for line, record in _records(text, path):
        id, said = (record.get("id"), record.get("text")) if isinstance(record, dict) else (0, 0)
        if not isinstance(id, str | int) or not isinstance(said, str):
            raise InputError("expected an object with `id` and `text`", path, line)
        if texts.setdefault(_key(record), said) != said:
            raise InputError(f"two different texts have the id {id}", path, line)
    return texts


def _key(record: dict[str, Any]) -> tuple[str, int | None]:
    channel = record.get("channel")
    return as_id(str(record["id"])), channel if isinstance(channel, int) else None


def _records(text: str, path: Path) -> Iterator[tuple[int, Any]]:
    """One a line, or indented or in an array, as tools such as jq leave them."""
    decoder, line, done, end = json.JSONDecoder(), 1, 0, 0
    while (start := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        line, done = line + text.count("\n", done, start), start
        try:
            value, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            reason = getattr(error, "msg", "too large")
            raise InputError(f"is not JSON ({reason})", path, line) from error
        yield from ((line, record) for record in (value if isinstance(value, list) else [value]))
