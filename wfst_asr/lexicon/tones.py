"""A language's tones, as the phones of its lexicon show them."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from wfst_asr.chinese import phones as mandarin
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.text import read_lines

MAX_TONES = 32

_DIGITS = re.compile(r"(?<=\D)_?([0-9]+|[⁰¹²³⁴-⁹]+)$")
_CHAO_LETTERS = re.compile("[˥-˩꜈-꜖][˥-˩꜈-꜖ˀ]*")
_STRESSED = re.compile(r"(A[AEHOWXY]|AXR|E[HRY]|I[HXY]|O[WY]|U[HWX])[012]", re.IGNORECASE)
_RULE = re.compile(r"(\S+)\s+(\S+?)\s*(?:->|→)\s*(\S+)")


@dataclass(frozen=True)
class ToneSet:
    """Tone n, counted from 1, is written `names[n - 1]`. A set without names is false.

    `phones` gives each phone that has a tone its toneless base and that tone. A rule of `sandhi`
    is a tone, the next syllable's tone, and the tone that the first is then said with.
    With `pinyin`, the syllables and tones are pinyin's. `mandarin_sandhi` stands for Mandarin's
    rules, which depend on the words.
    """

    names: tuple[str, ...] = ()
    phones: Mapping[str, tuple[str, int]] = field(default_factory=dict, hash=False)
    sandhi: tuple[tuple[int, int, int], ...] = ()
    pinyin: bool = False
    mandarin_sandhi: bool = False

    def __post_init__(self) -> None:
        require(len(self) <= MAX_TONES, f"there are {len(self)} tones; the limit is {MAX_TONES}")
        used = [tone for _, tone in self.phones.values()] + [t for r in self.sandhi for t in r]
        require(all(tone in range(1, len(self) + 1) for tone in used), "a tone is out of range")
        require(not self.mandarin_sandhi or len(self) == 5, "Mandarin's sandhi needs five tones")

    def __len__(self) -> int:
        return len(self.names)

    @classmethod
    def of(cls, phones: Sequence[str]) -> "ToneSet":
        """Mandarin's for its phones, and otherwise what is `found_in` them."""
        found = cls.found_in(phones)
        uses = Counter(found.names[tone - 1] for _, tone in found.phones.values())
        has_more = any(2 * uses[name] > max(uses.values(), default=0) for name in "6789")
        return MANDARIN if mandarin.is_mandarin(phones) and not has_more else found

    @classmethod
    def found_in(cls, phones: Sequence[str]) -> "ToneSet":
        """Chao letters, or digits that end phones. English stress marks are not tones."""
        for pattern in (_CHAO_LETTERS, _DIGITS):
            parts = _matches(pattern, phones)
            # Digits may just be part of a name, unless they tell several phones apart.
            sizes = Counter(base for base, _ in parts.values()).values()
            contrasts = pattern is _CHAO_LETTERS or sum(size - 1 for size in sizes) >= 2
            count = len({name for _, name in parts.values()})
            if contrasts and 2 <= count <= MAX_TONES and not all(map(_STRESSED.fullmatch, parts)):
                return cls._numbered(parts)
        return cls()

    @classmethod
    def matching(cls, pattern: str, phones: Sequence[str]) -> "ToneSet":
        """The part of a phone that a regular expression matches is its tone."""
        try:
            parts = _matches(re.compile(pattern), phones)
        except (re.error, RecursionError, OverflowError) as error:
            raise InputError(f"the tone pattern is not a regular expression: {error}") from error
        found = cls._numbered(parts)
        require(len(found) >= 2, f"the tone pattern {pattern} finds fewer than two tones")
        return found

    @classmethod
    def _numbered(cls, parts: Mapping[str, tuple[str, str]]) -> "ToneSet":
        names = sorted({name for _, name in parts.values()}, key=lambda name: (len(name), name))
        table = {phone: (base, names.index(name) + 1) for phone, (base, name) in parts.items()}
        return cls(tuple(names), table)

    def split(self, phone: str) -> tuple[str, int | None]:
        """The phone without its tone, and the tone's number if it has one."""
        return self.phones.get(phone, (phone, None))

    def syllables(self, phones: Sequence[str]) -> list[range]:
        """The indices of each syllable of a word. A word without tones has none.

        Neighbouring phones of one tone are one syllable's, unless they are the same phone. Of the
        consonants between two syllables, the last opens the second.
        """
        if self.pinyin:
            return mandarin.syllables(phones)
        tonal = [i for i, phone in enumerate(phones) if phone in self.phones]
        cuts = [
            max(before + 1, i - 1)
            for before, i in pairwise(tonal)
            if i > before + 1
            or phones[i] == phones[before]
            or self.split(phones[i])[1] != self.split(phones[before])[1]
        ]
        return [range(*ends) for ends in pairwise([0, *cuts, len(phones)])] if tonal else []

    def spelling(self, syllable: Sequence[str]) -> str:
        return mandarin.pinyin(syllable) if self.pinyin else "".join(syllable)

    def tone_of(self, syllable: Iterable[str]) -> int | None:
        return next((self.phones[phone][1] for phone in syllable if phone in self.phones), None)

    def with_sandhi(self, path: str | Path | None) -> "ToneSet":
        """With a file's rules in place of any others, or with none. A line is like `3 3 -> 2`."""
        rules = []
        for number, line in read_lines(path) if path else ():
            if text := line.partition("#")[0].strip():
                if not (match := _RULE.fullmatch(text)):
                    raise InputError("expected `TONE NEXT -> SPOKEN`, as in 3 3 -> 2", path, number)
                if unknown := [name for name in match.groups() if name not in self.names]:
                    known = " ".join(self.names) or "none"
                    message = f"{unknown[0]} is not a tone of the lexicon, which has {known}"
                    raise InputError(message, path, number)
                tone, after, spoken = (self.names.index(name) + 1 for name in match.groups())
                rules.append((tone, after, spoken))
        if path and not rules:
            raise InputError("holds no rule; `--sandhi none` is the way to have none", path)
        return replace(self, sandhi=tuple(dict.fromkeys(rules)), mandarin_sandhi=False)

    def to_settings(self) -> dict[str, Any]:
        settings = vars(self) | {"phones": dict(self.phones)}
        return {"is_mandarin" if key == "pinyin" else key: own for key, own in settings.items()}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "ToneSet":
        phones = {phone: (str(b), int(t)) for phone, (b, t) in dict(settings["phones"]).items()}
        sandhi = tuple((int(a), int(b), int(c)) for a, b, c in settings["sandhi"])
        flags = (bool(settings[name]) for name in ("is_mandarin", "mandarin_sandhi"))
        return cls(tuple(map(str, settings["names"])), phones, sandhi, *flags)


def _matches(pattern: re.Pattern[str], phones: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Each phone's base and the name of its tone, which is the pattern's group if it has one."""
    found = ((phone, pattern.search(phone)) for phone in phones)
    return {
        phone: (phone[: m.start()] + phone[m.end() :] or phone, m[m.lastindex or 0] or m[0])
        for phone, m in found
        if m and m[0]
    }


MANDARIN = ToneSet(tuple("12345"), mandarin.TONAL_FINALS, pinyin=True, mandarin_sandhi=True)
