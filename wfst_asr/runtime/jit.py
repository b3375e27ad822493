"""How the hot loops are compiled."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable)

# Everything in fast-math except "no infinities" and "no NaNs": infinite costs are ordinary here.
_REORDER = {"reassoc", "contract", "arcp", "nsz", "afn"}
_NO_CACHE = "compiled code cannot be kept; set NUMBA_CACHE_DIR to a writable folder that has room"

widen = cast(Callable[[Any], int], np.int64)
"""`int` for compiled code, where `int` itself would leave a 32-bit integer as it is."""


def kernel(function: Function) -> Function:
    """Compile with exact arithmetic, without the GIL, cached on disk."""
    return _compiled(function)


def vector_kernel(function: Function) -> Function:
    """Like `kernel`, but sums may be reordered so that they vectorise."""
    return _compiled(function, fastmath=_REORDER)


def inner_kernel(function: Function) -> Function:
    """A kernel that only other kernels call. They cache it, and it needs no way in from Python."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(function, error_model="numpy", **options))


def inline(function: Function) -> Function:
    """A small helper that is pasted into its callers, which saves counting array references."""
    return cast(Function, numba.njit(function, inline="always", error_model="numpy"))


@intrinsic
def _prefetch(typing: Any, array: Any, index: Any) -> tuple[Any, Callable]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        place = context.cast(builder, arguments[1], index, numba.int64)
        address = builder.bitcast(builder.gep(data, [place]), ir.IntType(8).as_pointer())
        flags = [ir.IntType(32)(flag) for flag in (0, 3, 1)]  # to read, to keep, and data
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in (address, *flags)])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, *flags])

    return numba.void(array, index), generate


prefetch = cast(Callable[[np.ndarray, int], None], _prefetch)
"""In compiled code, start fetching an array's item into the cache. Any index is safe."""


def _compiled(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(
        function, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options
    )
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        _warn(_NO_CACHE)
    else:
        with suppress(AttributeError):
            _improve(dispatcher._cache)  # noqa: SLF001
    return cast(Function, dispatcher)


def _improve(kept: Any) -> None:
    """Makes numba's cache load quickly, and outlive damaged files and a full disk.

    numba readies the whole compiler before it loads finished code, which takes 0.4 s. The short
    cut uses numba's internals. If they have changed, its own way is taken.
    """
    load_slowly, save_or_fail = kept.load_overload, kept.save_overload

    def load(*arguments: Any, **named: Any) -> Any:
        try:
            from numba.core.runtime import rtsys

            signature, context = arguments
            rtsys.initialize(context)
            return kept._load_overload(signature, context)  # noqa: SLF001
        except Exception as error:
            log.debug("compiled code is loaded the slow way: %r", error)
        try:
            return load_slowly(*arguments, **named)
        except Exception:  # Unpickling damaged bytes may raise anything.
            _warn(f"compiled code in {kept.cache_path} is damaged, and is compiled again")
            with suppress(OSError):
                kept.flush()
            return None

    def save(*arguments: Any, **named: Any) -> None:
        try:
            save_or_fail(*arguments, **named)
        except Exception:
            _warn(_NO_CACHE)

    kept.load_overload, kept.save_overload = load, save


@cache
def _warn(message: str) -> None:
    log.warning(message)


@numba.njit(error_model="numpy", no_cfunc_wrapper=True)  # Its callers cache it.
def mix_hash(key: int, value: int) -> int:
    """Fold `value` into a 64-bit hash, so that each of its bits stirs all of the result."""
    bits = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(value)
    for _ in range(2):
        bits = (bits ^ bits >> np.uint64(32)) * np.uint64(0xD6E8FEB86659FD93)
    return widen(bits ^ bits >> np.uint64(32))
