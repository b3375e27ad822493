"""The compact form of an n-gram trie: about three bytes an n-gram, and quick to load."""

import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from wfst_asr.io import archive
from wfst_asr.io.errors import InputError

KIND, VERSION = "language model", 1
COST_STEP = 1 / 16
"""Costs are rounded to a multiple of this, so each is off by at most half of it."""


def is_compact(head: bytes) -> bool:
    """Whether a file that starts with `head` is an archive, rather than text or gzip."""
    return head[4:10] == b'\0\0\0\0{"'


def encode(
    symbols: Sequence[str],
    bounds: Sequence[int],
    keys: np.ndarray,
    costs: np.ndarray,
    backoffs: np.ndarray,
) -> bytes:
    histories = bounds[-2]
    parent, word = np.divmod(keys[1:], len(symbols))
    is_eldest = np.diff(parent, prepend=-1) != 0
    columns = {
        "children": np.bincount(parent, minlength=histories),
        "gaps": np.where(is_eldest, word, np.diff(word, prepend=0)),
        "costs": _quantise(costs),
        "backoffs": _quantise(backoffs[:histories]),
    }
    arrays = {"symbols": _deflate("\n".join(symbols).encode())}
    for name, values in columns.items():
        arrays |= archive.nest(name, _split_bytes(values))
    return archive.pack(KIND, VERSION, {"bounds": list(bounds), "step": COST_STEP}, arrays)


def decode(
    data: bytes, source: str | Path
) -> tuple[list[str], list[int], np.ndarray, np.ndarray, np.ndarray]:
    """The arguments of `encode`."""
    settings, arrays = archive.unpack(data, KIND, VERSION, source)
    try:
        bounds, step = settings["bounds"], float(settings["step"])
        symbols = zlib.decompress(arrays["symbols"].data).decode().split("\n")
        children, gaps, costs, backoffs = (
            _join_bytes(archive.unnest(name, arrays))
            for name in ("children", "gaps", "costs", "backoffs")
        )
        sizes = (len(symbols) + 1, len(children), len(backoffs), len(costs), len(gaps) + 1)
        if sizes != (bounds[2], bounds[-2], bounds[-2], bounds[-1], bounds[-1]):
            raise ValueError("the columns differ in length")
        keys = _keys(children, gaps, len(symbols))
    except (KeyError, IndexError, TypeError, ValueError, zlib.error) as error:
        raise InputError(f"is damaged, or is not a wfst-asr {KIND}", source) from error
    padded = np.pad(_restore(backoffs, step), (0, len(keys) - len(backoffs)))
    return symbols, bounds, keys, _restore(costs, step), padded


def _keys(children: np.ndarray, gaps: np.ndarray, num_symbols: int) -> np.ndarray:
    """Add up the gaps between siblings, starting afresh at each parent."""
    keys = np.zeros(len(gaps) + 1, np.int64)
    np.cumsum(gaps, out=keys[1:])
    parents = np.flatnonzero(children)
    counts = children[parents].astype(np.int64)
    keys[1:] += np.repeat(parents * num_symbols - keys[np.cumsum(counts) - counts], counts)
    keys[0] = -1
    return keys


def _quantise(costs: np.ndarray) -> np.ndarray:
    """Whole steps, with the sign in the lowest bit so that the high bytes stay zero."""
    steps = np.rint(costs / COST_STEP).astype(np.int32)
    return (steps << 1) ^ (steps >> 31)


def _restore(codes: np.ndarray, step: float) -> np.ndarray:
    return ((codes >> 1) ^ -(codes & 1)).astype(np.float32) * np.float32(step)


def _split_bytes(values: np.ndarray) -> archive.Arrays:
    """Compress each byte position apart: their statistics differ widely."""
    planes = values.astype("<i4").view(np.uint8).reshape(-1, 4).T
    return {str(i): _deflate(p.tobytes()) for i, p in enumerate(planes) if i == 0 or p.any()}


def _join_bytes(arrays: archive.Arrays) -> np.ndarray:
    planes = {int(i): np.frombuffer(zlib.decompress(a.data), np.uint8) for i, a in arrays.items()}
    values = np.zeros((len(planes[0]), 4), np.uint8)
    for index, plane in planes.items():
        values[:, index] = plane
    return values.view("<i4").reshape(-1)


def _deflate(data: bytes) -> np.ndarray:
    # These columns hold runs but few longer repeats, so searching for repeats only does harm.
    compressor = zlib.compressobj(strategy=zlib.Z_RLE, memLevel=9)
    return np.frombuffer(compressor.compress(data) + compressor.flush(), np.uint8)
