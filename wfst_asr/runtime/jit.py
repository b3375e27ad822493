"""How the hot loops are compiled."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable)

# Everything in fast-math except "no infinities" and "no NaNs": infinite costs are ordinary here.
_REORDER = {"reassoc", "contract", "arcp", "nsz", "afn"}

widen = cast(Callable[[Any], int], np.int64)
"""`int` for compiled code, where `int` itself would leave a 32-bit integer as it is."""


def kernel(function: Function) -> Function:
    """Compile with exact arithmetic, without the GIL, cached on disk."""
    return _compiled(function)


def vector_kernel(function: Function) -> Function:
    """Like `kernel`, but sums may be reordered so that they vectorise."""
    return _compiled(function, fastmath=_REORDER)


def inline(function: Function) -> Function:
    """A small helper that is pasted into its callers, which saves counting array references."""
    return cast(Function, numba.njit(function, inline="always", error_model="numpy"))


def _compiled(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(function, nogil=True, error_model="numpy", **options)
    try:
        dispatcher._cache = _QuickCache(function)
    except RuntimeError:
        _warn_of_no_cache()
    return cast(Function, dispatcher)


class _QuickCache(FunctionCache):
    """numba's own readies the whole compiler before it loads finished code, which takes 0.4 s."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


@cache
def _warn_of_no_cache() -> None:
    log.warning("compiled code cannot be kept; set NUMBA_CACHE_DIR to a folder that can be written")


@kernel
def mix_hash(key: int, value: int) -> int:
    """Fold `value` into a 64-bit hash, so that each of its bits stirs all of the result."""
    bits = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(value)
    for _ in range(2):
        bits = (bits ^ bits >> np.uint64(32)) * np.uint64(0xD6E8FEB86659FD93)
    return widen(bits ^ bits >> np.uint64(32))
