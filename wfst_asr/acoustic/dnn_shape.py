"""The layers of a time-delay network, which every way of running or training it shares."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wfst_asr.io.errors import require
from wfst_asr.io.settings import overridden

SUBSAMPLING = 3
BYPASS = 0.75
"""How much of a factorised layer's input is added to its output."""


@dataclass(frozen=True)
class Shape:
    """The input is `splice` frames either side of every third frame.

    Hidden layer i passes through a bottleneck. It looks `taps[i][0]` steps away on the way in and
    `taps[i][1]` on the way out, where a step is three frames. With no bottleneck the layers are
    plain: they see one step, and only their number matters.
    """

    width: int = 512
    bottleneck: int = 128
    taps: tuple[tuple[int, int], ...] = ((-1, 1),) * 5 + ((-2, 1),) * 5 + ((-3, -2),) * 2
    splice: int = 4

    def __post_init__(self) -> None:
        require(self.width >= 1 and self.bottleneck >= 0, "layer sizes must be positive")
        require(self.splice >= 1, "the input must span at least three frames")

    @classmethod
    def plain(cls, width: int = 512, layers: int = 4, splice: int = 8) -> Self:
        return cls(width, 0, ((0, 0),) * layers, splice)

    def sized(self, layers: int | None, width: int | None, bottleneck: int | None) -> Self:
        """None keeps a size. Layers of each reach keep their share of the network."""
        require(bottleneck is None or self.bottleneck, "a plain network has no bottleneck")
        count = layers or len(self.taps)
        taps = tuple(self.taps[index * len(self.taps) // count] for index in range(count))
        return overridden(self, taps=taps, width=width, bottleneck=bottleneck)

    @property
    def offsets(self) -> np.ndarray:
        """Of the input frames, from the first of a step's three."""
        return 1 + np.arange(-self.splice, self.splice + 1)

    @property
    def context(self) -> tuple[int, int]:
        """How many frames before and after the middle one a score depends on."""
        steps = np.array(self.taps, int).ravel() * SUBSAMPLING * (self.bottleneck > 0)
        return self.splice - int(steps[steps < 0].sum()), self.splice + int(steps[steps > 0].sum())
