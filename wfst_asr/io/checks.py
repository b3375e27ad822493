"""Checks on what a stored file holds. Compiled code trusts its indices, and a checksum only shows
that a file is as it was written."""

import graphlib
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.io.errors import InputError

# What building an object from the wrong settings or arrays raises.
_MALFORMED = (
    *(ArithmeticError, AttributeError, EOFError, LookupError, RuntimeError, StopIteration),
    *(TypeError, ValueError, zipfile.BadZipFile, zlib.error),
)
_QUICK_ROUNDS = 64

MAX_COST = 1e4
"""No stored cost or scale is larger."""


@contextmanager
def parsing(kind: str, source: str | Path) -> Iterator[None]:
    """Whatever goes wrong inside is the fault of the file `source`."""
    try:
        yield
    except InputError as error:
        if error.path is not None:
            raise
        raise InputError(f"is a damaged {kind}: {error.message}", source) from error
    except _MALFORMED as error:
        raise InputError(f"is damaged, or is not a wfst-asr {kind}", source) from error


def check_array(array: np.ndarray, name: str, kinds: str, *shape: int | None) -> None:
    """`kinds` are numpy's letters, such as "f" or "iu". None in `shape` is any length."""
    fits = array.ndim == len(shape) and all(
        wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
    )
    if not fits or array.dtype.kind not in kinds:
        raise InputError(f"its {name} have the wrong shape or type")


def check_floats(array: np.ndarray, name: str, *shape: int | None) -> None:
    check_array(array, name, "f", *shape)
    if array.itemsize <= 2:
        raise InputError(f"its {name} have a type that compiled code cannot read")


def check_range(array: np.ndarray, name: str, low: float, end: float) -> None:
    """Every value is at least `low` and below `end`, so none is NaN."""
    if array.size and not (low <= array.min().item() and array.max().item() < end):
        raise InputError(f"its {name} are out of range")


def check_indices(array: np.ndarray, name: str, end: int, *shape: int | None) -> None:
    check_array(array, name, "iu", *shape)
    if array.dtype.kind == "i" and end <= np.iinfo(array.dtype).max:
        array = array.view(f"u{array.itemsize}")  # One pass then finds negative values too.
    elif array.dtype.kind == "i":
        check_range(array, name, 0, end)
    if array.size and array.max().item() >= end:
        raise InputError(f"its {name} are out of range")


def check_texts(texts: Any, name: str) -> None:
    if not isinstance(texts, list | tuple) or set(map(type, texts)) - {str}:
        raise InputError(f"its {name} are not a list of strings")


def check_number(value: Any, name: str, low: float, high: float, whole: bool = False) -> None:
    if not (isinstance(value, int if whole else int | float) and low <= value <= high):
        raise InputError(f"its {name} is out of range")


def has_cycle(source: np.ndarray, target: np.ndarray, nodes: int) -> bool:
    """Arcs into dead ends are dropped until none is left. Real files take a few rounds."""
    for _ in range(_QUICK_ROUNDS):
        if not len(source):
            return False
        goes_on = np.zeros(nodes, bool)
        goes_on[source] = True
        kept = goes_on[target]
        if kept.all():
            return True
        source, target = source[kept], target[kept]
    sorter: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
    for before, after in zip(source.tolist(), target.tolist(), strict=True):
        sorter.add(after, before)
    try:
        sorter.prepare()
    except graphlib.CycleError:
        return True
    return False
