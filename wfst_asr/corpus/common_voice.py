"""Common Voice tables: a header, then a row per clip. Its spontaneous speech has other columns."""

import csv
import re
from pathlib import Path

from wfst_asr.corpus.ids import told_apart
from wfst_asr.corpus.utterance import Utterance, as_gender, as_id, locate
from wfst_asr.io.errors import InputError

_HEADER_WITHIN = 5
_OTHER_NAMES = {
    "path": ("audio_file",),
    "sentence": ("text", "transcription", "transcript"),
}
_QUOTED = '"(?:[^"]|"")*"'
_TSV_CELL = re.compile(f"[^\\S\t]*({_QUOTED})[^\\S\t]*(?=\t|$)|([^\t]*)")


def find_header(lines: list[str]) -> tuple[int, str] | None:
    """The header's index and delimiter. A spreadsheet may have changed it, or added a title."""
    for index, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in "\t,;":
            names = _column_names(line, delimiter)
            if "path" in names and (index == 0 or "sentence" in names) and len(names) > 1:
                return index, delimiter
    return None


def read_common_voice(path: Path, text: str, problems: list[InputError]) -> list[Utterance]:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    header = find_header([line for _, line in lines])
    if header is None:
        raise InputError("has no header row with the columns `path` and `sentence`", path)
    index, delimiter = header
    names = _column_names(lines[index][1], delimiter)
    is_spontaneous = re.search("audio[ _]file", lines[index][1], re.IGNORECASE)
    folder = "audios" if is_spontaneous and not (path.parent / "clips").is_dir() else "clips"
    utterances = []
    for number, line in lines[index + 1 :]:
        cells = split_cells(line, delimiter)
        if not any(cells) or _column_names(line, delimiter) == names:
            continue
        if delimiter == "\t" and len(cells) < len(names) == line.count("\t") + 1:
            if "client_id" not in names:
                message = "has a tab between quotes, which may or may not end a cell"
                problems.append(InputError(message, path, number))
                continue
            cells = [cell.strip() for cell in line.split("\t")]  # Common Voice's own stray quotes
        row = dict(zip(names, cells, strict=False))
        if any(cells[len(names) :]):
            message = f"has {len(cells)} columns, but the header has {len(names)}"
            problems.append(InputError(message, path, number))
        elif len(cells) < len(names) and line.count('"') % 2:
            problems.append(InputError("has a line break inside a quoted cell", path, number))
        elif not row.get("path"):
            problems.append(InputError("has nothing in the `path` column", path, number))
        else:
            audio = locate(row["path"], path, folder)
            key = as_id(audio.stem)
            speaker, gender = row.get("client_id") or key, as_gender(row.get("gender"))
            utterances.append(Utterance(key, audio, row.get("sentence"), speaker, gender=gender))
    return told_apart(utterances)


def _column_names(line: str, delimiter: str) -> list[str]:
    names = [cell.strip().strip('"').lower().replace(" ", "_") for cell in line.split(delimiter)]
    for ours, others in _OTHER_NAMES.items():
        if ours not in names and (found := [name for name in others if name in names]):
            names[names.index(found[0])] = ours
    return names


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter != "\t":
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        return [cell.strip() for cell in cells]
    # Common Voice does not quote, and its sentences hold stray quotes; spreadsheets do quote.
    if '"' not in line:
        return [cell.strip() for cell in line.split("\t")]
    cells, at = [], 0
    while at <= len(line) and (cell := _TSV_CELL.match(line, at)):
        cells.append(cell[1][1:-1].replace('""', '"').strip() if cell[1] else cell[2].strip())
        at = cell.end() + 1
    return cells
