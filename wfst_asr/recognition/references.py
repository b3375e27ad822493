"""True transcripts, and how other texts are judged against them."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from wfst_asr.chinese.pinyin import transcript_words
from wfst_asr.chinese.text import has_han
from wfst_asr.corpus.bootstrap import Estimate, bootstrap
from wfst_asr.corpus.error_rate import (
    ErrorCounts,
    Sides,
    comparable,
    count_errors,
    has_no_spaces,
    tokenise,
)
from wfst_asr.corpus.kaldi import read_table
from wfst_asr.corpus.normalise import Normaliser
from wfst_asr.corpus.read import read_corpus, scan_corpus
from wfst_asr.corpus.results import read_results
from wfst_asr.io.errors import InputError
from wfst_asr.io.problems import examples
from wfst_asr.lexicon.language import Language

log = logging.getLogger(__name__)

_ENOUGH_SPEAKERS = 10  # to resample; with fewer, the interval itself is mostly chance


@dataclass(frozen=True)
class References:
    """By utterance id. `speakers` is empty if they are not known."""

    texts: Mapping[str, str]
    unit: str
    normaliser: Normaliser
    speakers: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        texts: Mapping[str, str],
        normaliser: Normaliser | None = None,
        unit: str | None = None,
        hypotheses: Iterable[str] = (),
        speakers: Mapping[str, str] | None = None,
    ) -> Self:
        """References of nothing but figures are in the language of the `hypotheses`."""
        has_words = any(c.isalpha() for text in texts.values() for c in text)
        unspaced = any(map(has_no_spaces, texts.values() if has_words else hypotheses))
        normaliser = normaliser or Language.of_texts(texts.values()).normaliser()
        return cls(texts, unit or ("mixed" if unspaced else "word"), normaliser, speakers or {})

    @classmethod
    def read(
        cls,
        path: Path,
        normaliser: Normaliser | None = None,
        unit: str | None = None,
        hypotheses: Iterable[str] = (),
    ) -> Self:
        texts, hypotheses = _true_texts(path), list(hypotheses)
        if any(map(has_han, hypotheses)) and not any(map(has_han, texts.values())):
            in_pinyin = sum(bool(transcript_words(text)) for text in texts.values())
            if 2 * in_pinyin > len(texts):
                raise InputError("is in pinyin, but the results are in characters", path)
        return cls.of(texts, normaliser, unit, hypotheses, _speakers(path))

    @classmethod
    def for_folder(cls, path: Path, decoded: Path, ids: Sequence[str]) -> Self:
        """Checked against a decode folder, whose utterances have these ids."""
        heard = read_results(decoded).values() if (decoded / "text").is_file() else ()
        references = cls.read(path, hypotheses=heard)
        references.unmatched(ids, decoded, "left out")
        return references

    def tokens(self, text: str) -> list[str]:
        return tokenise(text, self.unit, self.normaliser)

    def sides(self, key: str, hypothesis: str) -> Sides:
        """The tokens of a reference, and of a text that is compared with it."""
        return comparable(self.texts[key], hypothesis, self.unit, self.normaliser)

    def errors(self, key: str, hypothesis: str) -> ErrorCounts:
        return count_errors(*self.sides(key, hypothesis))

    def unmatched(self, ids: Sequence[str], path: Path, fate: str) -> tuple[list[str], list[str]]:
        """The references that `ids` lack, whose `fate` a warning gives, and the ids with none."""
        given = set(ids)
        missing = [key for key in self.texts if key not in given]
        extra = [key for key in ids if key not in self.texts]
        channels = Counter(key.rpartition(".")[0] for key in extra if key[-1:].isdigit())
        calls = [key for key in missing if channels[key] > 1]
        if calls and (fate != "left out" or len(extra) == len(ids)):
            raise InputError(
                f"has a result for each channel of {examples(calls)}, but the references have one "
                "for both. Give references for ID.1 and ID.2, or decode with --channel mix, or "
                "score what `transcribe` wrote",
                path,
            )
        if len(extra) == len(ids):
            raise InputError(
                f"has no id in common with the references: it has {examples(ids, 2) or 'none'}, "
                f"they have {examples(self.texts, 2) or 'none'}; "
                "each line must be `id word word ...`",
                path,
            )
        if missing:
            log.warning("references without a hypothesis are %s: %s", fate, examples(missing))
        if extra:
            log.warning("hypotheses without a reference are left out: %s", examples(extra))
        return missing, extra

    def groups(self, ids: Iterable[str]) -> dict[str, str] | None:
        """One speaker's errors go together, so speakers are resampled if there are enough."""
        groups = {key: self.speakers.get(key, key) for key in ids}
        return groups if _ENOUGH_SPEAKERS <= len(set(groups.values())) < len(groups) else None

    def rate(
        self, counts: Mapping[str, ErrorCounts], less: Mapping[str, ErrorCounts] | None = None
    ) -> Estimate:
        """The error rate, or how far it is above that of another system."""
        errors = {
            key: own.errors - (less[key].errors if less else 0) for key, own in counts.items()
        }
        lengths = {key: own.reference_length for key, own in counts.items()}
        return bootstrap(errors, lengths, self.groups(counts))


def _true_texts(path: Path) -> dict[str, str]:
    """Where `decode` wrote into a folder of transcribed recordings, `text` is not the truth."""
    with suppress(InputError):
        corpus = read_corpus(path) if (path / "decode.json").exists() else ()
        if texts := {u.id: u.text for u in corpus if u.text is not None}:
            return texts
    return read_results(path)


def _speakers(path: Path) -> dict[str, str]:
    table = (path if path.is_dir() else path.parent) / "utt2spk"
    if table.is_file():
        return {key: row.value for key, row in read_table(table, []).items()}
    with suppress(InputError):
        return {u.id: u.speaker for u in scan_corpus(path, []) if u.speaker != u.id}
    return {}
