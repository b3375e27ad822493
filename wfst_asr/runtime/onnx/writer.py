"""Writing an ONNX graph, an operator at a time. Values are known by their names."""

from itertools import count
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

_RUNTIME = "com.microsoft"  # onnxruntime's own fused operators
_FUSED = ("DynamicQuantizeMatMul", "MatMulIntegerToFloat", "Gelu", "MultiHeadAttention")


class GraphWriter:
    def __init__(self) -> None:
        self._names = (f"v{number}" for number in count())
        self._nodes: list[Any] = []
        self._inputs: list[Any] = []
        self._tensors: list[Any] = []

    def input(self, name: str, *shape: int | str, dtype: type = np.float32) -> str:
        kind = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
        self._inputs.append(helper.make_tensor_value_info(name, kind, shape))
        return name

    def op(self, kind: str, *inputs: str | np.ndarray | np.generic, **attributes: Any) -> str:
        names = [x if isinstance(x, str) else self._constant(np.asarray(x)) for x in inputs]
        output, domain = next(self._names), _RUNTIME if kind in _FUSED else ""
        self._nodes.append(helper.make_node(kind, names, [output], domain=domain, **attributes))
        return output

    def columns(self, x: str, start: int, end: int) -> str:
        return self.op("Slice", x, np.array([start]), np.array([end]), np.array([-1]))

    def finish(self, *outputs: str) -> bytes:
        results = [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs]
        graph = helper.make_graph(self._nodes, "network", self._inputs, results, self._tensors)
        opsets = [helper.make_opsetid("", 17), helper.make_opsetid(_RUNTIME, 1)]
        return helper.make_model(graph, opset_imports=opsets, ir_version=8).SerializeToString()

    def _constant(self, array: np.ndarray) -> str:
        name = next(self._names)
        self._tensors.append(numpy_helper.from_array(array, name))
        return name
