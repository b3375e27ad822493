"""Output folders with a file for each utterance, which may hold other people's files too."""

from collections.abc import Collection
from pathlib import Path
from urllib.parse import quote

from wfst_asr.io.atomic import write_text
from wfst_asr.io.errors import InputError
from wfst_asr.io.names import fitted, readable
from wfst_asr.io.problems import examples

RECORD_FILE = ".wfst-asr-files"


def file_stem(utterance_id: str) -> str:
    """An id is any text, so it must not be able to name another folder.

    It leaves room for a suffix of four bytes; `file_name` takes any.
    """
    return file_name(utterance_id, ".lat").removesuffix(".lat")


def file_name(utterance_id: str, suffix: str) -> str:
    """The stem with a suffix, shortened if together they would be too long for the disk."""
    stem = "".join(c if c.isalnum() else quote(c, safe="") for c in readable(utterance_id))
    return fitted(stem, suffix)


def claim(folder: Path, names: Collection[str]) -> None:
    """Record that these files are ours to write. Refuse if any is there and is not."""
    if folder.is_file():
        raise InputError("is a file, but a folder is to be written there", folder)
    record = folder / RECORD_FILE
    try:
        ours = set(record.read_text("utf-8", "replace").split("\n")) if record.exists() else set()
        present = {file.name for file in folder.iterdir()} if folder.exists() else set()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", folder) from error
    if foreign := sorted(set(map(readable, present.intersection(names))) - ours):
        message = f"holds {examples(foreign)}, which wfst-asr did not write; choose another --out"
        raise InputError(message, folder)
    write_text(record, "\n".join(sorted(ours.union(map(readable, names)))))
