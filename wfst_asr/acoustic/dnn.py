"""The network scorer: a factorised time-delay network, or a plain one, in numpy."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from wfst_asr.acoustic.transforms import splice
from wfst_asr.io.archive import Arrays, Settings
from wfst_asr.io.errors import require
from wfst_asr.runtime.onnx.session import wants_eight_bits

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

    @property
    def offsets(self) -> np.ndarray:
        """Of the input frames, from the first of a step's three."""
        return 1 + np.arange(-self.splice, self.splice + 1)

    @property
    def context(self) -> tuple[int, int]:
        """How many frames before and after the middle one a score depends on."""
        steps = np.array(self.taps, int).ravel() * SUBSAMPLING * (self.bottleneck > 0)
        return self.splice - int(steps[steps < 0].sum()), self.splice + int(steps[steps > 0].sum())


class DnnScorer:
    """A layer is `weight`, `bias`, ReLU, then `scale` and `shift`; layer 0 reads the input.

    Any division by state priors is already in the output bias. Weights are stored as float16.
    """

    kind: ClassVar[str] = "dnn"

    def __init__(self, shape: Shape, arrays: Arrays):
        self.shape, self._given = shape, arrays

    @cached_property
    def arrays(self) -> Arrays:
        return {name: np.asarray(array, np.float32) for name, array in self._given.items()}

    @property
    def quick(self) -> "DnnScorer":
        return self._eight_bit or self

    @cached_property
    def _eight_bit(self) -> "DnnScorer | None":
        from wfst_asr.acoustic.eight_bit import EightBitNetwork

        scales = (self._given[f"layers.{i}.scale"] for i in range(len(self.shape.taps) + 1))
        is_suited = wants_eight_bits(self._given) and all((scale > 0).all() for scale in scales)
        return EightBitNetwork(self.shape, self._given) if is_suited else None

    @property
    def num_emissions(self) -> int:
        return len(self._given["output.bias"])

    @property
    def context(self) -> tuple[int, int]:
        return self.shape.context

    @property
    def num_parameters(self) -> int:
        return sum(array.size for array in self._given.values())

    def score(self, features: np.ndarray, emissions: np.ndarray | None = None) -> np.ndarray:
        """A row for every three frames."""
        steps = splice(self._normalised(features), self.shape.offsets, SUBSAMPLING)
        return self.score_steps(steps, emissions)

    def _normalised(self, inputs: np.ndarray) -> np.ndarray:
        scaled = inputs * self._given["input.scale"] + self._given["input.shift"]
        return scaled.astype(np.float32, copy=False)

    def score_steps(self, steps: np.ndarray, emissions: np.ndarray | None = None) -> np.ndarray:
        """From normalised input that already has a row for each step."""
        arrays, narrow, x = self.arrays, self.shape.bottleneck, self._layer(0, steps)
        for index, (before, after) in enumerate(self.shape.taps, 1):
            if not narrow:
                x = self._layer(index, x)
                continue
            both = x @ arrays[f"layers.{index}.down"].T
            middle = both[:, :narrow] + _shifted(both[:, narrow:], before)
            x *= np.float32(BYPASS)
            x += self._layer(index, np.hstack([middle, _shifted(middle, after)]))
        weight, bias = arrays["output.weight"], arrays["output.bias"]
        if emissions is not None:
            weight, bias = weight[emissions], bias[emissions]
        scores = (x @ arrays["output.down"].T) @ weight.T
        scores += bias
        return scores

    def _layer(self, index: int, x: np.ndarray) -> np.ndarray:
        weight, bias, scale, shift = (
            self.arrays[f"layers.{index}.{name}"] for name in ("weight", "bias", "scale", "shift")
        )
        y = x @ weight.T
        y += bias
        np.maximum(y, 0, out=y)
        y *= scale
        y += shift
        return y

    def to_stored(self) -> tuple[Settings, Arrays]:
        small = {name: a.astype(np.float16) if a.ndim > 1 else a for name, a in self.arrays.items()}
        return asdict(self.shape), small

    @classmethod
    def from_stored(cls, settings: Settings, arrays: Arrays) -> Self:
        taps = tuple((before, after) for before, after in settings["taps"])
        return cls(replace(Shape(**settings), taps=taps), arrays)


def _shifted(x: np.ndarray, offset: int) -> np.ndarray:
    """Row t is row t + offset of `x`, or zeros beyond its ends."""
    result, kept = np.zeros_like(x), max(len(x) - abs(offset), 0)
    if offset >= 0:
        result[:kept] = x[len(x) - kept :]
    else:
        result[len(x) - kept :] = x[:kept]
    return result
