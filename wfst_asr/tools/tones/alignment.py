"""Finds a text's syllables in the sound, with every tone open to each of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.scorer import GivenScores
from wfst_asr.features.sound import Sound
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import InputError
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation
from wfst_asr.lexicon.tones import ToneSet
from wfst_asr.search.alignment.forced import Aligner, Alignment
from wfst_asr.tone.inputs import ANALYSIS, ENERGY

Phones = tuple[str, ...]

_BEAMS = (300.0, np.inf)  # a learner's speech may be far from the model's
_CREAK_DB = 15  # below the peak
_OF_DECOY = 0.9
_SHORT = 2 * SAMPLE_RATE
_MISFIT_LIMIT, _MISFIT_NOISE = 2.5, 1.1  # the second shrinks with the number of syllables


class Written(NamedTuple):
    """A syllable of the text, or a whole word if it has no tone.

    `sounds` are the ways to say it. `other_tones` are those of its other right readings.
    """

    name: str
    word: str
    phones: Phones
    sounds: tuple[Phones, ...]
    other_tones: tuple[int, ...] = ()


Reading = tuple[Written, ...]


class Aligned(NamedTuple):
    readings: list[Reading]
    spans: np.ndarray  # by syllable: its start and end in frames
    scores: np.ndarray
    path: Alignment  # its words are the syllables
    misfit: float

    @property
    def fits(self) -> bool:
        return self.misfit < _MISFIT_LIMIT + _MISFIT_NOISE / len(self.spans)

    @property
    def syllables(self) -> list[Written]:
        return [syllable for reading in self.readings for syllable in reading]


@dataclass(frozen=True, eq=False)
class ToneAligner:
    """A model `is_strong` if it fits right texts as well as the bundled networks do."""

    acoustic: AcousticModel
    tones: ToneSet
    is_strong: bool = False

    def align(self, sound: Sound, choices: Sequence[Sequence[Reading]]) -> Aligned:
        """`choices` are each word's readings. Their tones play no part."""
        scores = sound.once(self.acoustic, lambda: self.acoustic.scores(sound))
        readings = self._choose(scores, choices)
        sounds = [self._in_every_tone(syllable) for reading in readings for syllable in reading]
        path, step = self._best_path(scores, sounds), self.acoustic.subsampling
        words = path.words(self.acoustic.units, [""] * len(sounds), step)
        sounding = voiced = sound.pitch.voiced
        if len(words) == 1:  # It may end in creak, which is loud and has no pitch.
            energy = sound.analysed(ANALYSIS)[:, ENERGY]
            pulses = np.convolve(energy > energy.max() - _CREAK_DB, np.ones(3))[1:-1]
            sounding = voiced | (pulses > 0)
        spans = _with_voiced_edges(np.array([(word.start, word.end) for word in words]), sounding)
        is_speech = (path.word >= 0) | voiced.take(step * np.arange(len(scores)), mode="clip")
        return Aligned(readings, spans, scores, path, self._misfit(scores, path, is_speech))

    def matches(self, sound: Sound, aligned: Aligned) -> bool:
        """Whether the words seem to be those that were said."""
        if aligned.fits:
            return True
        if not self.is_strong:  # so the text is held against itself, with the syllables reversed
            decoy = self.align(sound, [[(syllable,)] for syllable in aligned.syllables[::-1]])
            if aligned.misfit < _OF_DECOY * decoy.misfit:
                return True
        if len(sound) > _SHORT:
            return False
        # Features are normalised over the clip, which blurs a vowel that has no silence around it.
        hush = np.random.default_rng(0).normal(0, 1e-3 * np.abs(sound.samples).max(), _SHORT // 10)
        padded = sound.once("hushed", lambda: Sound(np.r_[hush, sound.samples, hush].astype("f4")))
        return self.align(padded, [[reading] for reading in aligned.readings]).fits

    def rivals(self, aligned: Aligned) -> np.ndarray:
        """(syllables, tones): the acoustic score if each tone took the place of the aligned one,
        also as its neighbours' context. For syllables that have their tone on the last phone."""
        units, path = self.acoustic.units, aligned.path
        phones, bounds = path.segments(units)
        padded, places = np.pad(phones, 2), np.pad(path.places(units), 1)
        slots, owners = units.transitions.slot[path.transition], path.word[bounds[:-1]]
        rivals = np.zeros((len(aligned.spans), len(self.tones)))
        for index, (row, syllable) in enumerate(zip(rivals, aligned.syllables, strict=True)):
            at = int(np.argmax(owners == index)) + len(syllable.phones) - 1
            family = {t: p for t, p in self._family(units.phones[phones[at]]).items() if t}
            around = np.tile(padded[at : at + 5], (len(family), 1))
            around[:, 2] = [units.phone_ids[phone] for phone in family.values()]
            left, centre, right = (around[:, i : i + 3].ravel() for i in range(3))
            rows = units.emissions(left, centre, right, np.tile(places[at : at + 3], len(family)))
            steps = np.arange(bounds[max(at - 1, 0)], bounds[min(at + 2, len(phones))])
            segment = bounds.searchsorted(steps, "right") - at
            emissions = rows.reshape(len(family), 3, -1)[:, segment, slots[steps]]
            totals = aligned.scores[steps, emissions].sum(axis=1)
            row[:] = totals.mean()  # for the tones in which the model lacks this phone
            row[[tone - 1 for tone in family]] = totals
        return rivals

    def _misfit(self, scores: np.ndarray, path: Alignment, is_speech: np.ndarray) -> float:
        """The mean log rank of the aligned emission, among a thousand. Unlike a score, a rank
        does not depend on the model's scale."""
        own = np.take_along_axis(scores, path.emissions(self.acoustic.units)[:, None], axis=1)
        return float(np.log1p(1000 * (scores > own).mean(axis=1))[is_speech].mean())

    def _choose(self, scores: np.ndarray, choices: Sequence[Sequence[Reading]]) -> list[Reading]:
        """Let the sound settle words such as 行, which is xing or hang."""
        if all(len(own) == 1 for own in choices):
            return [own[0] for own in choices]
        spelled = [{self._usual_sound(reading): reading for reading in own} for own in choices]
        path = self._best_path(scores, [list(own) for own in spelled])
        words = path.words(self.acoustic.units, [""] * len(choices))
        return [own[tuple(p.name for p in w.phones)] for own, w in zip(spelled, words, strict=True)]

    def _usual_sound(self, reading: Reading) -> Phones:
        return tuple(self._known(phone) for syllable in reading for phone in syllable.sounds[0])

    def _in_every_tone(self, syllable: Written) -> list[Phones]:
        own = len(syllable.phones)  # what follows is a suffix, which keeps its tone
        varied = (
            tuple(self._known(phone, tone if i < own else None) for i, phone in enumerate(sound))
            for sound in syllable.sounds
            for tone in range(1, len(self.tones) + 1)
        )
        return list(dict.fromkeys(varied))

    def _best_path(self, scores: np.ndarray, sounds: Sequence[Sequence[Phones]]) -> Alignment:
        entries = {str(i): tuple(map(Pronunciation, own)) for i, own in enumerate(sounds)}
        aligner = Aligner(replace(self.acoustic, scorer=GivenScores()), Lexicon(entries), _BEAMS)
        return aligner.align(scores, list(entries))

    def _known(self, phone: str, tone: int | None = None) -> str:
        """The phone in `tone`, or in its own; in any other if the model lacks that."""
        own = self.tones.split(phone)[1]
        family = self._family(phone)
        return family.get(own and (tone or own)) or next(iter(family.values()))

    def _family(self, phone: str) -> dict[int | None, str]:
        """By tone, the model's phones that differ from this one in tone at most."""
        base = self.tones.split(phone)[0]
        if base not in self._families:
            raise InputError(f"the model lacks the phone {base!r}")
        return self._families[base]

    @cached_property
    def _families(self) -> dict[str, dict[int | None, str]]:
        families: dict[str, dict[int | None, str]] = {}
        for phone in self.acoustic.units.phones:
            base, tone = self.tones.split(phone)
            families.setdefault(base, {})[tone] = phone
        return families


def _with_voiced_edges(spans: np.ndarray, voiced: np.ndarray) -> np.ndarray:
    """An aligner that has learnt from sentences gives the ends of a drawn-out vowel to silence."""
    spans = spans.clip(0, len(voiced))
    for i, span in enumerate(spans):
        lowest = spans[i - 1, 1] if i else 0
        highest = spans[i + 1, 0] if i + 1 < len(spans) else len(voiced)
        while span[0] > lowest and voiced[span[0] - 1 : span[0] + 1].all():
            span[0] -= 1
        while span[1] < highest and voiced[span[1] - 1 : span[1] + 1].all():
            span[1] += 1
    return spans
