"""The compact form of an n-gram trie: about three bytes an n-gram, and quick to load."""

import zlib
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from wfst_asr.io import archive
from wfst_asr.io.checks import check_number, check_range, parsing
from wfst_asr.io.compressed import check_expansion, inflate, most_bytes
from wfst_asr.io.errors import require

KIND, VERSION = "language model", 1
COST_STEP = 1 / 16
"""Costs are rounded to a multiple of this, so each is off by at most half of it."""

_BYTES_PER_NGRAM = 16  # in memory
_MOST_COST = 1e5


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
    with parsing(KIND, source):
        bounds, step = settings["bounds"], settings["step"]
        for low, high in pairwise(bounds):
            check_number(high, "count of n-grams", low, 2**31 - 2, whole=True)
        check_number(step, "step of costs", 0, 1)
        check_expansion(len(data), _BYTES_PER_NGRAM * bounds[-1], source)
        text = inflate(arrays["symbols"].data, most_bytes(len(data)))
        symbols = text.decode().split("\n", bounds[2])
        children, gaps, costs, backoffs = (
            _join_bytes(archive.unnest(name, arrays), bounds[-1])
            for name in ("children", "gaps", "costs", "backoffs")
        )
        sizes = (0, 1, len(symbols) + 1, len(children), len(backoffs), len(costs), len(gaps) + 1)
        if sizes != (*bounds[:3], bounds[-2], bounds[-2], bounds[-1], bounds[-1]):
            raise ValueError("the columns differ in length")
        require(children.min() >= 0 and children.sum() == len(gaps), "its n-grams are miscounted")
        keys = _keys(children, gaps, len(symbols))
        _check_keys(keys, bounds, len(symbols))
        for codes in (costs, backoffs):
            check_range(codes, "costs", 0, 2 * _MOST_COST / step)
    padded = np.pad(_restore(backoffs, step), (0, len(keys) - len(backoffs)))
    return symbols, bounds, keys, _restore(costs, step), padded


def _check_keys(keys: np.ndarray, bounds: list[int], num_symbols: int) -> None:
    """Every table that compiled code indexes is made from the keys."""
    require((keys[:-1] < keys[1:]).all(), "its n-grams are out of order")
    for shorter, start, end in zip(bounds, bounds[1:], bounds[2:], strict=False):
        if start < end:
            parents = keys[[start, end - 1]] // num_symbols
            check_range(parents, "n-grams' histories", shorter, start)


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


def _join_bytes(arrays: archive.Arrays, most: int) -> np.ndarray:
    present = (index for index in range(4) if str(index) in arrays)
    planes = {i: np.frombuffer(inflate(arrays[str(i)].data, most), np.uint8) for i in present}
    values = np.zeros((len(planes[0]), 4), np.uint8)
    for index, plane in planes.items():
        values[:, index] = plane
    return values.view("<i4").reshape(-1)


def _deflate(data: bytes) -> np.ndarray:
    # These columns hold runs but few longer repeats, so searching for repeats only does harm.
    compressor = zlib.compressobj(strategy=zlib.Z_RLE, memLevel=9)
    return np.frombuffer(compressor.compress(data) + compressor.flush(), np.uint8)
