"""The recordings among some files and folders, each with an id of its own."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from wfst_asr.corpus.folder import AUDIO_SUFFIXES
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
    files: list[Path] = []
    for path in paths:
        if not os.path.isdir(path):  # noqa: PTH112 (pathlib's raises on a name that is too long)
            files.append(path)
        elif found := sorted(_audio_files(path)):
            known = set(map(whole_path, files))
            files += [file for file in found if whole_path(file) not in known]
        else:
            raise InputError("holds no audio or video files", path)
    ids = distinct_ids(list(dict.fromkeys(map(whole_path, files))))
    return [Recording(ids[whole_path(file)], file) for file in files]


def _audio_files(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"cannot be read: {error.strerror}", error.filename)

    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith(".")]
        files = (Path(parent, name) for name in names if not name.startswith("."))
        yield from (file for file in files if file.suffix.lower() in _SUFFIXES)
