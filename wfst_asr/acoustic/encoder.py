"""The scorer that hears speech through a pretrained encoder."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import ClassVar, Self

import numpy as np

from wfst_asr.acoustic.dnn import SUBSAMPLING, DnnScorer
from wfst_asr.acoustic.scorer import Scorer, scores_of
from wfst_asr.acoustic.transforms import splice
from wfst_asr.features.config import FeatureConfig
from wfst_asr.features.sound import Sound
from wfst_asr.io.archive import pack, unpack
from wfst_asr.io.errors import require
from wfst_asr.pretrained.networks.encoder import Encoder, num_states
from wfst_asr.pretrained.source import Source

FORMAT, VERSION = "encoder head", 2


@dataclass(frozen=True, eq=False)
class EncoderHead:
    """A small network that reads the encoder's states beside our own features, which have the
    pitch. `share` is its part of each score; the rest is the base network's."""

    encoder: Encoder
    network: DnnScorer
    share: float = 0.7

    def __post_init__(self) -> None:
        require(0 < self.share <= 1, "the encoder's share must be above 0 and at most 1")

    def score(self, features: np.ndarray, states: np.ndarray) -> np.ndarray:
        inputs = step_inputs(features, states, np.arange(len(features)), self.network.shape.offsets)
        return self.network.score_steps(self.network.normalised(inputs))

    def check(self, emissions: int) -> None:
        self.network.check_layers(self.network.num_inputs, emissions)

    def to_bytes(self) -> bytes:
        shape, arrays = self.network.to_stored()
        settings = {"encoder": asdict(self.encoder.source), "shape": shape, "share": self.share}
        return pack(FORMAT, VERSION, settings, arrays)

    @classmethod
    def from_bytes(cls, data: bytes, source: str | Path) -> Self:
        settings, arrays = unpack(data, FORMAT, VERSION, source)
        network = DnnScorer.from_stored(settings["shape"], arrays)
        return cls(Encoder(Source(**settings["encoder"])), network, settings["share"])


@dataclass(frozen=True, eq=False)
class EncoderScorer(Scorer):
    """The encoder attends to a whole utterance, so a stream's partial results come from `base`."""

    kind: ClassVar[str] = "encoder"
    reads_features = False

    base: Scorer
    features: FeatureConfig
    head: EncoderHead

    @property
    def num_emissions(self) -> int:
        return self.base.num_emissions

    @property
    def live(self) -> Scorer:
        return self.base

    @property
    def without_head(self) -> Scorer:
        return self.base

    @property
    def quick(self) -> Self:
        head = replace(self.head, network=self.head.network.quick)
        return replace(self, base=self.base.quick, head=head)

    @property
    def pretrained(self) -> list[Encoder]:
        return [self.head.encoder]

    def scores(self, sound: Sound) -> np.ndarray:
        head = self.head
        scores = head.score(sound.features(self.features), states_of(sound, head.encoder))
        if head.share < 1:
            scores += np.float32(1 - head.share) * (
                scores_of(self.base, sound, self.features) - scores
            )
        return scores

    def describe(self) -> dict[str, str]:
        source, size = self.head.encoder.source, self.head.network.num_parameters
        return {
            "encoder": f"{source.name}, SHA-256 {source.checksum}",
            "network on it": f"{size:,} parameters, {self.head.share:.0%} of each score",
            **self.base.describe(),
        }


def states_of(sound: Sound, encoder: Encoder) -> np.ndarray:
    return padded_states_of(sound, encoder)[: num_states(len(sound))]


def padded_states_of(sound: Sound, encoder: Encoder) -> np.ndarray:
    """Every part that has the same encoder gets the same array."""
    return sound.once(encoder.source.checksum, lambda: encoder.padded_states(sound.lifted))


def step_inputs(
    features: np.ndarray, states: np.ndarray, frames: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """A row for every three of `frames`: the features around them, and the two nearest states."""
    nearest = splice((frames[:, None] + 1) // 2, np.array([0, 2]), SUBSAMPLING)
    heard = states.take(nearest, axis=0, mode="clip").reshape(len(nearest), 2 * states.shape[1])
    return np.hstack([splice(features[frames], offsets, SUBSAMPLING), heard])
