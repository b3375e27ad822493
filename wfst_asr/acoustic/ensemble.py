"""Several networks with the same outputs, whose scores are averaged."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from wfst_asr.acoustic.dnn import DnnScorer
from wfst_asr.acoustic.scorer import MAX_REACH, Scorer
from wfst_asr.features.config import FeatureConfig
from wfst_asr.io.archive import Arrays, Settings, nest, unnest
from wfst_asr.io.checks import check_number
from wfst_asr.io.errors import require


@dataclass(frozen=True, eq=False)
class Ensemble(Scorer):
    """Network i is run once for each of `shifts[i]`, looking that many frames later.

    A network steps three frames at a time, so each shift gives it another view of the same speech.
    The best network comes first: it serves alone where time is short.
    """

    kind: ClassVar[str] = "ensemble"

    networks: tuple[DnnScorer, ...]
    shifts: tuple[tuple[int, ...], ...]

    def __post_init__(self) -> None:
        require(
            len(self.networks) == len(self.shifts) and all(self.shifts),
            "each network needs at least one shift",
        )
        require(
            len({network.num_emissions for network in self.networks}) == 1,
            "an ensemble needs networks with the same outputs",
        )

    @property
    def num_emissions(self) -> int:
        return self.networks[0].num_emissions

    @property
    def context(self) -> tuple[int, int]:
        reach = max(abs(shift) for shifts in self.shifts for shift in shifts)
        before, after = np.max([network.context for network in self.networks], axis=0).tolist()
        return before + reach, after + reach

    @property
    def live(self) -> DnnScorer:
        """One network is enough, since each block of a stream scores its context again."""
        return self.networks[0]

    @property
    def quick(self) -> Self:
        return replace(self, networks=tuple(network.quick for network in self.networks))

    def score(self, features: np.ndarray, emissions: np.ndarray | None = None) -> np.ndarray:
        frames = np.arange(len(features))
        total, *others = (
            network.score(features.take(frames + shift, axis=0, mode="clip"), emissions)
            for network, shifts in zip(self.networks, self.shifts, strict=True)
            for shift in shifts
        )
        for scores in others:
            total += scores
        total /= 1 + len(others)
        return total

    def check(self, features: FeatureConfig, phones: int) -> None:
        for network, shifts in zip(self.networks, self.shifts, strict=True):
            network.check(features, phones)
            for shift in shifts:
                check_number(shift, "network's shift", -MAX_REACH, MAX_REACH, whole=True)

    def to_stored(self) -> tuple[Settings, Arrays]:
        shapes: list[Settings] = []
        arrays: Arrays = {}
        for index, network in enumerate(self.networks):
            shape, own = network.to_stored()
            shapes.append(shape)
            arrays |= nest(str(index), own)
        return {"networks": shapes, "shifts": self.shifts}, arrays

    @classmethod
    def from_stored(cls, settings: Settings, arrays: Arrays) -> Self:
        networks = (
            DnnScorer.from_stored(shape, unnest(str(index), arrays))
            for index, shape in enumerate(settings["networks"])
        )
        return cls(tuple(networks), tuple(map(tuple, settings["shifts"])))
