"""Folders of audio files, each with an optional .txt or .lab file of the same name."""

from pathlib import Path

from wfst_asr.corpus.ids import told_apart
from wfst_asr.corpus.utterance import Utterance, as_id
from wfst_asr.io.errors import InputError
from wfst_asr.io.text import read_text

AUDIO_SUFFIXES = frozenset(
    {".wav", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".m4a", ".aac", ".aif", ".aiff", ".au"}
    | {".sph", ".wma", ".amr", ".caf", ".mp4", ".mkv", ".mov", ".webm", ".avi"}
)


def read_folder(folder: Path, problems: list[InputError]) -> list[Utterance]:
    """A subfolder's name is the speaker of the files in it."""
    # Hidden files include the ._name.wav companions that macOS leaves on other disks.
    files = [
        file
        for file in sorted(folder.rglob("*"))
        if not any(part.startswith(".") for part in file.relative_to(folder).parts)
    ]
    transcripts = {
        file.with_suffix(""): file
        for suffix in (".lab", ".txt")
        for file in files
        if file.suffix.lower() == suffix
    }
    utterances = []
    for audio in files:
        if audio.suffix.lower() not in AUDIO_SUFFIXES or audio.is_dir():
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
