"""Character and word error rates, and the alignments behind them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from rapidfuzz.distance import Levenshtein

from wfst_asr.chinese.text import HAN, UNSPACED
from wfst_asr.corpus.bootstrap import bootstrap
from wfst_asr.corpus.normalise import Normaliser, is_tag, spoken
from wfst_asr.corpus.readings import closest_readings
from wfst_asr.io.errors import InputError, require

Pair = tuple[str | None, str | None]
"""A reference token and its hypothesis token. None stands opposite an inserted or deleted one."""

Sides = tuple[Sequence[str], Sequence[str]]

UNITS = ("char", "word", "mixed")
"""`mixed` counts a word of Latin letters as one, and otherwise characters."""

_PLAIN = Normaliser()
_UNSPACED = re.compile(f"[{HAN}{UNSPACED}]")
_LETTER, _LETTER_OR_MARK = "[a-z\u00df-\u024f]", "[a-z\u00df-\u024f']"
_MIXED = re.compile(f"{_LETTER}{_LETTER_OR_MARK}*|[^' ]")
_TWO_LETTERS = re.compile(_LETTER + _LETTER_OR_MARK)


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
        return self.total((self, other))

    @classmethod
    def total(cls, counts: Iterable["ErrorCounts"]) -> "ErrorCounts":
        return cls(*map(sum, zip(*(vars(own).values() for own in counts), strict=True)))


def has_no_spaces(text: str) -> bool:
    """Whether it is in a script, such as Chinese or Thai, that does not show where words end."""
    return _UNSPACED.search(text) is not None


def tokenise(text: str, unit: str = "char", normaliser: Normaliser = _PLAIN) -> list[str]:
    """Normalise and split. Letter case, punctuation and tags such as [noise] do not count."""
    return list(_tokens(normaliser(text), unit))


def comparable(
    reference: str, hypothesis: str, unit: str = "char", normaliser: Normaliser = _PLAIN
) -> Sides:
    """The tokens of each. Of a number's several readings, the one with the fewest errors counts."""
    chosen = [reference, hypothesis]
    if not all(map(normaliser.is_spoken, chosen)):
        covered = normaliser.orthography.covers(reference + hypothesis)
        sides = [normaliser.alternatives(text, covered) for text in chosen]
        chosen = [spoken(readings[0] for readings in side) for side in sides]
        for side in (0, 1, 0):
            if chosen[0] != chosen[1] and any(len(readings) > 1 for readings in sides[side]):
                chosen[side] = spoken(closest_readings(sides[side], chosen[1 - side], _characters))
    said, heard = _tokens(chosen[0], unit), _tokens(chosen[1], unit)
    if unit == "mixed" and _TWO_LETTERS.search(f"{chosen[0]} {chosen[1]}".lower()):
        heard = _spelled_like(said, heard)
    return said, heard


def _tokens(normalised: str, unit: str) -> Sequence[str]:
    """A string stands for its characters, which is far quicker to compare than a list."""
    if unit not in UNITS:
        raise InputError(f"the unit must be one of {', '.join(UNITS)}, not {unit}")
    if "<" in normalised or "[" in normalised:
        normalised = " ".join(word for word in normalised.split() if not is_tag(word))
    text = normalised.lower()
    if unit == "word":
        return text.split()
    if unit == "mixed" and _TWO_LETTERS.search(text):
        return _MIXED.findall(text)
    return text.replace(" ", "").replace("'", "")


def _spelled_like(reference: Sequence[str], hypothesis: Sequence[str]) -> list[str]:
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
    pairs: list[Pair] = []
    for step in Levenshtein.opcodes(reference, hypothesis):
        said = reference[step.src_start : step.src_end]
        heard = hypothesis[step.dest_start : step.dest_end]
        pairs += zip_longest(said, heard)
    return pairs


def count_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> ErrorCounts:
    """Those of `align_tokens`."""
    steps = [step[0] for step in Levenshtein.editops(reference, hypothesis).as_list()]
    substitutions, deletions, insertions = map(steps.count, ("replace", "delete", "insert"))
    return ErrorCounts(substitutions, deletions, insertions, len(reference))


def score_each(
    refs: Mapping[str, str],
    hyps: Mapping[str, str],
    unit: str = "char",
    normaliser: Normaliser = _PLAIN,
) -> dict[str, ErrorCounts]:
    """The counts of every reference. One without a hypothesis is all deletions."""
    return {
        key: count_errors(*comparable(text, hyps.get(key, ""), unit, normaliser))
        for key, text in refs.items()
    }


def score(
    refs: Mapping[str, str],
    hyps: Mapping[str, str],
    unit: str = "char",
    normaliser: Normaliser = _PLAIN,
) -> ErrorCounts:
    return ErrorCounts.total(score_each(refs, hyps, unit, normaliser).values())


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
