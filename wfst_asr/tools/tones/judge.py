"""Weighs what each part of a model hears into one probability for each of Mandarin's tones."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np

from wfst_asr.acoustic.encoder import states_of
from wfst_asr.features.sound import Sound
from wfst_asr.io.archive import Arrays, pack, read_bytes, unpack
from wfst_asr.models.catalogue import FOLDER
from wfst_asr.tone import citation
from wfst_asr.tone.contour import ContourModel
from wfst_asr.tone.inputs import ANALYSIS, F0
from wfst_asr.tone.model import ToneModel
from wfst_asr.tone.sandhi import Syllable

PATH = FOLDER / "learner" / "judge.safetensors"
FORMAT, VERSION = "tone judge", 1

WITNESSES = 4
HCRF, CITATION, CONTOUR, ACOUSTIC = range(WITNESSES)
KINDS = ("plain", "network", "encoder")
"""Of model: with no contour model, with one, and with one that reads an encoder."""
LENGTHS = ("syllable", "word", "sentence")

_LONGEST_WORD = 4  # syllables
_DOUBT = 0.003  # no witness is surer than this that a tone was not said
_ACOUSTIC_SCALE = 0.5
_GAP = 60  # frames, more than any tone model looks ahead


@dataclass(frozen=True, eq=False)
class Judge:
    """`arrays` has the citation network's layers. It also has `weights` for the witnesses and
    `biases` for the tones, by kind of model, by length, and by whether the voice is known."""

    arrays: Arrays

    @classmethod
    @cache
    def bundled(cls) -> Self:
        return cls.from_bytes(read_bytes(PATH), PATH)

    def probabilities(self, testimony: np.ndarray, kind: int, has_voice: bool) -> np.ndarray:
        """(syllables, tones), given their log probabilities by (syllables, witnesses, tones)."""
        case = kind, length_of(len(testimony)), int(has_voice)
        scores = self.arrays["weights"][case] @ doubted(testimony) + self.arrays["biases"][case]
        return np.exp(_normalised(scores))

    def to_bytes(self) -> bytes:
        return pack(FORMAT, VERSION, {}, self.arrays)

    @classmethod
    def from_bytes(cls, data: bytes, source: str | Path) -> Self:
        arrays = unpack(data, FORMAT, VERSION, source)[1]
        return cls({name: array.astype(np.float32) for name, array in arrays.items()})


def kind_of(contour: ContourModel | None) -> int:
    return KINDS.index("plain" if contour is None else "encoder" if contour.encoder else "network")


def length_of(syllables: int) -> int:
    return (syllables > 1) + (syllables > _LONGEST_WORD)


def doubted(log_probabilities: np.ndarray) -> np.ndarray:
    return np.logaddexp(log_probabilities, np.log(_DOUBT))


def hcrf_testimony(
    model: ToneModel, raw: np.ndarray, spans: np.ndarray, voice: np.ndarray | None
) -> np.ndarray:
    """`raw` and `voice` are analysed frames."""
    syllables = [Syllable(start, end, ()) for start, end in spans]
    return np.log(model.posteriors(model.listen(_with_voice(raw, voice)), syllables) + 1e-9)


def contour_testimony(
    model: ContourModel, sound: Sound, spans: np.ndarray, voice: np.ndarray | None
) -> np.ndarray:
    states = states_of(sound, model.encoder) if model.encoder else None
    raw = _with_voice(sound.analysed(ANALYSIS), voice)
    return np.log(model.posteriors(raw, states, spans) + 1e-9)


def citation_testimony(
    arrays: Arrays, raw: np.ndarray, spans: np.ndarray, voice: np.ndarray | None
) -> np.ndarray:
    known = None if voice is None else citation.Range.of(voice)
    return citation.log_posteriors(arrays, raw, spans, known)


def acoustic_testimony(rivals: np.ndarray) -> np.ndarray:
    return _normalised(_ACOUSTIC_SCALE * rivals)


def _with_voice(raw: np.ndarray, voice: np.ndarray | None) -> np.ndarray:
    """The older models take pitch relative to their whole input, so the sample is added to it."""
    if voice is None:
        return raw
    gap = np.repeat(raw[-1:], _GAP, axis=0)
    gap[:, F0] = 0
    return np.vstack([raw, gap, voice])


def _normalised(scores: np.ndarray) -> np.ndarray:
    return scores - np.logaddexp.reduce(scores, axis=-1, keepdims=True)
