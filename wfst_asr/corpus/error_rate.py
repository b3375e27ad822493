"""Character and word error rates, and the alignments behind them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from operator import add

from rapidfuzz.distance import Levenshtein

from wfst_asr.chinese.text import HAN, UNSPACED
from wfst_asr.corpus.bootstrap import bootstrap
from wfst_asr.corpus.normalise import Normaliser, is_tag, spoken
from wfst_asr.corpus.readings import closest_readings
from wfst_asr.io.errors import require

Pair = tuple[str | None, str | None]
"""A reference token and its hypothesis token. None stands opposite an inserted or deleted one."""

UNITS = ("char", "word", "mixed")
"""`mixed` counts a word of Latin letters as one, and otherwise characters."""

_PLAIN = Normaliser()
_UNSPACED = re.compile(f"[{HAN}{UNSPACED}]")
_MIXED = re.compile("[a-z\u00df-\u024f][a-z\u00df-\u024f']*|[^' ]")


@dataclass(frozen=True)
class ErrorCounts:
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0
    reference_length: int = 0

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def error_rate(self) -> float:
        """Insertions can take it above 1. An empty reference counts as one token."""
        return self.errors / max(self.reference_length, 1)

    def __add__(self, other: "ErrorCounts") -> "ErrorCounts":
        return ErrorCounts(*map(add, vars(self).values(), vars(other).values()))


def has_no_spaces(text: str) -> bool:
    """Whether it is in a script, such as Chinese or Thai, that does not show where words end."""
    return _UNSPACED.search(text) is not None


def tokenise(text: str, unit: str = "char", normaliser: Normaliser = _PLAIN) -> list[str]:
    """Normalise and split. Letter case, punctuation and tags such as [noise] do not count."""
    return _tokens(normaliser(text), unit)


def align_texts(
    reference: str, hypothesis: str, unit: str = "char", normaliser: Normaliser = _PLAIN
) -> list[Pair]:
    """Where a number on either side has several readings, the one with the fewest errors counts."""
    covered = normaliser.orthography.covers(reference + hypothesis)
    sides = [normaliser.alternatives(text, covered) for text in (reference, hypothesis)]
    chosen = [spoken(readings[0] for readings in side) for side in sides]
    for side in (0, 1, 0):
        if chosen[0] != chosen[1] and any(len(readings) > 1 for readings in sides[side]):
            chosen[side] = spoken(closest_readings(sides[side], chosen[1 - side], _characters))
    said, heard = (_tokens(text, unit) for text in chosen)
    return align_tokens(said, _spelled_like(said, heard) if unit == "mixed" else heard)


def _tokens(normalised: str, unit: str) -> list[str]:
    require(unit in UNITS, f"the unit must be one of {', '.join(UNITS)}, not {unit}")
    words = [word.lower() for word in normalised.split() if not is_tag(word)]
    if unit == "mixed":
        return _MIXED.findall(" ".join(words))
    return words if unit == "word" else re.findall("[^']", "".join(words))


def _spelled_like(reference: list[str], hypothesis: list[str]) -> list[str]:
    """`DJ` and `D J` are the same speech, so the hypothesis is written as the reference is."""
    said, heard = (f" {' '.join(tokens)} " for tokens in (reference, hypothesis))
    for word in dict.fromkeys(token for token in (*reference, *hypothesis) if len(token) > 1):
        whole, letters = f" {word} ", f" {' '.join(word)} "
        if (whole in said) != (letters in said):
            old, new = (letters, whole) if whole in said else (whole, letters)
            heard = heard.replace(old, new).replace(old, new)  # Neighbours share a space.
    return heard.split()


def _characters(normalised: str) -> str:
    return "".join(_tokens(normalised, "char"))


def align_tokens(reference: Sequence[str], hypothesis: Sequence[str]) -> list[Pair]:
    """An alignment with the fewest errors."""
    ids: dict[str, int] = {}
    numbered = [[ids.setdefault(t, len(ids)) for t in side] for side in (reference, hypothesis)]
    pairs: list[Pair] = []
    for step in Levenshtein.opcodes(numbered[0], numbered[1]):
        said = reference[step.src_start : step.src_end]
        heard = hypothesis[step.dest_start : step.dest_end]
        pairs += zip_longest(said, heard)
    return pairs


def count_pairs(pairs: Sequence[Pair]) -> ErrorCounts:
    deletions = sum(heard is None for _, heard in pairs)
    insertions = sum(said is None for said, _ in pairs)
    substitutions = sum(said != heard for said, heard in pairs) - deletions - insertions
    return ErrorCounts(substitutions, deletions, insertions, len(pairs) - insertions)


def count_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> ErrorCounts:
    return count_pairs(align_tokens(reference, hypothesis))


def score_each(
    refs: Mapping[str, str],
    hyps: Mapping[str, str],
    unit: str = "char",
    normaliser: Normaliser = _PLAIN,
) -> dict[str, ErrorCounts]:
    """The counts of every reference. One without a hypothesis is all deletions."""
    return {
        key: count_pairs(align_texts(text, hyps.get(key, ""), unit, normaliser))
        for key, text in refs.items()
    }


def score(
    refs: Mapping[str, str],
    hyps: Mapping[str, str],
    unit: str = "char",
    normaliser: Normaliser = _PLAIN,
) -> ErrorCounts:
    return sum(score_each(refs, hyps, unit, normaliser).values(), ErrorCounts())


def bootstrap_gain(
    refs: Mapping[str, str],
    before: Mapping[str, str],
    after: Mapping[str, str],
    unit: str = "char",
    speakers: Mapping[str, str] | None = None,
) -> tuple[float, float, float]:
    """How much lower the error rate of `after` is, and the ends of its 95% interval."""
    require(refs, "there are no references to compare on")
    old, new = score_each(refs, before, unit), score_each(refs, after, unit)
    saved = {key: old[key].errors - new[key].errors for key in refs}
    return bootstrap(saved, {key: old[key].reference_length for key in refs}, speakers)[:3]
