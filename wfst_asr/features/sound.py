"""One utterance's audio, with the analyses that both passes share."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from wfst_asr.features.config import FRAME_SHIFT, FeatureConfig, num_frames
from wfst_asr.features.extract import finish, from_power, lift_quiet
from wfst_asr.features.pitch import Pitch, track_pitch
from wfst_asr.features.spectrum import power_spectrum

Result = TypeVar("Result")


class Sound:
    """Mono samples at 16 kHz. Each analysis is made once, for whoever asks first, so its result
    must not be changed. numpy takes a `Sound` for its samples.

    `streams` are the user's own, for a DBN: by name, an array with a row for every 10 ms.
    `speaker_mean` is that of the static features and log F0, over all that the speaker said.
    """

    def __init__(
        self,
        samples: np.ndarray,
        id: str = "",
        *,
        streams: Mapping[str, np.ndarray] | None = None,
        speaker_mean: Sequence[float] = (),
    ):
        self.samples, self.id = samples, id
        self.streams, self.speaker_mean = streams or {}, speaker_mean
        self._results: dict[Hashable, Any] = {}
        self._brief: dict[Hashable, Any] = {}

    @classmethod
    def of(cls, audio: "np.ndarray | Sound") -> "Sound":
        return audio if isinstance(audio, Sound) else cls(audio)

    def __len__(self) -> int:
        return len(self.samples)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.samples, dtype, copy=copy)

    def part(self, start: int, end: int) -> "Sound":
        """Those samples, as an utterance of their own."""
        rows = start // FRAME_SHIFT + np.arange(num_frames(len(samples := self.samples[start:end])))
        streams = {name: np.take(own, rows, 0, mode="clip") for name, own in self.streams.items()}
        return Sound(samples, self.id, streams=streams, speaker_mean=self.speaker_mean)

    def once(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """Share an analysis of your own with every other part that names the same `key`."""
        if key not in self._results:
            self._results[key] = compute()
        return self._results[key]

    def briefly(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """Like `once`, for what is too large to keep after `release`."""
        if (found := self._brief.get(key)) is None:
            found = self._brief[key] = compute()
        return found

    def release(self) -> None:
        self._brief.clear()

    @property
    def lifted(self) -> np.ndarray:
        """The samples, amplified if they are very quiet."""
        return self.once("lifted", lambda: lift_quiet(self.samples))

    @property
    def power(self) -> np.ndarray:
        """A power spectrum for every 10 ms frame."""
        return self.once("power", lambda: power_spectrum(self.lifted))

    @property
    def pitch(self) -> Pitch:
        return self.once("pitch", lambda: track_pitch(self.lifted))

    def analysed(self, config: FeatureConfig) -> np.ndarray:
        """What `features.extract.analyse` gives."""
        static = from_power(self.power, config)
        if not config.tracks_pitch:
            return static
        return np.column_stack([static, self.pitch.f0, self.pitch.periodicity])

    def features(self, config: FeatureConfig) -> np.ndarray:
        """What `features.extract.compute_features` gives."""
        given = (config, self.speaker_mean, self.streams)
        return self.once(config, lambda: finish(self.analysed(config), *given))
