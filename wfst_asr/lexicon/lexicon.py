"""Pronunciation lexicons: `word [probability] phone phone ...`, as Kaldi and CMU write them."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import pairwise, takewhile
from pathlib import Path
from typing import NamedTuple

from wfst_asr.chinese import pinyin
from wfst_asr.chinese.text import has_han
from wfst_asr.io.errors import InputError
from wfst_asr.io.problems import examples, refuse
from wfst_asr.io.text import numbered_lines, read_text

_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?%?")
_JOINED = re.compile(r"\w[,;，；]\w")
_QUOTED_CELL = re.compile(r'(?<![^\t])"((?:[^"\t]|"")*)"(?![^\t])')  # as spreadsheets save them
_RESERVED = re.compile(r"<eps>|</?s>|#\d+")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
SILENCE_PHONE = "SIL"
_KALDI_COLUMNS = 4
_DIGITS = frozenset("123456789")  # X-SAMPA has them as phones.
_TONE_DIGITS = frozenset("123456")


class Pronunciation(NamedTuple):
    phones: tuple[str, ...]
    probability: float = 1.0


Variants = tuple[Pronunciation, ...]


def unpronounceable(word: str) -> InputError:
    return InputError(f"cannot generate a pronunciation for {word}; give the phones in a lexicon")


class Lexicon:
    """Words and their pronunciations, in the file's order. Silence is the graph's business."""

    def __init__(self, entries: Mapping[str, Sequence[Pronunciation]]):
        self.entries = {word: tuple(variants) for word, variants in entries.items()}

    def __contains__(self, word: object) -> bool:
        return word in self.entries

    def __len__(self) -> int:
        return len(self.entries)

    def variants(self, words: Iterable[str]) -> list[Variants]:
        return [self.entries.get(word, ()) for word in words]

    @cached_property
    def phones(self) -> list[str]:
        return sorted({p for variants in self.entries.values() for v in variants for p in v.phones})

    def phones_lacking_in(self, words: Iterable[str]) -> list[str]:
        """Those that none of `words` has, so that training on them cannot learn these."""
        said = {phone for own in self.variants(words) for v in own for phone in v.phones}
        return [phone for phone in self.phones if phone not in said]

    @classmethod
    def read(cls, path: str | Path, phones: Collection[str] | None = None) -> "Lexicon":
        """Read a lexicon, refusing phones outside `phones` if that is given."""
        return cls.from_text(read_text(path), path, phones)

    @classmethod
    def from_text(
        cls, text: str, source: str | Path = "lexicon", phones: Collection[str] | None = None
    ) -> "Lexicon":
        problems: list[InputError] = []
        lexicon = scan_lexicon(text, source, phones, problems)
        refuse(problems)
        return lexicon

    def to_text(self, weighted: bool = False) -> str:
        rows = [(word, v) for word, variants in self.entries.items() for v in variants]
        weighted |= any(v.probability != 1 or v.phones[:1] == ("1",) for _, v in rows)
        return "".join(
            " ".join((word, *[str(v.probability)] * weighted, *v.phones)) + "\n" for word, v in rows
        )


def scan_lexicon(
    text: str, source: str | Path, phones: Collection[str] | None, problems: list[InputError]
) -> Lexicon:
    """Like `Lexicon.from_text`, but faulty lines are left out and added to `problems`."""
    known, reader = len(problems), _LineReader(text, phones)
    entries: dict[str, dict[tuple[str, ...], Pronunciation]] = {}
    for number, word, fields in _rows(text):
        try:
            word = _VARIANT.sub("", word) if word[-1] == ")" else word
            if (variant := reader.pronunciation(word, fields)) is None:
                continue
            _check_word(word, variant)
        except InputError as error:
            problems.append(InputError(error.message, source, number))
            continue
        variants = entries.setdefault(word, {})
        variants[variant.phones] = max(variant, variants.get(variant.phones, variant))
    if not entries and len(problems) == known:
        problems.append(InputError("holds no words", source))
    return Lexicon({word: tuple(variants.values()) for word, variants in entries.items()})


def _rows(text: str) -> Iterator[tuple[int, str, list[str]]]:
    for number, line in numbered_lines(text):
        if '"' in line and "\t" in line:
            line = _QUOTED_CELL.sub(lambda cell: cell[1].replace('""', '"'), line)
        word, *fields = line.split() or ["#"]
        if word != "#" and not word.startswith(";;;"):
            yield number, word, fields


class _LineReader:
    def __init__(self, text: str, phones: Collection[str] | None):
        self._text, self._allowed = text, None if phones is None else frozenset(phones)
        self._reads_pinyin = pinyin.has_full_finals(self._allowed or ())
        self._checked: dict[str, str] = {}
        self._probabilities: dict[str, float] = {}
        self._pairs: set[tuple[str, str]] = set()  # In pinyin, a final depends on its initial.

    def pronunciation(self, word: str, fields: list[str]) -> Pronunciation | None:
        """Nothing for silence."""
        # Nearly every line holds only fields that earlier lines have had checked.
        try:
            probability = self._probabilities.get(fields[0]) if fields else None
            phones = tuple(map(self._checked.__getitem__, fields[probability is not None :]))
            if not self._reads_pinyin or self._pairs.issuperset(pairwise(phones)):
                return Pronunciation(phones, probability or 1.0)
        except KeyError:
            pass
        return self._parsed(word, [field.translate(_FULL_WIDTH) for field in fields])

    def _parsed(self, word: str, fields: list[str]) -> Pronunciation | None:
        fields = fields[: fields.index("#")] if "#" in fields else fields
        digits = _DIGITS - _TONE_DIGITS if has_han(word) else _DIGITS
        digits = digits if self._allowed is None else _DIGITS & self._allowed
        figures = self._figures(fields, digits)
        probability = _probability(fields[0]) if figures else 1.0
        if not probability:
            raise InputError(f"the probability of {word} must be in (0, 1], not {fields[0]}")
        phones = tuple(fields[figures:])
        if [phone.upper() for phone in phones] == [SILENCE_PHONE]:
            return None
        phones = pinyin.in_phones(phones) if self._reads_pinyin else phones
        _check_phones(word, [phone for phone in phones if phone not in digits], self._allowed)
        self._checked.update((phone, phone) for phone in phones if phone not in digits)
        self._pairs.update(pairwise(phones))
        if figures == 1 and fields[0] not in _DIGITS:
            self._probabilities[fields[0]] = probability
        return Pronunciation(phones, probability)

    def _figures(self, fields: list[str], digits: frozenset[str]) -> int:
        """How many fields precede the phones: a probability, and perhaps figures for silence."""
        numbers = list(takewhile(_NUMBER.fullmatch, fields))
        if not numbers or (numbers[0] in digits and not self._has_probabilities):
            return 0
        # Figures for silence have decimals, but for a 1, and Kaldi has three of them.
        for place, number in enumerate(numbers[1:], 1):
            if len(numbers) != _KALDI_COLUMNS and number.isdecimal() and number not in ("0", "1"):
                return place
        return len(numbers) - (numbers[-1] in digits and len(numbers) in (2, _KALDI_COLUMNS + 1))

    @cached_property
    def _has_probabilities(self) -> bool:
        """Whether a digit that follows a word is a probability, which the whole file decides."""
        rows = [fields for _, _, fields in _rows(self._text.translate(_FULL_WIDTH)) if fields]
        given = [fields[0] for fields in rows if len(fields) > 1 and _probability(fields[0])]
        if 2 * len(given) > len(rows) + ("1" in (self._allowed or ())):
            return True
        has_digits = any(_DIGITS.intersection(fields[fields[0] == "1" :]) for fields in rows)
        return not has_digits and any(field != "1" for field in given)


def _probability(field: str) -> float:
    """0 unless it is one."""
    with suppress(ValueError):
        if 0 < (value := float(field.replace(",", "."))) <= 1:
            return value
    return 0.0


def _check_word(word: str, variant: Pronunciation) -> None:
    if _JOINED.search(word):
        raise InputError(f"{word}: put a space or a tab after the word, not a comma or semicolon")
    if not variant.phones:
        raise InputError(f"{word} has no pronunciation")
    if _RESERVED.fullmatch(word):
        raise InputError(f"{word} is reserved for the graph and cannot be a word")


def _check_phones(word: str, phones: list[str], allowed: frozenset[str] | None) -> None:
    for phone in phones:
        if phone == SILENCE_PHONE or _RESERVED.fullmatch(phone):
            raise InputError(f"{word} has the phone {phone}, which is reserved for the graph")
        if _NUMBER.fullmatch(phone):
            raise InputError(
                f"{word} has the number {phone} among its phones; a probability goes right "
                "after the word, and a tone is part of its final, as in ao3"
            )
    if allowed is not None and (unknown := [p for p in phones if p not in allowed]):
        raise InputError(f"{word} has phones that the model lacks: {examples(unknown)}")
