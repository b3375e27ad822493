"""Weighs what each part of a model hears into one probability for each tone."""

import numpy as np

from wfst_asr.acoustic.encoder import states_of
from wfst_asr.features.sound import Sound
from wfst_asr.tone.contour import ContourModel
from wfst_asr.tone.inputs import ANALYSIS, F0
from wfst_asr.tone.model import ToneModel
from wfst_asr.tone.sandhi import Syllable
from wfst_asr.tone.shape import voice_range

# For a syllable, a word of up to four, and a sentence. They were chosen on Common Voice dev, on
# `hsk-words` and on voices that were kept out of training.
_WEIGHTS = {
    "contour": (1.0, 0.7, 0.3),
    "hcrf": (0.0, 0.1, 0.3),
    "acoustic": (0.0, 0.5, 1.0),
    "encoder": (0.0, 0.3, 0.5),
}
_LONGEST_WORD = 4  # syllables
_DOUBT = 0.003  # no opinion is surer than this that a tone was not said
_ACOUSTIC_SCALE = 0.5
_GAP = 60  # frames, more than the HCRF looks ahead


def mandarin_opinions(
    hcrf: ToneModel,
    own: ContourModel | None,
    rivals: np.ndarray | None,
    sound: Sound,
    spans: np.ndarray,
    voice: np.ndarray | None,
) -> dict[str, np.ndarray]:
    """Each is (syllables, tones). The bundled contour model serves every Mandarin model, since it
    knows isolated syllables. `rivals` are acoustic scores, and `voice` is analysed frames."""
    raw, known = sound.analysed(ANALYSIS), None if voice is None else voice_range(voice)
    opinions = {
        "contour": ContourModel.bundled().posteriors_by_shape(raw, spans, known),
        "hcrf": hcrf_opinion(hcrf, sound, spans, voice),
    }
    if rivals is not None:
        opinions["acoustic"] = _softmax(_ACOUSTIC_SCALE * rivals)
    if own and own.encoder:
        opinions["encoder"] = own.posteriors(raw, states_of(sound, own.encoder), spans)
    return opinions


def hcrf_opinion(
    model: ToneModel, sound: Sound, spans: np.ndarray, voice: np.ndarray | None
) -> np.ndarray:
    raw = sound.analysed(ANALYSIS)
    if voice is not None:  # It takes pitch relative to its whole input.
        gap = np.repeat(raw[-1:], _GAP, axis=0)
        gap[:, F0] = 0
        raw = np.vstack([raw, gap, voice])
    return model.posteriors(model.listen(raw), [Syllable(start, end, ()) for start, end in spans])


def weighed(opinions: dict[str, np.ndarray]) -> np.ndarray:
    count = len(opinions["contour"])
    length = (count > 1) + (count > _LONGEST_WORD)
    scores = [_WEIGHTS[name][length] * np.log(own + _DOUBT) for name, own in opinions.items()]
    return _softmax(np.sum(scores, axis=0))


def _softmax(scores: np.ndarray) -> np.ndarray:
    return np.exp(scores - np.logaddexp.reduce(scores, axis=1, keepdims=True))
