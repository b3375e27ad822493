"""Making sure that someone else's ONNX graph only computes, before onnxruntime sees it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import onnx
from google.protobuf.message import DecodeError

from wfst_asr.io.errors import InputError

MAX_BYTES = 2**31 - 1
"""The most that one protocol buffer holds."""

_STANDARD, _RUNTIME = ("", "ai.onnx"), "com.microsoft"
# onnxruntime's own operators are listed one by one, because others of them load libraries or
# compiled kernels. These are the arithmetic that its optimiser and its quantiser write.
_ARITHMETIC = {
    "Attention", "BiasGelu", "DequantizeLinear", "DynamicQuantizeLSTM", "DynamicQuantizeMatMul",
    "FastGelu", "FusedConv", "FusedGemm", "FusedMatMul", "Gelu", "MatMulIntegerToFloat",
    "MatMulNBits", "MultiHeadAttention", "QAttention", "QGemm", "QLinearAdd", "QLinearMul",
    "QLinearSigmoid", "QLinearSoftmax", "QuantizeLinear", "QuickGelu", "SkipLayerNormalization",
}  # fmt: skip


def inspected(data: bytes, source: str | Path) -> Any:
    """The parsed model, unless it names another file or an operator that is not built in."""
    try:
        model = onnx.ModelProto.FromString(data)
    except (DecodeError, UnicodeDecodeError) as error:
        raise InputError("is damaged, or is not an ONNX network", source) from error
    if not model.graph.node:
        raise InputError("is damaged, or is not an ONNX network", source)
    # A function's body is checked like the rest, but its name must not be one of the runtime's.
    own = {(f.domain, f.name) for f in model.functions if _is_private(f.domain)}
    for part in _parts(model):
        if isinstance(part, onnx.TensorProto):
            if part.data_location != onnx.TensorProto.DEFAULT or part.external_data:
                raise InputError(
                    "keeps weights in another file, which is never opened; give an export that "
                    "is one file, such as its 8-bit one",
                    source,
                )
        elif isinstance(part, onnx.NodeProto) and not _is_known(part, own):
            name = f"{part.domain}.{part.op_type}".lstrip(".")[:80]
            raise InputError(f"uses the custom operator {name!r}, which is never run", source)
    return model


def _is_private(domain: Any) -> bool:
    reserved = ("ai.onnx", "com.m", "org.pytorch")
    return isinstance(domain, str) and bool(domain) and not domain.startswith(reserved)


def _is_known(node: Any, functions: set[tuple[str, str]]) -> bool:
    if node.domain in _STANDARD:
        return isinstance(node.op_type, str) and onnx.defs.has(node.op_type)
    if node.domain == _RUNTIME:
        return node.op_type in _ARITHMETIC
    return (node.domain, node.op_type) in functions


def _parts(message: Any) -> Iterator[Any]:
    """Every message within, so that no branch, function or attribute is overlooked."""
    yield message
    if isinstance(message, onnx.TensorProto):  # Listing its fields would copy its weights.
        return
    for field, value in message.ListFields():
        if field.message_type:
            for part in [value] if hasattr(value, "ListFields") else value:
                yield from _parts(part)
