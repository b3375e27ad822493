"""The recordings among some files and folders, each with an id of its own."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from wfst_asr.corpus.folder import AUDIO_SUFFIXES, files_in
from wfst_asr.corpus.ids import distinct_ids, whole_path
from wfst_asr.io.errors import InputError

# A corpus takes fewer, as it may keep the videos that its audio came from.
_SUFFIXES = (
    AUDIO_SUFFIXES
    | {".mp2", ".m4b", ".mka", ".weba", ".ac3", ".aifc", ".w64", ".wv", ".ape", ".silk", ".3gp"}
    | {".m4v", ".ts", ".mts", ".m2ts", ".mpg", ".mpeg", ".flv", ".wmv", ".asf", ".ogv", ".rmvb"}
)


class Recording(NamedTuple):
    id: str
    path: Path


def find_recordings(paths: Iterable[Path]) -> list[Recording]:
    """Files as they are given, and the audio files anywhere in each folder, in order of name.

    An id is the file's name without its suffix. Where two would be the same, they gain the
    folders or the suffix that tell them apart.
    """
    files: list[tuple[Path, Path]] = []
    known: dict[Path, None] = {}
    for path in paths:
        if not os.path.isdir(path):  # noqa: PTH112 (pathlib's raises on a name that is too long)
            new = [(path, whole_path(path))]
        elif found := [f for f in files_in(path, _refuse) if f.suffix.lower() in _SUFFIXES]:
            new = [(file, whole) for file in found if (whole := whole_path(file)) not in known]
        else:
            raise InputError("holds no audio or video files", path)
        files += new
        known.update((whole, None) for _, whole in new)
    ids = distinct_ids(list(known))
    return [Recording(ids[whole], file) for file, whole in files]


def _refuse(error: InputError) -> None:
    raise error
