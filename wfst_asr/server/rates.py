"""The sample rate of a client that states none: the one at which its audio is most like speech.

Telephone clients rely on 8 kHz being taken for granted, so another rate must be clearly better.
"""

import numpy as np

from wfst_asr.features.segmenter import make_segmenter
from wfst_asr.features.sound import Sound
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.audio.raw import Converter
from wfst_asr.io.errors import require
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND
from wfst_asr.models.archive import Model
from wfst_asr.models.catalogue import NAMED
from wfst_asr.recognition.rejection import Rejector
from wfst_asr.runtime.blas import one_blas_thread

TELEPHONE = 8000

_HIGHER = (24_000, 48_000)  # These cannot be told from their neighbours, such as 44.1 kHz.
_CHECK_BYTES, _KEPT_BYTES = 64_000, 192_000
_MARGIN = 0.1
_SILENT_SECONDS, _ENOUGH_SECONDS = 0.15, 1.0  # join every average; of speech settle the rate


class RateJudge:
    """It listens with the default model, whatever is served: a GMM cannot tell the rates apart."""

    def __init__(self, served: Model):
        model = served if served.path == NAMED["default"] else Model.load()
        self._acoustic, self._rejector = model.acoustic.quick, Rejector(model)
        self._segmenter = make_segmenter()

    @one_blas_thread
    def fit(self, data: bytes, rate: int) -> tuple[float, float]:
        """How much likelier free syllables make a step of the speech than an average state does,
        and the seconds of speech."""
        converter = Converter(rate)
        samples = np.frombuffer(data, "<i2", len(data) // 2)
        sound = Sound(np.concatenate([converter.feed(samples), converter.finish()]))
        if not self._segmenter.has_speech(sound):
            return 0.0, 0.0
        free = self._rejector.free_fit(scores := self._acoustic.scores(sound))
        average = np.logaddexp.reduce(scores[free.spoken], axis=1) - np.log(scores.shape[1])
        own = -free.costs[free.spoken] * self._rejector.lm_weight
        step = self._acoustic.subsampling / FRAMES_PER_SECOND
        seconds = len(own) * step
        return float((own - average).sum() * step / (seconds + _SILENT_SECONDS)), seconds


class RateGuess:
    """Holds a client's latest audio as `data`, until enough speech has come to settle the rate."""

    def __init__(self, judge: RateJudge):
        self._judge, self._unchecked = judge, 0
        self.data, self.forgotten_samples, self.is_settled = b"", 0, False

    @property
    def is_due(self) -> bool:
        return self._unchecked >= _CHECK_BYTES

    def add(self, data: bytes) -> None:
        self.forget(keep=_KEPT_BYTES)
        self.data, self._unchecked = self.data + data, self._unchecked + len(data)

    def forget(self, keep: int) -> None:
        samples = max(len(self.data) - keep, 0) // 2
        self.data = self.data[2 * samples :]
        self.forgotten_samples += samples

    def rate(self, may_wait: bool) -> int:
        """With `may_wait`, a little speech changes nothing yet."""
        self._unchecked = 0
        rates = (TELEPHONE, SAMPLE_RATE, *_HIGHER)
        fits = {rate: self._judge.fit(self.data, rate) for rate in rates}
        rate = max(fits, key=lambda own: fits[own][0] + _MARGIN * (own == TELEPHONE))
        if fits[rate][1] < _ENOUGH_SECONDS and may_wait:
            return TELEPHONE
        require(
            rate not in _HIGHER,
            "the audio does not sound like speech at 8 or 16 kHz; state its sample rate first",
        )
        self.is_settled = rate != TELEPHONE or fits[rate][1] >= _ENOUGH_SECONDS
        return rate
