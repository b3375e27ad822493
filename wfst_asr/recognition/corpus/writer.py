"""Replacing a decode folder's results, so that it never passes for whole with some of each run."""

import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from filelock import FileLock, Timeout

from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io.atomic import keep_permissions
from wfst_asr.io.errors import InputError
from wfst_asr.io.outputs import Outputs
from wfst_asr.lattice.lattice import SUFFIX, Lattice
from wfst_asr.recognition.corpus.decode import (
    INDEX,
    NBEST_FILE,
    TEXT_FILE,
    VERSION,
    DecodeFolder,
    index_in,
    write_transcripts,
)

_STAGE = ".decoding"


class DecodeWriter:
    """New results wait in a hidden folder until all are there."""

    def __init__(self, folder: DecodeFolder, outputs: Outputs):
        self._outputs = outputs
        self._folder, self._staged = folder, replace(folder, path=folder.path / _STAGE / "new")
        self._words: dict[str, Sequence[str]] = {}

    def add(self, utterance_id: str, lattice: Lattice, words: Sequence[str]) -> None:
        lattice.save(self._staged.lattice_path(utterance_id))
        self._words[utterance_id] = words

    @property
    def done(self) -> list[Utterance]:
        return [utterance for utterance in self._folder.utterances if utterance.id in self._words]

    def _commit(self) -> None:
        """While the files are moved, the index says so. The last move puts the true one there."""
        out, stage, done = self._folder.path, self._staged.path, self.done
        write_transcripts(stage, {utterance.id: self._words[utterance.id] for utterance in done})
        replace(self._staged, utterances=done)._save((stage / TEXT_FILE).read_bytes())
        new = {self._folder.lattice_path(utterance.id) for utterance in done}
        stale = _listed_lattices(out) - new
        (out / "lattices").mkdir(exist_ok=True)

        names = sorted(path.name for path in new | stale)
        self._outputs.check(out / TEXT_FILE, out / NBEST_FILE)
        keep_permissions(out / TEXT_FILE, stage / TEXT_FILE)
        self._outputs.write(out / INDEX, json.dumps({"version": VERSION, "unfinished": names}))
        self._outputs.remove(*stale, out / TEXT_FILE, out / NBEST_FILE)
        for path in new:
            keep_permissions(path, stage / "lattices" / path.name)
            shutil.move(stage / "lattices" / path.name, path)  # lattices/ may link to another disk
        for name in (TEXT_FILE, INDEX):
            self._outputs.admit(stage / name, out / name)
            (stage / name).replace(out / name)


@contextmanager
def writing(folder: DecodeFolder, outputs: Outputs) -> Iterator[DecodeWriter]:
    """For some or all of `folder.utterances`. If the block fails, earlier results stay."""
    paths = {folder.lattice_path(utterance.id) for utterance in folder.utterances}
    outputs.check(*(paths - _listed_lattices(folder.path)))
    writer = DecodeWriter(folder, outputs)
    with _stage_of(folder.path):
        yield writer
        if writer.done or not index_in(folder.path):  # A run that decoded nothing replaces nothing.
            with _blaming(folder.path):
                writer._commit()


def _listed_lattices(out: Path) -> set[Path]:
    """Those that the index accounts for, whether its run finished or not."""
    with suppress(InputError):
        old = DecodeFolder.load(out)
        return {old.lattice_path(utterance.id) for utterance in old.utterances}
    names = index_in(out).get("unfinished")
    present = (out / "lattices").glob(f"*{SUFFIX}")
    wanted = set(map(str, names)) if isinstance(names, list) else set()
    return {path for path in present if path.name in wanted}


@contextmanager
def _stage_of(out: Path) -> Iterator[None]:
    """The lock ends with its process, so what a killed run left behind is cleared by the next."""
    stage = out / _STAGE
    with _blaming(out):
        stage.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(str(stage / "lock"), timeout=0))
        except Timeout as error:
            raise InputError("is being written by another `wfst-asr decode`", out) from error
        except (OSError, NotImplementedError):  # Some network file systems have no locks.
            pass
        shutil.rmtree(stage / "new", ignore_errors=True)
        try:
            yield
        finally:
            shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def _blaming(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", out) from error
