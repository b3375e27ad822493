"""Character and word error rates, the alignments behind them, and their uncertainty."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from wfst_asr.chinese.text import HAN, UNSPACED, has_han
from wfst_asr.corpus.normalise import Normaliser, is_tag, spoken
from wfst_asr.corpus.readings import closest_readings
from wfst_asr.io.errors import require

Pair = tuple[str | None, str | None]
"""A reference token and its hypothesis token. None stands opposite an inserted or deleted one."""

_PLAIN = Normaliser()
_UNSPACED = re.compile(f"[{HAN}{UNSPACED}]")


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
        return ErrorCounts(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


class Gain(NamedTuple):
    """A fall in the error rate, absolute, with the ends of its confidence interval."""

    value: float
    low: float
    high: float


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
    chinese = has_han(reference) or has_han(hypothesis)
    sides = [normaliser.alternatives(text, chinese) for text in (reference, hypothesis)]
    chosen = [spoken(readings[0] for readings in side) for side in sides]
    for side in (0, 1, 0):
        if chosen[0] != chosen[1] and any(len(readings) > 1 for readings in sides[side]):
            chosen[side] = spoken(closest_readings(sides[side], chosen[1 - side], _characters))
    return align_tokens(_tokens(chosen[0], unit), _tokens(chosen[1], unit))


def _tokens(normalised: str, unit: str) -> list[str]:
    require(unit in ("char", "word"), f"the unit must be char or word, not {unit}")
    words = [word.lower() for word in normalised.split() if not is_tag(word)]
    return words if unit == "word" else re.findall("[^']", "".join(words))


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
    level: float = 0.95,
    rounds: int = 2000,
) -> Gain:
    """How much lower the error rate of `after` is, by a paired, seeded bootstrap.

    Utterances are resampled, or whole speakers if `speakers` maps each id to one.
    """
    require(refs, "there are no references to compare on")
    old, new = score_each(refs, before, unit), score_each(refs, after, unit)
    _, group = np.unique([speakers[key] if speakers else key for key in refs], return_inverse=True)
    saved = np.bincount(group, [old[key].errors - new[key].errors for key in refs])
    length = np.bincount(group, [old[key].reference_length for key in refs])
    random = np.random.default_rng(0)
    draws = (random.integers(len(saved), size=len(saved)) for _ in range(rounds))
    gains = [saved[draw].sum() / max(length[draw].sum(), 1) for draw in draws]
    low, high = np.quantile(gains, [(1 - level) / 2, (1 + level) / 2])
    return Gain(float(saved.sum() / max(length.sum(), 1)), float(low), float(high))
