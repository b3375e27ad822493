"""A network in 8 bits on onnxruntime, which is about five times as fast as in numpy."""

from typing import TYPE_CHECKING, Any

import numpy as np

from wfst_asr.acoustic.dnn_shape import BYPASS, Shape
from wfst_asr.io.archive import Arrays
from wfst_asr.runtime.onnx.session import rounded

if TYPE_CHECKING:
    from wfst_asr.runtime.onnx.writer import GraphWriter


def write_network(graph: "GraphWriter", arrays: Arrays, how: tuple[Shape, bool]) -> list[str]:
    """What `DnnScorer.score_steps` does. Its `x` is `gain` times ours plus `offset`, so that
    every scale, shift and bypass folds into a neighbouring product."""
    shape, in_pairs = how
    gain, offset, narrow = 1.0, np.zeros(()), shape.bottleneck

    def product(
        x: str,
        weight: np.ndarray,
        bias: Any = 0,
        gain: float = 1,
        offset: Any = 0,
        by_step: bool = False,
    ) -> str:
        whole, units = rounded(weight, in_pairs, 126)
        if x == "steps":  # Neighbouring inputs are alike, so each makes up for the last's rounding.
            sums = np.rint(np.cumsum(weight / units[:, None], axis=1))
            whole = np.diff(sums, prepend=0).astype(np.int8)
        bias = (bias + units * (whole * offset).sum(axis=1)).astype(np.float32)
        units = units * np.float32(gain)
        if not by_step:
            return graph.op("DynamicQuantizeMatMul", x, whole.T, units, "", bias)
        # A layer's output is never negative, and a few steps of it are far larger than the rest.
        # A unit for each step takes time, and matters most where no bypass dilutes the error.
        size = graph.op("Max", graph.op("ReduceMax", x, axes=[1]), np.float32(1e-6))
        unit = graph.op("Mul", size, np.float32(1 / 255))
        x = graph.op("QuantizeLinear", x, graph.op("Reshape", unit, np.array([-1])), axis=0)
        y = graph.op("MatMulIntegerToFloat", x, whole.T, np.float32(1), units)
        return graph.op("Add", graph.op("Mul", y, unit), bias)

    def layer(index: int, x: str, offset: Any = 0, new_gain: float = 1) -> str:
        weight, bias = arrays[f"layers.{index}.weight"], arrays[f"layers.{index}.bias"]
        scale = arrays[f"layers.{index}.scale"] / new_gain
        return graph.op("Relu", product(x, weight * scale[:, None], bias * scale, 1, offset))

    def shifted(x: str, steps: int) -> str:
        padded = graph.op("Pad", x, np.array([max(-steps, 0), 0, max(steps, 0), 0]))
        ends = (steps, 2**31) if steps >= 0 else (0, steps)
        return graph.op("Slice", padded, *np.array(ends)[:, None])

    x = graph.input("steps", "steps", "inputs")
    for index, (before, after) in enumerate(((0, 0), *shape.taps)):
        if not (index and narrow):
            x, offset = layer(index, x, offset), arrays[f"layers.{index}.shift"]
            continue
        both = product(x, arrays[f"layers.{index}.down"], 0, gain, offset)
        tapped = shifted(graph.columns(both, narrow, 2 * narrow), before)
        middle = graph.op("Add", graph.columns(both, 0, narrow), tapped)
        both = graph.op("Concat", middle, shifted(middle, after), axis=1)
        gain, offset = BYPASS * gain, BYPASS * offset + arrays[f"layers.{index}.shift"]
        x = graph.op("Add", x, layer(index, both, 0, gain))
    x = product(x, arrays["output.down"], 0, gain, offset, by_step=True)
    return [product(x, arrays["output.weight"], arrays["output.bias"])]
