"""Tell which layout a corpus has, and read it."""

from pathlib import Path

from wfst_asr.corpus.common_voice import find_header, read_common_voice
from wfst_asr.corpus.folder import AUDIO_SUFFIXES, read_folder
from wfst_asr.corpus.kaldi import is_kaldi, read_kaldi, read_table
from wfst_asr.corpus.manifest import read_manifest
from wfst_asr.corpus.trn import is_trn, read_trn
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io.errors import InputError
from wfst_asr.io.problems import examples, refuse
from wfst_asr.io.text import read_text

_LAYOUTS = (
    "a Kaldi data directory, a Common Voice TSV with `path` and `sentence` columns, "
    "a JSON Lines manifest or a folder of audio files"
)


def read_corpus(path: str | Path) -> list[Utterance]:
    """The utterances in the corpus's order, with their text as written. No audio is opened."""
    problems: list[InputError] = []
    utterances = scan_corpus(Path(path), problems)
    refuse(problems)
    return utterances


def scan_corpus(path: Path, problems: list[InputError]) -> list[Utterance]:
    """Like `read_corpus`, but faulty entries are left out and added to `problems`."""
    known = len(problems)
    utterances = _distinct(_read_layout(path, problems), path, problems)
    if not utterances and len(problems) == known:
        raise InputError(f"holds no utterances; a corpus is {_LAYOUTS}", path)
    return utterances


def read_transcripts(path: str | Path) -> dict[str, str]:
    """Texts by id, from a corpus, lines of `id word word` or trn, or a folder with `text`."""
    path = Path(path)
    if (path / "text").is_file():
        path = path / "text"
    elif path.is_dir() or path.name == "wav.scp" or is_listing(read_text(path)):
        texts = {u.id: u.text for u in read_corpus(path) if u.text is not None}
        if not texts:
            raise InputError("holds no transcripts", path)
        return texts
    if is_trn(path, text := read_text(path)):
        return read_trn(path, text)
    problems: list[InputError] = []
    rows = read_table(path, problems)
    refuse(problems)
    return {key: row.value for key, row in rows.items()}


def _read_layout(path: Path, problems: list[InputError]) -> list[Utterance]:
    if is_kaldi(path):
        return read_kaldi(path if path.is_dir() else path.parent, problems)
    if path.is_dir():
        tables = sorted(table.name for table in path.glob("*.tsv"))
        if tables and (path / "clips").is_dir():
            raise InputError(f"is a Common Voice release; name a table: {examples(tables)}", path)
        spontaneous = [name for name in tables if name.startswith("ss-corpus")]
        if len(spontaneous) == 1 and (path / "audios").is_dir():
            return _read_layout(path / spontaneous[0], problems)
        return read_folder(path, problems)
    if path.suffix.lower() in AUDIO_SUFFIXES and path.exists():
        raise InputError(f"is one audio file, but a corpus is {_LAYOUTS}", path)
    text = read_text(path)
    if not is_listing(text):
        raise InputError(f"is not {_LAYOUTS}", path)
    read = read_manifest if is_json(text) else read_common_voice
    return read(path, text, problems)


def is_json(text: str) -> bool:
    return text.lstrip().startswith(("{", "["))


def is_listing(text: str) -> bool:
    head = [line for line in text[:65536].split("\n") if line.strip()]
    return is_json(text) or find_header(head) is not None


def _distinct(
    utterances: list[Utterance], path: Path, problems: list[InputError]
) -> list[Utterance]:
    """An exact repeat is dropped; two different utterances under one id are a problem."""
    by_id: dict[str, Utterance] = {}
    for utterance in utterances:
        first = by_id.setdefault(utterance.id, utterance)
        if first != utterance:
            files = " and ".join(dict.fromkeys(map(str, (first.audio, utterance.audio))))
            problems.append(InputError(f"two utterances have the id {first.id}: {files}", path))
    return list(by_id.values())
