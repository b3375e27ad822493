"""How the hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable)

# Everything in fast-math except "no infinities" and "no NaNs": infinite costs are ordinary here.
_REORDER = {"reassoc", "contract", "arcp", "nsz", "afn"}

widen = cast(Callable[[Any], int], np.int64)
"""`int` for compiled code, where `int` itself would leave a 32-bit integer as it is."""


def kernel(function: Function) -> Function:
    """Compile with exact arithmetic, without the GIL, cached on disk."""
    return cast(Function, numba.njit(function, nogil=True, cache=True, error_model="numpy"))


def vector_kernel(function: Function) -> Function:
    """Like `kernel`, but sums may be reordered so that they vectorise."""
    compiled = numba.njit(function, nogil=True, cache=True, error_model="numpy", fastmath=_REORDER)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """A small helper that is pasted into its callers, which saves counting array references."""
    return cast(Function, numba.njit(function, inline="always", error_model="numpy"))


@kernel
def mix_hash(key: int, value: int) -> int:
    """Fold `value` into a 64-bit hash, so that each of its bits stirs all of the result."""
    bits = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(value)
    for _ in range(2):
        bits = (bits ^ bits >> np.uint64(32)) * np.uint64(0xD6E8FEB86659FD93)
    return widen(bits ^ bits >> np.uint64(32))
