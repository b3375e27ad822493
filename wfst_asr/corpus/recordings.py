"""The recordings among some files and folders, each with an id of its own."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path
from typing import NamedTuple

from wfst_asr.corpus.folder import AUDIO_SUFFIXES
from wfst_asr.corpus.utterance import as_id
from wfst_asr.io.errors import InputError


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
            known = set(map(_whole, files))
            files += [file for file in found if _whole(file) not in known]
        else:
            raise InputError("holds no audio or video files", path)
    ids = _distinct_ids(list(dict.fromkeys(map(_whole, files))))
    return [Recording(ids[_whole(file)], file) for file in files]


def _whole(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100 (a link keeps its own name)


def _audio_files(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"cannot be read: {error.strerror}", error.filename)

    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith(".")]
        files = (Path(parent, name) for name in names if not name.startswith("."))
        yield from (file for file in files if file.suffix.lower() in AUDIO_SUFFIXES)


def _distinct_ids(files: list[Path]) -> dict[Path, str]:
    twins = Counter((file.parent, _key(file.stem)) for file in files)
    names = {f: f.name if twins[f.parent, _key(f.stem)] > 1 else f.stem for f in files}
    ids = dict(names)
    for depth in range(1, max((len(file.parts) for file in files), default=0)):
        places: dict[str, set[Path]] = {}
        for file, id in ids.items():
            places.setdefault(_key(id), set()).add(file.parent)
        for file in files:
            if len(places[_key(ids[file])]) > 1:
                ids[file] = "/".join([*file.parts[1:-1][-depth:], names[file]])
    taken, seen = set(map(_key, ids.values())), set()
    for file, id in ids.items():
        if _key(id) in seen:
            ids[file] = next(new for n in count(2) if _key(new := f"{id}-{n}") not in taken)
        seen.add(_key(id))
        taken.add(_key(ids[file]))
    # A name that is not UTF-8 must still be printable.
    return {file: os.fsencode(id).decode(errors="backslashreplace") for file, id in ids.items()}


def _key(id: str) -> str:
    """Ids must also differ in formats that allow no spaces, and on disks that ignore case."""
    return as_id(id).casefold()
