"""The syllables of a learner's text, and their right tones."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from wfst_asr.chinese import phones as mandarin
from wfst_asr.chinese.pinyin import numbered, syllable_phones
from wfst_asr.chinese.text import has_han
from wfst_asr.corpus.normalise import PLAIN, Normaliser, normalise
from wfst_asr.io.errors import InputError, require
from wfst_asr.lattice.hypothesis import Phone, Word
from wfst_asr.lexicon import g2p
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation, unpronounceable
from wfst_asr.lexicon.segment import Segmenter, not_in_lexicon
from wfst_asr.lexicon.tones import ToneSet
from wfst_asr.tone.sandhi import sentence_syllables
from wfst_asr.tools.tones.alignment import Phones, Reading, Written
from wfst_asr.tools.tones.polyphones import in_context

_PINYIN = re.compile(r"([^\W\d_]+)(\d?)(\s*r5?(?![^\W_]))?")  # the last is the r of dian3 r5
_AS_COMMON = 0.8  # of the usual reading's probability


@dataclass(frozen=True, eq=False)
class Text:
    """Of any language. `spell` pronounces the words that the lexicon lacks, if it can."""

    lexicon: Lexicon
    tones: ToneSet
    word_costs: Mapping[str, float] | None = None
    spell: Callable[[str], Sequence[Pronunciation]] | None = None

    def words(self, text: str) -> list[str]:
        return self._segmenter.split(self._normaliser(text))

    def readings(self, words: Sequence[str]) -> list[list[Reading]]:
        """Each word's readings that differ in more than tone, the usual one first."""
        found = [
            self.lexicon.entries.get(w) or (self.spell(w) if self.spell else ()) for w in words
        ]
        if not all(found):
            raise not_in_lexicon(word for word, own in zip(words, found, strict=True) if not own)
        return list(map(self._distinct, words, found))

    def accepted(
        self, readings: Sequence[Reading], spans: Sequence[Sequence[int]]
    ) -> list[tuple[int, ...]]:
        """The tones that each syllable may have after sandhi, the usual one first."""
        words, times = [], iter(spans)
        for reading in readings:
            own = zip(reading, islice(times, len(reading)), strict=True)
            phones = tuple(Phone(name, *span) for s, span in own for name in s.phones)
            text = reading[0].word
            text = text if len(text) == len(reading) else text.replace("儿", "")
            words.append(Word(text, phones[0].start, phones[-1].end, phones))
        spoken = iter(sentence_syllables(words, self.tones))
        return [
            tuple(dict.fromkeys(next(spoken).tones + syllable.other_tones))
            if self.tones.tone_of(syllable.phones)
            else ()
            for reading in readings
            for syllable in reading
        ]

    def _distinct(self, word: str, variants: Sequence[Pronunciation]) -> list[Reading]:
        groups: dict[tuple[Phones, ...], list[tuple[float, list[Phones]]]] = {}
        for variant in sorted(variants, key=lambda v: -v.probability):
            syllables = self._syllables(variant.phones)
            key = tuple(map(self._toneless, syllables))
            groups.setdefault(key, []).append((variant.probability, syllables))
        readings = []
        for (best, usual), *others in groups.values():
            rivals = [own for probability, own in others if probability >= _AS_COMMON * best]
            reading = []
            for phones, *alike in zip(usual, *rivals, strict=True):
                tones = filter(None, (self.tones.tone_of(own) for own in alike if own != phones))
                is_word = len(usual) == 1 and not (self.tones.pinyin or has_han(word))
                name = word if is_word else self.tones.spelling(phones)
                reading.append(Written(name, word, phones, (phones,), tuple(tones)))
            readings.append(tuple(reading))
        return readings

    def _syllables(self, phones: Phones) -> list[Phones]:
        return [phones[span.start : span.stop] for span in self.tones.syllables(phones)] or [phones]

    def _toneless(self, phones: Phones) -> Phones:
        return tuple(self.tones.split(phone)[0] for phone in phones)

    @cached_property
    def _normaliser(self) -> Normaliser:
        return Normaliser(self.lexicon.entries, PLAIN)

    @cached_property
    def _segmenter(self) -> Segmenter:
        return Segmenter(self.lexicon, self.word_costs)


class MandarinText(Text):
    """In characters or pinyin. The suffix 儿 (erhua) is part of the syllable before it."""

    def words(self, text: str) -> list[str]:
        if has_han(text) or not any(map(str.isalpha, text)):
            return self._segmenter.split(normalise(text))
        found = _PINYIN.findall(unicodedata.normalize("NFKC", text).lower())
        return [letters + "r" * bool(suffix) + tone for letters, tone, suffix in found]

    def readings(self, words: Sequence[str]) -> list[list[Reading]]:
        if not any(map(has_han, words)):
            return [self._from_pinyin(w) if w[0].isalpha() else self._looked_up(w) for w in words]
        joined: list[str] = []
        for word in words:
            if word == "儿" and joined and _has_erhua(joined[-1] + word):
                word = joined.pop() + word
            joined.append(word)
        return [
            self._looked_up(word, "".join(joined[:i][-3:]), "".join(joined[i + 1 : i + 4]))
            for i, word in enumerate(joined)
        ]

    def _looked_up(self, word: str, before: str = "", after: str = "") -> list[Reading]:
        if not (variants := self.lexicon.entries.get(word) or g2p.pronounce(word)):
            raise unpronounceable(word)
        variants = tuple(in_context(variants, before, word, after))
        suffixes = _suffixes(word, variants)
        full = [v for v in variants if not suffixes or len(self._syllables(v.phones)) == len(word)]
        distinct, readings = self._distinct(word, full), []
        for own in distinct:
            plain = list(own)
            for i, character in enumerate(word if len(word) == len(own) else ""):
                # The aligner may mistake cháng for zhǎng, so each right reading's tone will do.
                right = [other[i] for other in distinct if len(other) == len(own)]
                tones = [t for s in right for t in (self.tones.tone_of(s.phones), *s.other_tones)]
                others = tuple(t for t in tones if t and t != self.tones.tone_of(own[i].phones))
                # The lexicon lists the sandhi of 一 and 不, which the rules place better.
                plain[i] = own[i]._replace(other_tones=() if character in "一不" else others)
            kept = ((i, s) for i, s in enumerate(plain) if i not in suffixes)
            readings.append(tuple(_with_r(s) if i + 1 in suffixes else s for i, s in kept))
        return readings

    def _from_pinyin(self, word: str) -> list[Reading]:
        letters = numbered(word)
        letters += "" if letters[-1].isdigit() else "5"
        plain = letters if syllable_phones(letters) else re.sub(r"r(\d)$", r"\1", letters)
        if not (phones := syllable_phones(plain)):
            raise InputError(f"{word!r} is not a pinyin syllable; write ni3 hao3 or nǐ hǎo")
        ((syllable,),) = self._distinct(word, [Pronunciation(phones)])
        return [(syllable if plain == letters else _with_r(syllable),)]

    def _syllables(self, phones: Phones) -> list[Phones]:
        spans = mandarin.syllables(phones)
        require(sum(map(len, spans)) == len(phones), f"{' '.join(phones)!r} is not Mandarin")
        return super()._syllables(phones)


def _with_r(syllable: Written) -> Written:
    name, phones = syllable.name, syllable.phones
    # Merged as if in one fixed tone, so that the text's tone cannot move the alignment.
    merged = (*phones[:-1], mandarin.with_erhua(phones[-1][:-1] + "4"))
    sounds = (merged, (*merged, "er5"), (*phones, "er5"))
    return syllable._replace(name=f"{name[:-1]}r{name[-1]}", sounds=sounds)


def _has_erhua(word: str) -> bool:
    return has_han(word[-2]) and 1 in _suffixes(word[-2:], g2p.pronounce(word[-2:]))


def _suffixes(word: str, variants: Sequence[Pronunciation]) -> list[int]:
    """The places of 儿, if some reading merges it into the syllable before. None does in 女儿."""
    places = [i for i, character in enumerate(word) if i and character == "儿"]
    counts = {len(mandarin.syllables(variant.phones)) for variant in variants}
    return places if {len(word), len(word) - len(places)} <= counts else []
