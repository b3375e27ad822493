"""Folders of audio files, each with an optional .txt or .lab file of the same name."""

import logging
import os
from collections import deque
from collections.abc import Callable
from pathlib import Path

from wfst_asr.corpus.ids import told_apart
from wfst_asr.corpus.utterance import Utterance, as_id
from wfst_asr.io.errors import InputError
from wfst_asr.io.text import read_text

log = logging.getLogger(__name__)

AUDIO_SUFFIXES = frozenset(
    {".wav", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".m4a", ".aac", ".aif", ".aiff", ".au"}
    | {".sph", ".wma", ".amr", ".caf", ".mp4", ".mkv", ".mov", ".webm", ".avi"}
)


def files_in(folder: Path, on_error: Callable[[InputError], None]) -> list[Path]:
    """In order of name, through subfolders and links to them. No folder is visited twice."""
    files, seen = list[Path](), set[Path]()
    pending = deque([folder])  # Links wait at the back, so that a folder goes by its own name.
    while pending:
        parent = pending.popleft()
        if (real := parent.resolve()) in seen:
            continue
        seen.add(real)
        try:
            # Hidden files include the ._name.wav companions that macOS leaves on other disks.
            paths = sorted(path for path in parent.iterdir() if not path.name.startswith("."))
        except OSError as error:
            on_error(InputError(f"cannot be read: {error.strerror}", parent))
            continue
        for path in paths:
            if not os.path.isdir(path):  # noqa: PTH112 (never raises)
                files.append(path)
            elif not path.is_symlink():
                pending.appendleft(path)
            elif not real.is_relative_to(path.resolve()):  # A link to a folder above is a loop.
                pending.append(path)
    return sorted(files)


def read_folder(folder: Path, problems: list[InputError]) -> list[Utterance]:
    """A subfolder's name is the speaker of the files in it."""
    files = files_in(folder, lambda error: log.warning("%s", error))
    transcripts = {
        file.with_suffix(""): file
        for suffix in (".lab", ".txt")
        for file in files
        if file.suffix.lower() == suffix and not file.is_fifo()
    }
    utterances = []
    for audio in files:
        if audio.suffix.lower() not in AUDIO_SUFFIXES:
            continue
        text = None
        if transcript := transcripts.get(audio.with_suffix("")) or transcripts.get(audio):
            try:
                text = " ".join(read_text(transcript).split())
            except InputError as error:
                problems.append(error)
        key = as_id(audio.stem)
        speaker = key if audio.parent == folder else as_id(audio.parent.name)
        utterances.append(Utterance(key, audio.absolute(), text, speaker))
    return told_apart(utterances)
