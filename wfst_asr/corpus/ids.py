"""Ids for files whose names clash."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

from wfst_asr.corpus.utterance import Utterance, as_id
from wfst_asr.io.names import readable

_ONE_LINE = dict.fromkeys(range(32), " ")


def whole_path(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100 (a link keeps its own name)


def distinct_ids(files: Sequence[Path]) -> dict[Path, str]:
    """Each file's name without its suffix, with the folders or the suffix that tell it apart."""
    twins = Counter((file.parent, _key(file.stem)) for file in files)
    ids = _with_folders({f: f.name if twins[f.parent, _key(f.stem)] > 1 else f.stem for f in files})
    taken, seen = set(map(_key, ids.values())), set()
    for file, id in ids.items():
        if _key(id) in seen:
            ids[file] = next(new for n in count(2) if _key(new := f"{id}-{n}") not in taken)
        seen.add(_key(id))
        taken.add(_key(ids[file]))
    return {file: readable(id).translate(_ONE_LINE) for file, id in ids.items()}


def told_apart(utterances: Sequence[Utterance]) -> list[Utterance]:
    """Where ids made from the names of files clash, as spk1/001 and spk2/001 do, add folders."""
    first: dict[str, Path] = {}
    stems = {as_id(u.audio.stem) for u in utterances if first.setdefault(u.id, u.audio) != u.audio}
    files = {
        u.audio: whole_path(u.audio) for u in utterances if stems and as_id(u.audio.stem) in stems
    }
    longer = _with_folders({file: file.stem for file in files.values()})

    def renamed(utterance: Utterance) -> Utterance:
        if utterance.audio not in files:
            return utterance
        if not utterance.id.startswith(stem := as_id(utterance.audio.stem)):
            return utterance
        id = as_id(longer[files[utterance.audio]]) + utterance.id.removeprefix(stem)
        speaker = id if utterance.speaker == utterance.id else utterance.speaker
        return replace(utterance, id=id, speaker=speaker)

    return list(map(renamed, utterances))


def _with_folders(names: dict[Path, str]) -> dict[Path, str]:
    ids = dict(names)
    for depth in range(1, max((len(file.parts) for file in names), default=0)):
        places: dict[str, set[Path]] = {}
        for file, id in ids.items():
            places.setdefault(_key(id), set()).add(file.parent)
        if all(len(folders) == 1 for folders in places.values()):
            break
        for file, name in names.items():
            if len(places[_key(ids[file])]) > 1:
                ids[file] = "/".join([*file.parts[1:-1][-depth:], name])
    return ids


def _key(id: str) -> str:
    """Ids must also differ in formats that allow no spaces, and on disks that ignore case."""
    return as_id(id).casefold()
