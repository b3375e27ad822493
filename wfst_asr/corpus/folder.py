"""Folders of audio files, each with an optional transcript of the same name."""

import logging
import os
from collections import deque
from collections.abc import Callable
from pathlib import Path

from wfst_asr.corpus.ids import told_apart
from wfst_asr.corpus.subtitles import SUBTITLE_SUFFIXES, read_subtitles
from wfst_asr.corpus.tiers import TextGridFinder, read_intervals
from wfst_asr.corpus.utterance import Utterance, as_id, passages_of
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
        for suffix in (*SUBTITLE_SUFFIXES, ".lab", ".txt")
        for file in files
        if file.suffix.lower() == suffix and not file.is_fifo()
    }
    audio = [file for file in files if file.suffix.lower() in AUDIO_SUFFIXES]
    speakers = (as_id(file.stem if file.parent == folder else file.parent.name) for file in audio)
    wholes = [
        Utterance(as_id(file.stem), file.absolute(), None, speaker)
        for file, speaker in zip(audio, speakers, strict=True)
    ]
    beside = {f.absolute(): transcripts.get(f.with_suffix("")) or transcripts.get(f) for f in audio}
    finder, utterances = TextGridFinder(), list[Utterance]()
    for whole in told_apart(wholes):
        try:
            utterances += _transcribed(whole, beside[whole.audio], finder.beside(whole.audio))
        except InputError as error:
            problems.append(error)
    return utterances


def _transcribed(whole: Utterance, text: Path | None, grid: Path | None) -> list[Utterance]:
    """A text file wins over a TextGrid, and that over subtitles."""
    if text and text.suffix.lower() not in SUBTITLE_SUFFIXES:
        return [whole.with_passages(passages_of(read_text(text)))]
    intervals = read_intervals(whole, grid) if grid else []
    return intervals or [whole.with_passages(read_subtitles(text)) if text else whole]
