"""The network scorer: a factorised time-delay network, or a plain one, in numpy."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from wfst_asr.acoustic.dnn_shape import BYPASS, SUBSAMPLING, Shape
from wfst_asr.acoustic.eight_bit import write_network
from wfst_asr.acoustic.scorer import MAX_REACH, Scorer
from wfst_asr.acoustic.transforms import splice
from wfst_asr.features.config import FeatureConfig
from wfst_asr.io.archive import Arrays, Settings
from wfst_asr.io.checks import check_array, check_number
from wfst_asr.runtime.onnx.session import OwnSession, saturates, wants_eight_bits


class DnnScorer(Scorer):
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
        scales = (self._given[f"layers.{i}.scale"] for i in range(len(self.shape.taps) + 1))
        is_suited = wants_eight_bits(self._given) and all((scale > 0).all() for scale in scales)
        return EightBitNetwork(self.shape, self._given) if is_suited else None

    def running(self) -> Callable[[np.ndarray], np.ndarray] | None:
        from wfst_asr.acoustic.running_dnn import RunningNetwork

        if not (self.shape.bottleneck and self.shape.taps):  # Its context is then short.
            return None
        return RunningNetwork(self.shape, self.arrays, self._running_weights).feed

    @cached_property
    def _running_weights(self) -> Any:
        from wfst_asr.acoustic.running_dnn import running_weights

        return running_weights(self.shape, self.arrays)

    @property
    def num_inputs(self) -> int:
        return len(self._given["input.scale"])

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
        steps = splice(self.normalised(features), self.shape.offsets, SUBSAMPLING)
        return self.score_steps(steps, emissions)

    def normalised(self, inputs: np.ndarray) -> np.ndarray:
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

    def check(self, features: FeatureConfig, phones: int) -> None:
        check_number(self.shape.splice, "network's context", 1, MAX_REACH, whole=True)
        check_array(self._given["input.scale"], "network's inputs", "f", features.dim)
        self.check_layers(features.dim * len(self.shape.offsets), self.num_emissions)

    def check_layers(self, inputs: int, outputs: int) -> None:
        """`inputs` is the width of a step, after splicing."""
        shape, arrays = self.shape, self._given
        for reach in (shape.splice, *(tap for taps in shape.taps for tap in taps)):
            check_number(reach, "network's context", -MAX_REACH, MAX_REACH, whole=True)
        for size in (shape.width, shape.bottleneck):
            check_number(size, "network's width", 0, 2**31, whole=True)
        narrow, hidden = len(arrays["output.down"]), 2 * shape.bottleneck or shape.width
        sizes: dict[str, tuple[int, ...]] = {"input.shift": (self.num_inputs,)}
        sizes |= {"input.scale": (self.num_inputs,), "output.down": (narrow, shape.width)}
        sizes |= {"output.weight": (outputs, narrow), "output.bias": (outputs,)}
        for index in range(len(shape.taps) + 1):
            at = f"layers.{index}"
            sizes |= {f"{at}.{name}": (shape.width,) for name in ("bias", "scale", "shift")}
            sizes[f"{at}.weight"] = shape.width, hidden if index else inputs
            if index and shape.bottleneck:
                sizes[f"{at}.down"] = hidden, shape.width
        for name, wanted in sizes.items():
            check_array(arrays[name], "network's weights", "f", *wanted)

    def describe(self) -> dict[str, str]:
        layers = f"{len(self.shape.taps)} hidden layers of width {self.shape.width}"
        return {"network": f"{layers}, {self.num_parameters:,} parameters"}

    def to_stored(self) -> tuple[Settings, Arrays]:
        small = {name: a.astype(np.float16) if a.ndim > 1 else a for name, a in self.arrays.items()}
        return asdict(self.shape), small

    @classmethod
    def from_stored(cls, settings: Settings, arrays: Arrays) -> Self:
        taps = tuple((before, after) for before, after in settings["taps"])
        return cls(replace(Shape(**settings), taps=taps), arrays)


class EightBitNetwork(DnnScorer):
    """Every layer's `scale` must be positive, as batch normalisation leaves it."""

    def __init__(self, shape: Shape, arrays: Arrays):
        super().__init__(shape, arrays)
        self._session = OwnSession(write_network, arrays, (shape, saturates()))

    @property
    def quick(self) -> DnnScorer:
        return self

    def score_steps(self, steps: np.ndarray, emissions: np.ndarray | None = None) -> np.ndarray:
        scores = np.zeros((0, self.num_emissions), np.float32)
        if len(steps):
            [scores] = self._session.run(steps=np.asarray(steps, np.float32))
        return scores if emissions is None else scores[:, emissions]


def _shifted(x: np.ndarray, offset: int) -> np.ndarray:
    """Row t is row t + offset of `x`, or zeros beyond its ends."""
    result, kept = np.zeros_like(x), max(len(x) - abs(offset), 0)
    if offset >= 0:
        result[:kept] = x[len(x) - kept :]
    else:
        result[len(x) - kept :] = x[:kept]
    return result
