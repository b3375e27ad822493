"""Writing a transformer as an ONNX graph, a layer at a time."""

from typing import Any, BinaryIO

import numpy as np
from onnx import TensorProto, helper

from wfst_asr.pretrained.checkpoint import Checkpoint
from wfst_asr.runtime.onnx.cache import WEIGHTS
from wfst_asr.runtime.onnx.session import rounded
from wfst_asr.runtime.onnx.writer import GraphWriter

PROJECTIONS = ("q_proj", "k_proj", "v_proj", "out_proj")  # in Whisper and wav2vec 2.0
_ZERO, _F64 = np.uint8(128), TensorProto.DOUBLE
_PAGE = 4096  # Large tensors start on a page, so that they can be mapped.


class Writer(GraphWriter):
    """Activations are (batch, steps, units). Large tensors go straight to `file`."""

    def __init__(
        self, source: Checkpoint, file: BinaryIO, eight_bits: bool = True, in_pairs: bool = False
    ):
        super().__init__()
        self.source, self._file, self._eight_bits = source, file, eight_bits
        self._in_pairs = in_pairs

    def linear(self, x: str, name: str) -> str:
        return self.product(x, self.source[f"{name}.weight"], self.source.get(f"{name}.bias"))

    def product(self, x: str, weight: np.ndarray, bias: np.ndarray | None = None) -> str:
        """`weight` is outputs by inputs. In 8 bits, each output has a scale of its own."""
        bias = np.zeros(len(weight), np.float32) if bias is None else bias
        if not self._eight_bits:
            return self.op("Add", self.op("MatMul", x, weight.T), bias)
        whole, scales = rounded(weight, self._in_pairs)
        return self.op("DynamicQuantizeMatMul", x, whole.T, scales, "", bias)

    def linear_by_step(self, x: str, name: str) -> str:
        y, bias = self.product_by_step(x, self.source[f"{name}.weight"]), f"{name}.bias"
        return self.op("Add", y, self.source[bias]) if bias in self.source else y

    def product_by_step(self, x: str, weight: np.ndarray) -> str:
        """Each step is rounded on a scale of its own, so it does not depend on the others."""
        if not self._eight_bits:
            return self.product(x, weight)
        size = self.op("Max", self.op("ReduceMax", self.op("Abs", x), axes=[-1]), np.float32(1e-6))
        (whole, scales), unit, zero = rounded(weight, self._in_pairs), np.float32(1 / 127), _ZERO
        x = self.op("QuantizeLinear", self.op("Div", x, size), unit, zero)
        return self.op("Mul", self.op("MatMulIntegerToFloat", x, whole.T, unit, scales, zero), size)

    def rows(self, table: np.ndarray, ids: str) -> str:
        """Look-ups in a table of embeddings."""
        if not self._eight_bits:
            return self.op("Gather", table, ids)
        whole, scales = rounded(table)
        found = self.op("Cast", self.op("Gather", whole, ids), to=TensorProto.FLOAT)
        return self.op("Mul", found, self.op("Gather", scales[:, None], ids))

    def norm(self, x: str, name: str, epsilon: float = 1e-5) -> str:
        gain, shift = self.source[f"{name}.weight"], self.source[f"{name}.bias"]
        return self.op("LayerNormalization", x, gain, shift, epsilon=epsilon)

    def convolution(self, x: str, name: str, weight: np.ndarray | None = None, **how: Any) -> str:
        """Here activations are (batch, units, steps)."""
        bias = [self.source[f"{name}.bias"]] if f"{name}.bias" in self.source else []
        weight = self.source[f"{name}.weight"] if weight is None else weight
        return self.op("Conv", x, weight, *bias, **how)

    def transposed(self, x: str) -> str:
        return self.op("Transpose", x, perm=[0, 2, 1])

    def attention(self, x: str, names: list[str], heads: int, bias: str = "") -> str:
        """`names` are those of the query, key, value and output projections."""
        query, key, value = (self.linear(x, name) for name in names[:3])
        masks = ["", "", bias] if bias else []
        mixed = self.op("MultiHeadAttention", query, key, value, *masks, num_heads=heads)
        return self.linear(mixed, names[3])

    def exact_attention(self, *projected: str, bias: str, heads: int, size: int) -> str:
        """In doubles. In floats, masked keys change the order of a sum and so its last bit, which
        rounding to 8 bits then magnifies."""
        shape, orders = np.array([-1, heads, size]), ([1, 0, 2], [1, 2, 0], [1, 0, 2])
        query, key, value = (
            self.op("Cast", self.op("Transpose", self.op("Reshape", x, shape), perm=order), to=_F64)
            for x, order in zip(projected, orders, strict=True)
        )
        fit = self.op("MatMul", self.op("Mul", query, np.float64(size**-0.5)), key)
        mixed = self.op("MatMul", self.op("Softmax", self.op("Add", fit, bias)), value)
        mixed = self.op("Transpose", self.op("Cast", mixed, to=TensorProto.FLOAT), perm=[1, 0, 2])
        return self.op("Reshape", mixed, np.array([1, -1, heads * size]))

    def feed_forward(self, x: str, first: str, second: str) -> str:
        """A few steps are hundreds of times larger than the rest here. Each is scaled by itself,
        which takes the error of 8 bits from 17% of a state's spread to 7%."""
        wide = self.op("Gelu", self.linear(x, first))
        size = self.op("Max", self.op("ReduceMax", wide, axes=[-1]), np.float32(0.5))
        narrow = self.product(self.op("Div", wide, size), self.source[f"{second}.weight"])
        return self.op("Add", self.op("Mul", narrow, size), self.source[f"{second}.bias"])

    def _constant(self, array: np.ndarray) -> str:
        if array.nbytes < _PAGE:
            return super()._constant(array)
        name = next(self._names)
        self._file.write(bytes(-self._file.tell() % _PAGE))
        kind = helper.np_dtype_to_tensor_dtype(array.dtype)
        tensor = TensorProto(name=name, data_type=kind, dims=array.shape)
        tensor.data_location = TensorProto.EXTERNAL
        place = {"location": WEIGHTS, "offset": self._file.tell(), "length": array.nbytes}
        for key, value in place.items():
            tensor.external_data.add(key=key, value=str(value))
        self._file.write(array.tobytes())
        self._tensors.append(tensor)
        return name
