"""Matrix products in 16-bit integers, of which AVX2 multiplies twice as many at once as floats.

Each row of the left matrix and each column of the right is scaled to the same length, just short
of 2**15. No element then overflows 16 bits, and by the Cauchy-Schwarz inequality no sum overflows
32. The rounding error is well below bfloat16's. Neither numpy nor torch has such a product.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from wfst_asr.runtime.jit import inline, vector_kernel

_LENGTH = 32000.0
_PANEL = 16  # rows, whose pairs of 16-bit numbers fill two registers
_TILE = 4  # rows of a panel whose sums stay in registers
_DEPTH = 256  # pairs of a panel that stay in the first cache
_BLOCK = 4  # panels that stay in the second


@cache
def available() -> bool:
    """Whether the kernels are compiled for a processor with AVX2."""
    return "+avx2" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")


class Rounded(NamedTuple):
    """`panels` is indexed by panel, pair of columns and row, and padded with zeros."""

    panels: np.ndarray
    scales: np.ndarray
    rows: int


def product(left: np.ndarray, right: np.ndarray, onto: np.ndarray | None = None) -> np.ndarray:
    """`left @ right` in float32, added to `onto` if that is given. Either may be a transpose."""
    return inner(rounded(left), rounded(right.T), onto)


def inner(left: Rounded, right: Rounded, onto: np.ndarray | None = None) -> np.ndarray:
    """The inner product of each row of `left` with each row of `right`."""
    columns = right.panels
    if not columns.flags.c_contiguous:
        columns = _aligned(*columns.shape)
        columns[:] = right.panels
    out = np.empty((left.rows, right.rows), np.float32) if onto is None else onto
    _multiply(left.panels, left.scales, columns, right.scales, out, onto is not None)
    return out


def rounded(matrix: np.ndarray) -> Rounded:
    count, pairs = -(-len(matrix) // _PANEL), -(-matrix.shape[1] // 2)
    scales = np.zeros(count * _PANEL, np.float32)
    if matrix.strides[0] < matrix.strides[1]:
        panels = _aligned(count, pairs, _PANEL)
        _round_columns(np.ascontiguousarray(matrix.T), panels, scales)
    else:
        rows = _aligned(len(scales), pairs)
        _round_rows(np.ascontiguousarray(matrix), rows.view(np.int16), scales)
        panels = rows.reshape(count, _PANEL, pairs).transpose(0, 2, 1)
    return Rounded(panels, scales, len(matrix))


def _aligned(*shape: int) -> np.ndarray:
    """Room for pairs, starting on a cache line."""
    room = np.empty(math.prod(shape) + _PANEL, np.int32)
    return room[-room.ctypes.data % 64 // 4 :][: math.prod(shape)].reshape(shape)


@inline
def _scale(squares: np.float32) -> np.float32:
    return np.float32(np.sqrt(squares + 1e-34) / _LENGTH)


@inline
def _whole(value: float) -> np.int32:
    return np.int32(np.rint(value))


@vector_kernel
def _round_rows(matrix: np.ndarray, rows: np.ndarray, scales: np.ndarray) -> None:
    height, width = matrix.shape
    for i in range(height):
        squares = np.float32(0)
        for k in range(width):
            squares += matrix[i, k] * matrix[i, k]
        scales[i] = _scale(squares)
        gain = np.float32(1) / scales[i]
        for k in range(width):
            rows[i, k] = _whole(matrix[i, k] * gain)
    rows[height:] = 0
    rows[:, width:] = 0


@vector_kernel
def _round_columns(matrix: np.ndarray, panels: np.ndarray, scales: np.ndarray) -> None:
    height, width = matrix.shape
    for k in range(height):
        for j in range(width):
            scales[j] += matrix[k, j] * matrix[k, j]
    for j in range(width):
        scales[j] = _scale(scales[j])
    gains, pairs = np.float32(1) / scales[:width], np.zeros(len(scales), np.int32)
    for k in range(0, height, 2):
        after = min(k + 1, height - 1)
        upper = np.int32((after - k) << 16)  # 0 for an odd last row, which has no partner
        for j in range(width):
            low, high = _whole(matrix[k, j] * gains[j]), _whole(matrix[after, j] * gains[j])
            pairs[j] = low & 0xFFFF | high * upper
        for panel in range(len(panels)):
            for j in range(_PANEL):
                panels[panel, k >> 1, j] = pairs[np.uint64(panel * _PANEL + j)]


@vector_kernel
def _multiply(
    a: np.ndarray,
    a_scales: np.ndarray,
    b: np.ndarray,
    b_scales: np.ndarray,
    out: np.ndarray,
    add: bool,
) -> None:
    (height, width), pairs = out.shape, a.shape[1]
    sums = np.empty((_BLOCK * _PANEL, len(b_scales) + _PANEL), np.int32)
    for start in range(0, pairs, _DEPTH):
        depth = min(_DEPTH, pairs - start)
        for top in range(0, height, len(sums)):
            rows = min(len(sums), height - top)
            for q in range(len(b)):
                for i in range(0, rows, _TILE):
                    at = ((top + i) // _PANEL, start, i % _PANEL)
                    _tile(a, at, b, (q, start, 0), sums, (i, q * _PANEL), depth)
            for i in range(rows):
                row, scale = out[top + i], a_scales[top + i]
                for j in range(width):
                    value = np.float32(sums[i, j]) * scale * b_scales[j]
                    row[j] = row[j] + value if add else value
        add = True


@intrinsic
def _tile(_: Any, a: Any, a_at: Any, b: Any, b_at: Any, sums: Any, at: Any, depth: Any) -> Any:
    """Sum `depth` pairs for `_TILE` rows of `a` and a panel of `b`, each from the given indices.

    It is LLVM code because numba has no way to ask for the instruction, VPMADDWD.
    """
    signature = types.void(a, a_at, b, b_at, sums, at, depth)

    def generate(context: Any, code: Any, _: Any, args: Any) -> None:
        words, halves = ir.VectorType(ir.IntType(32), 8), ir.VectorType(ir.IntType(16), 16)
        multiply_pairs = cgutils.get_or_insert_function(
            code.module, ir.FunctionType(words, [halves, halves]), "llvm.x86.avx2.pmadd.wd"
        )

        def address(number: int, row: Any, column: int, kind: Any) -> Any:
            """Of an element of argument `number`, counted from the indices that follow it."""
            array = context.make_array(signature.args[number])(context, code, args[number])
            *place, y, x = cgutils.unpack_tuple(code, args[number + 1])
            place += [code.add(y, row), code.add(x, x.type(column))]
            pointer = cgutils.get_item_pointer(context, code, signature.args[number], array, place)
            return code.bitcast(pointer, kind.as_pointer())

        cells = [(i, j) for i in range(_TILE) for j in (0, 8)]
        totals = {cell: cgutils.alloca_once_value(code, words(None)) for cell in cells}
        with cgutils.for_range(code, args[6]) as loop:
            for (i, j), total in totals.items():
                pair = code.load(address(0, loop.index, i, words.element))
                pair = code.insert_element(words(None), pair, words.element(0))
                pair = code.bitcast(code.shuffle_vector(pair, pair, words(None)), halves)
                columns = code.load(address(2, loop.index, j, halves), align=4)
                both = code.call(multiply_pairs, [pair, columns])
                code.store(code.add(code.load(total), both), total)
        for (i, j), total in totals.items():
            code.store(code.load(total), address(4, args[6].type(i), j, words), align=4)

    return signature, generate
