"""How the hot loops are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable)

# Everything in fast-math except "no infinities" and "no NaNs": infinite costs are ordinary here.
_REORDER = {"reassoc", "contract", "arcp", "nsz", "afn"}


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
