"""Kaldi's lattices, checked and made ready for another language model."""

import json
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path

from wfst_asr.corpus.utterance import Utterance
from wfst_asr.formats.kaldi import reader
from wfst_asr.formats.kaldi.checks import follows_lm, lm_weight_of
from wfst_asr.formats.kaldi.reader import WRONG_TABLE, KaldiEntry, MissingTable
from wfst_asr.io.archive import check_version, read_bytes
from wfst_asr.io.checks import parsing
from wfst_asr.io.errors import InputError
from wfst_asr.io.problems import examples
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lm.arpa import read_lm
from wfst_asr.lm.ngram import NgramModel
from wfst_asr.recognition.corpus.rescore import Choices
from wfst_asr.tools.exchange import KALDI_ARCHIVE, KALDI_WEIGHTS

log = logging.getLogger(__name__)

_SAMPLE = 60


def kaldi_archives(path: Path) -> list[Path]:
    """A file, or those that `export` or the jobs of Kaldi's decoding script left in a folder."""
    if path.is_file():
        return [path]
    if (path / "lat.txt").is_file() and not (path / "decode.json").exists():
        return [path / "lat.txt"]
    return sorted(path.glob("lat.[0-9]*.gz"), key=lambda file: (len(file.name), file.name))


class KaldiLattices:
    """One archive is in memory at a time. `unread` are those that could not be read at all."""

    def __init__(self, archives: Sequence[Path], words: Path | None):
        self.archives, self.words, self.unread = archives, words, list[Path]()
        self._entries = self._read()
        self._first = list(islice(self._entries, _SAMPLE))
        self._old_lm: NgramModel | None = None

    def prepare(self, old_lm: Path | None, choices: Choices) -> tuple[Weights, list[Lattice]]:
        """The weights that suit them, and a sample."""
        if old_lm is None:
            log.warning("give --old-lm to keep the costs of transitions and pronunciations")
        self._weights = choices.over(self._own_weights(choices.lm_weight))
        self._old_lm = read_lm(old_lm) if old_lm else None
        sample = list(_readable(self._lattice, self._first))
        if lm := self._old_lm:
            words = {word for lattice in sample for word in lattice.words[1:]}
            lacking = sorted(w for w in words if lm.spelling(w) not in lm and w[0] not in "<[!")
            advice = f"so either they were decoded with another LM, or {WRONG_TABLE}"
            if len(lacking) > 0.1 * len(words):
                raise InputError(f"lacks the lattices' words {examples(lacking)}, {advice}", old_lm)
            if not follows_lm(sample):
                raise InputError(f"does not explain the lattices' graph costs, {advice}", old_lm)
        return self._weights, sample

    def __iter__(self) -> Iterator[tuple[Utterance, Callable[[], Lattice]]]:
        """With what parses each, for another thread to call."""
        first, self._first = self._first, []
        for entry in chain(first, self._entries):
            yield Utterance(entry.id, entry.path, None, entry.id), partial(self._lattice, entry)

    def _lattice(self, entry: KaldiEntry) -> Lattice:
        lattice = entry.lattice(self._weights)
        return reader.without_lm(lattice, self._old_lm) if self._old_lm else lattice

    def _own_weights(self, lm_weight: float | None) -> Weights:
        archive = self.archives[0]
        file = archive.with_name(KALDI_WEIGHTS)
        if archive.name.removesuffix(".gz") == KALDI_ARCHIVE and file.is_file():
            with parsing("file of weights", file):
                stored = json.loads(read_bytes(file))
                check_version(stored["version"], 1, "file of weights", file)
                return Weights(stored["lm_weight"], stored["insertion_penalty"])
        if lm_weight is not None:
            return Weights()
        stored = list(_readable(KaldiEntry.as_stored, self._first))
        if found := lm_weight_of(stored):
            log.info("the lattices' costs show that they were pruned at an LM weight of %g", found)
            return Weights(found)
        raise InputError(
            "does not show the scale of its acoustic costs, so give --lm-weight: 1 over the "
            "decoder's --acoustic-scale. That is about 12 for a GMM, and 10 after Kaldi's scripts "
            "for networks",
            archive,
        )

    def _read(self) -> Iterator[KaldiEntry]:
        """One job's damaged archive does not stop the others, but a wrong symbol table does."""
        for archive in self.archives:
            try:
                entries = reader.read_kaldi_archive(archive, self.words)
            except MissingTable:
                raise
            except InputError as error:
                if len(self.archives) == 1 or error.path != archive:
                    raise
                log.error("%s", error)
                self.unread.append(archive)
                continue
            for entry in entries:
                entry.check_words()
            yield from entries


def _readable(
    read: Callable[[KaldiEntry], Lattice], entries: Iterable[KaldiEntry]
) -> Iterator[Lattice]:
    for entry in entries:
        with suppress(InputError):  # It is named in its turn.
            yield read(entry)
