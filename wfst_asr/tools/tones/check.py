"""Which tone was said on each syllable of a known text?"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.features.config import FRAME_SECONDS
from wfst_asr.features.creak import is_creaky
from wfst_asr.features.sound import Sound
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.audio.sources import Audio, audio_blocks
from wfst_asr.io.errors import InputError, require
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.models.archive import Model
from wfst_asr.recognizer import Recognizer
from wfst_asr.runtime.blas import one_blas_thread
from wfst_asr.tone.contour import ContourModel
from wfst_asr.tone.inputs import ANALYSIS, F0
from wfst_asr.tone.model import ToneModel
from wfst_asr.tools.tones.alignment import Aligned, ToneAligner
from wfst_asr.tools.tones.opinions import hcrf_opinion, mandarin_opinions, weighed
from wfst_asr.tools.tones.text import MandarinText, Text

Tone = int | str
"""As the lexicon writes it: a number, or else text such as ˧˥."""

MAX_SECONDS = 120
MARK_BELOW = 0.025
"""A syllable is marked if the chance that its tone was right is below this."""

_LEAST_VOICED_FRAMES = 3
_VOICE_SECONDS, _LEAST_VOICE_FRAMES = 30, 50


@dataclass(frozen=True)
class CheckedSyllable:
    """`syllable` is pinyin with the dictionary's tone, and `expected` the tone after sandhi.

    `score` is the chance that its tone was an accepted one.
    """

    syllable: str
    start: float
    end: float
    expected: Tone
    heard: Tone
    probability: float
    accepted: tuple[Tone, ...]
    word: str
    score: float
    marked: bool


@dataclass(frozen=True, eq=False)
class ToneCheck:
    """Without `text_matches`, other words seem to have been said, and the tones mean little."""

    syllables: list[CheckedSyllable]
    text_matches: bool
    f0: np.ndarray = field(repr=False)  # by frame, in Hz; 0 where unvoiced
    samples: np.ndarray = field(repr=False)

    def plot(self, path: str | Path) -> None:
        """Draw the pitch over a spectrogram, as a PNG, SVG or PDF file."""
        from wfst_asr.tools.tones.plot import plot_tones

        plot_tones(self, Path(path))


@dataclass(frozen=True, eq=False)
class ToneListener:
    """It may be called from several threads. `model` brings a contour model and a recogniser."""

    acoustic: AcousticModel
    lexicon: Lexicon
    tones: ToneModel
    word_costs: Mapping[str, float] | None = None
    model: Model | None = None

    @classmethod
    def load(cls, model: str | Path | None = None) -> Self:
        """Without `model`, the bundled Mandarin one."""
        return cls.of(Model.load(model))

    @classmethod
    def of(cls, model: Model) -> Self:
        if model.tone is None:
            raise InputError(
                "has no tone model; `train` makes one if the lexicon has tones", model.path
            )
        return cls(model.acoustic, model.lexicon, model.tone, model.lm.unigram_costs(), model)

    def words(self, text: str) -> list[str]:
        """The text as the lexicon's words, or pinyin as syllables."""
        return self.text.words(text)

    def check(
        self,
        audio: Audio,
        text: str | None = None,
        *,
        voice: Audio | None = None,
        rate: int | None = None,
        channel: int | None = None,
        mark_below: float = MARK_BELOW,
    ) -> ToneCheck:
        """Without `text`, the audio is recognised first.

        `voice` is a few seconds of anything that the same speaker said, to show their range.
        `rate` is that of arrays and raw samples. `channel` counts from 1, and is the audio's.
        """
        require(0 <= mark_below <= 1, f"mark_below is a probability, so it cannot be {mark_below}")
        samples = _read(audio_blocks(audio, rate, channel), MAX_SECONDS + 1)
        check_length(samples)
        sample = None if voice is None else analysed_voice(voice, rate)
        words = self._recognised(samples) if text is None else self.words(text)
        return self.check_words(Sound(samples), words, sample, mark_below)

    @one_blas_thread
    def check_words(
        self, sound: Sound, words: Sequence[str], voice: np.ndarray | None, mark_below: float
    ) -> ToneCheck:
        """The words' tones set what is expected, and play no part in the times or what is heard."""
        aligned, names = self.align(sound, words), self._tone_names
        spans, syllables = aligned.spans.tolist(), []
        allowed = self.text.accepted(aligned.readings, spans)
        require(any(allowed), "no word of the text has a tone")
        heard = self._probabilities(sound, aligned, voice)
        for s, span, tones, chances in zip(aligned.syllables, spans, allowed, heard, strict=True):
            if not tones:
                continue
            score = round(float(sum(chances[tone - 1] for tone in tones)), 3)
            # Natives creak on any tone, above all at the end of a sentence.
            has_pitch = np.count_nonzero(sound.pitch.f0[slice(*span)]) >= _LEAST_VOICED_FRAMES
            is_other = int(chances.argmax()) + 1 not in tones
            syllables.append(
                CheckedSyllable(
                    syllable=s.name,
                    start=round(span[0] * FRAME_SECONDS, 2),
                    end=round(span[1] * FRAME_SECONDS, 2),
                    expected=names[tones[0] - 1],
                    heard=names[chances.argmax()],
                    probability=round(float(chances.max()), 3),
                    accepted=tuple(names[tone - 1] for tone in tones),
                    word=s.word,
                    score=score,
                    marked=bool(is_other and has_pitch and score < mark_below),
                )
            )
        matches = self.aligner.matches(sound, aligned)
        return ToneCheck(syllables, matches, sound.pitch.f0, sound.samples)

    def align(self, sound: Sound, words: Sequence[str]) -> Aligned:
        require(words, "the text has no syllables")
        choices = self.text.readings(words)
        # A third tone on its own may be creak from start to end.
        if sound.pitch.voiced.sum() < _LEAST_VOICED_FRAMES and not is_creaky(sound.lifted):
            raise InputError("the audio has no pitch: it is silent or whispered throughout")
        return self.aligner.align(sound, choices)

    def _probabilities(
        self, sound: Sound, aligned: Aligned, voice: np.ndarray | None
    ) -> np.ndarray:
        if not self.tones.tones.pinyin:
            return hcrf_opinion(self.tones, sound, aligned.spans, voice)
        rivals = self.aligner.rivals(aligned) if self._contour else None
        given = (self.tones, self._contour, rivals, sound, aligned.spans, voice)
        return weighed(mandarin_opinions(*given))

    def _recognised(self, samples: np.ndarray) -> list[str]:
        words = [word.text for word in self._recognizer.transcribe(samples).words]
        require(words, "no words were recognised; say what they are with --text")
        return words

    @cached_property
    def _recognizer(self) -> Recognizer:
        if self.model is None:
            raise InputError("give the text, or make the listener with `load` or `of`")
        return Recognizer(self.model, check_language=False)  # A learner may sound foreign.

    @cached_property
    def text(self) -> Text:
        if self.tones.tones.pinyin:
            return MandarinText(self.lexicon, self.tones.tones, self.word_costs)
        spell = self.model.language.pronounce if self.model else None
        return Text(self.lexicon, self.tones.tones, self.word_costs, spell)

    @cached_property
    def _tone_names(self) -> Sequence[Tone]:
        names = self.tones.tones.names
        return [int(n) for n in names] if all(map(str.isdecimal, names)) else names

    @cached_property
    def aligner(self) -> ToneAligner:
        return ToneAligner(self.acoustic, self.tones.tones, is_strong=self._contour is not None)

    @cached_property
    def _contour(self) -> ContourModel | None:
        if self.model is None or not (data := self.model.rescorer_parts.get("contour")):
            return None
        return ContourModel.from_bytes(data, self.model.path or "model")


def check_length(samples: np.ndarray) -> None:
    too_long = f"tones are judged on at most {MAX_SECONDS} s of audio; cut it into sentences"
    require(len(samples) <= MAX_SECONDS * SAMPLE_RATE, too_long)


def _read(audio: Iterable[np.ndarray], seconds: int) -> np.ndarray:
    """No more than the first `seconds`."""
    blocks, left = [np.zeros(0, np.float32)], seconds * SAMPLE_RATE
    for block in audio:
        blocks.append(block[:left])
        if (left := left - len(block)) <= 0:
            break
    return np.concatenate(blocks)


@one_blas_thread
def analysed_voice(voice: Audio, rate: int | None) -> np.ndarray:
    raw = Sound(_read(audio_blocks(voice, rate), _VOICE_SECONDS)).analysed(ANALYSIS)
    if np.count_nonzero(raw[:, F0]) < _LEAST_VOICE_FRAMES:
        message = "the sample of the voice has too little speech; say a whole sentence"
        raise InputError(message, voice if isinstance(voice, str | Path) else None)
    return raw
