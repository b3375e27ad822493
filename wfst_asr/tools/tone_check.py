"""Which tone was said on each syllable of a known text?"""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.chinese import phones as mandarin
from wfst_asr.chinese.text import has_han
from wfst_asr.corpus.normalise import normalise
from wfst_asr.features.config import FRAME_SECONDS
from wfst_asr.features.sound import Sound
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import InputError, require
from wfst_asr.lattice.hypothesis import Word
from wfst_asr.lexicon import g2p
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.models.archive import Model
from wfst_asr.runtime.blas import one_blas_thread
from wfst_asr.search.align import Aligner
from wfst_asr.tone.inputs import ANALYSIS, F0
from wfst_asr.tone.model import ToneModel
from wfst_asr.tone.sandhi import Syllable, sentence_syllables

Phones = tuple[str, ...]

MAX_SECONDS = 120
_LEAST_VOICED_FRAMES = 3
_BEAMS = (300.0, np.inf)  # a learner's speech may be far from the model's


class HeardSyllable(NamedTuple):
    """`syllable` is pinyin with the dictionary's tone, and `expected` the tone after sandhi."""

    syllable: str
    start: float
    end: float
    expected: int
    heard: int
    probability: float
    accepted: tuple[int, ...]
    word: str


class ToneReport(NamedTuple):
    syllables: list[HeardSyllable]
    f0: np.ndarray  # by frame, in Hz; 0 where unvoiced


@dataclass(frozen=True, eq=False)
class ToneListener:
    acoustic: AcousticModel
    lexicon: Lexicon
    tones: ToneModel
    word_costs: Mapping[str, float] | None = None

    @classmethod
    def of(cls, model: Model) -> Self:
        if model.tone is None:
            raise InputError("has no tone model; only Mandarin models have one", model.path)
        return cls(model.acoustic, model.lexicon, model.tone, model.lm.unigram_costs())

    @cached_property
    def _segmenter(self) -> Segmenter:
        return Segmenter(self.lexicon, self.word_costs)

    def words(self, text: str) -> list[str]:
        """Chinese text as words, or pinyin as syllables."""
        if has_han(text) or not any(map(str.isalpha, text)):
            return self._segmenter.split(normalise(text))
        return re.findall(r"[^\W\d_]+\d?", unicodedata.normalize("NFKC", text).lower())

    @one_blas_thread
    def listen(self, samples: np.ndarray, words: Sequence[str]) -> ToneReport:
        """The words' tones set what is expected, and play no part in the times or what is heard."""
        require(words, "the text has no syllables")
        check_length(samples)
        readings = self._readings(words)
        sound = Sound(samples)
        raw = sound.analysed(ANALYSIS)
        if np.count_nonzero(raw[:, F0]) < _LEAST_VOICED_FRAMES:
            raise InputError("the audio has no pitch: it is silent, whispered or creaky throughout")
        chosen = self._choose(sound, words, readings)
        aligned = self._align(sound, words, chosen)

        syllables = sentence_syllables(aligned)
        spans = [Syllable(s.start, s.end, ()) for s in syllables]
        posteriors = self.tones.posteriors(self.tones.listen(raw), spans)
        names = [
            (mandarin.pinyin(syllable), word)
            for word, phones in zip(words, chosen, strict=True)
            for syllable in _syllables(phones)
        ]
        heard = []
        for (name, word), s, p in zip(names, syllables, posteriors, strict=True):
            start, end = (round(frame * FRAME_SECONDS, 2) for frame in (s.start, s.end))
            tone, chance = int(p.argmax()) + 1, round(float(p.max()), 3)
            heard.append(HeardSyllable(name, start, end, s.tones[0], tone, chance, s.tones, word))
        return ToneReport(heard, raw[:, F0])

    def _readings(self, words: Sequence[str]) -> dict[str, list[Phones]]:
        """Each word's readings that differ in more than tone, the usual one first."""
        pinyin = {} if any(map(has_han, words)) else _pinyin_table(self.lexicon)
        readings = {}
        for word in words:
            # In pinyin, an English word of the lexicon is a syllable that lacks its tone.
            if word in self.lexicon and not (pinyin and word[0].isalpha()):
                variants = sorted(self.lexicon.entries[word], key=lambda v: -v.probability)
            elif pinyin and word[0].isalpha():
                require(
                    word in pinyin, f"{word!r} is not a pinyin syllable; write ni3 hao3 or nǐ hǎo"
                )
                variants = [Pronunciation(pinyin[word])]
            else:
                variants = g2p.pronounce(word)
            distinct: dict[Phones, Phones] = {}
            for variant in variants:
                distinct.setdefault(_toneless(variant.phones), variant.phones)
            readings[word] = list(distinct.values())
        return readings

    def _choose(
        self, sound: Sound, words: Sequence[str], readings: dict[str, list[Phones]]
    ) -> list[Phones]:
        """Let the sound settle words such as 行, which is xing or hang."""
        if all(len(choices) == 1 for choices in readings.values()):
            return [readings[word][0] for word in words]
        spelled = {
            word: {tuple(self._any_tone(p)[0] for p in phones): phones for phones in choices}
            for word, choices in readings.items()
        }
        lexicon = Lexicon({word: tuple(map(Pronunciation, own)) for word, own in spelled.items()})
        aligned = Aligner(self.acoustic, lexicon, _BEAMS).align_words(sound, words)
        return [spelled[word.text][tuple(phone.name for phone in word.phones)] for word in aligned]

    def _align(self, sound: Sound, words: Sequence[str], chosen: Sequence[Phones]) -> list[Word]:
        """Align with every tone open to every syllable, then put the text's tones back."""
        toneless = [_toneless(syllable) for phones in chosen for syllable in _syllables(phones)]
        entries = {
            "".join(s): tuple(Pronunciation((*s[:-1], final)) for final in self._any_tone(s[-1]))
            for s in toneless
        }
        aligner = Aligner(self.acoustic, Lexicon(entries), _BEAMS)
        syllables = aligner.align_words(sound, ["".join(s) for s in toneless])
        timed = (phone for syllable in syllables for phone in syllable.phones)
        aligned = []
        for word, names in zip(words, chosen, strict=True):
            phones = tuple(next(timed)._replace(name=name) for name in names)
            aligned.append(Word(word, phones[0].start, phones[-1].end, phones))
        return aligned

    def _any_tone(self, phone: str) -> list[str]:
        """The model's phones that differ from `phone` in tone at most; its own tone first."""
        base = mandarin.split_tone(phone)[0]
        found = [p for p in self.acoustic.units.phones if mandarin.split_tone(p)[0] == base]
        if not found:
            raise InputError(f"the model lacks the phone {base!r}")
        return sorted(found, key=lambda other: other != phone)


def check_length(samples: np.ndarray) -> None:
    too_long = f"tones are judged on at most {MAX_SECONDS} s of audio; cut it into sentences"
    require(len(samples) <= MAX_SECONDS * SAMPLE_RATE, too_long)


def _syllables(phones: Phones) -> list[Phones]:
    spans = mandarin.syllables(phones)
    require(sum(map(len, spans)) == len(phones), f"{' '.join(phones)!r} is not Mandarin")
    return [phones[span.start : span.stop] for span in spans]


def _toneless(phones: Phones) -> Phones:
    return tuple(mandarin.split_tone(phone)[0] for phone in phones)


def _is_character(word: str) -> bool:
    return len(word) == 1 and has_han(word)


def _pinyin_table(lexicon: Lexicon) -> dict[str, Phones]:
    """The syllables of the lexicon's characters in all five tones, with digits and with marks."""
    characters = (variants for word, variants in lexicon.entries.items() if _is_character(word))
    bases = {_toneless(s) for own in characters for v in own for s in _syllables(v.phones)}
    table = {}
    for *initial, final in sorted(bases):
        for tone in range(1, 6):
            phones = (*initial, f"{final}{tone}")
            numbered = mandarin.pinyin(phones)
            for spelling in (numbered, numbered.replace("v", "ü"), mandarin.pinyin(phones, True)):
                table[spelling] = phones
    return table
