"""Pronunciation lexicons: `word [probability] phone phone ...`, as Kaldi and CMU write them."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from wfst_asr.io.errors import InputError
from wfst_asr.io.problems import examples, refuse
from wfst_asr.io.text import numbered_lines, read_text

_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?%?")
_JOINED = re.compile(r"\w[,;，；]\w")
_RESERVED = re.compile(r"<eps>|</?s>|#\d+")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
SILENCE_PHONE = "SIL"
_KALDI_COLUMNS = 4


class Pronunciation(NamedTuple):
    phones: tuple[str, ...]
    probability: float = 1.0


class Lexicon:
    """Words and their pronunciations, in the file's order. Silence is the graph's business."""

    def __init__(self, entries: Mapping[str, Sequence[Pronunciation]]):
        self.entries = {word: tuple(variants) for word, variants in entries.items()}

    def __contains__(self, word: object) -> bool:
        return word in self.entries

    def __len__(self) -> int:
        return len(self.entries)

    @cached_property
    def phones(self) -> list[str]:
        return sorted({p for variants in self.entries.values() for v in variants for p in v.phones})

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

    def to_text(self) -> str:
        rows = [(word, v) for word, variants in self.entries.items() for v in variants]
        weighted = any(v.probability != 1 for _, v in rows)
        return "".join(
            " ".join((word, *[str(v.probability)] * weighted, *v.phones)) + "\n" for word, v in rows
        )


def scan_lexicon(
    text: str, source: str | Path, phones: Collection[str] | None, problems: list[InputError]
) -> Lexicon:
    """Like `Lexicon.from_text`, but faulty lines are left out and added to `problems`."""
    known = len(problems)
    allowed = None if phones is None else frozenset(phones)
    accepted: dict[str, str] = {}
    probabilities: dict[str, float] = {}
    entries: dict[str, dict[tuple[str, ...], Pronunciation]] = {}
    for number, line in numbered_lines(text):
        word, *fields = line.split()
        if word == "#" or word.startswith(";;;"):
            continue
        try:
            word = _VARIANT.sub("", word) if word[-1] == ")" else word
            # Nearly every line holds only fields that earlier lines have had checked.
            try:
                probability = probabilities.get(fields[0]) if fields else None
                names = tuple(map(accepted.__getitem__, fields[probability is not None :]))
                variant = Pronunciation(names, probability or 1.0)
            except KeyError:
                variant = _parse_pronunciation(word, fields)
                if [phone.upper() for phone in variant.phones] == [SILENCE_PHONE]:
                    continue
                _check_phones(word, variant.phones, allowed)
                accepted.update((phone, phone) for phone in variant.phones)
                if len(fields) == len(variant.phones) + 1 and _NUMBER.fullmatch(fields[0]):
                    probabilities[fields[0]] = variant.probability
            _check_word(word, variant)
        except InputError as error:
            problems.append(InputError(error.message, source, number))
            continue
        variants = entries.setdefault(word, {})
        variants[variant.phones] = max(variant, variants.get(variant.phones, variant))
    if not entries and len(problems) == known:
        problems.append(InputError("holds no words", source))
    return Lexicon({word: tuple(variants.values()) for word, variants in entries.items()})


def _parse_pronunciation(word: str, fields: list[str]) -> Pronunciation:
    fields = [field.translate(_FULL_WIDTH) for field in fields]
    if "#" in fields:
        fields = fields[: fields.index("#")]
    numbers = next((i for i, f in enumerate(fields) if not _NUMBER.fullmatch(f)), len(fields))
    if numbers == 0:
        return Pronunciation(tuple(fields))
    # Kaldi and the Montreal Forced Aligner put figures for silence after the probability. Those
    # have decimals, which tells them from phones that are written as numbers.
    if numbers not in (1, _KALDI_COLUMNS) and (n := [f for f in fields[1:numbers] if _is_whole(f)]):
        _check_phones(word, tuple(n), None)
    try:
        probability = float(fields[0].replace(",", "."))
    except ValueError:
        probability = 0.0
    if not 0 < probability <= 1:
        raise InputError(f"the probability of {word} must be in (0, 1], not {fields[0]}")
    return Pronunciation(tuple(fields[numbers:]), probability)


def _is_whole(field: str) -> bool:
    return field.isdecimal() and field not in ("0", "1")


def _check_word(word: str, variant: Pronunciation) -> None:
    if _JOINED.search(word):
        raise InputError(f"{word}: put a space or a tab after the word, not a comma or semicolon")
    if not variant.phones:
        raise InputError(f"{word} has no pronunciation")
    if _RESERVED.fullmatch(word):
        raise InputError(f"{word} is reserved for the graph and cannot be a word")


def _check_phones(word: str, phones: tuple[str, ...], allowed: frozenset[str] | None) -> None:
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
