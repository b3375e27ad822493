"""Vector quantisation with codebooks grown by the Linde-Buzo-Gray algorithm."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wfst_asr.io.errors import require

_MOST_ITERATIONS = 20
_TOLERANCE = 2e-3  # of the distortion
_NUDGE = 0.1  # of a cell's spread


@dataclass(frozen=True, eq=False)
class Codebook:
    """Quantises some `columns` of the features, each multiplied by its `scale`."""

    columns: np.ndarray
    scale: np.ndarray
    codewords: np.ndarray

    @classmethod
    def train(cls, features: np.ndarray, columns: np.ndarray, size: int) -> Self:
        vectors = features[:, columns].astype(np.float64)
        require(len(vectors) >= size, f"{len(vectors)} frames are too few for {size} codewords")
        scale = 1 / np.maximum(vectors.std(axis=0), 1e-6)
        return cls(columns, scale, lbg(vectors * scale, size))

    def quantise(self, features: np.ndarray) -> np.ndarray:
        return nearest(features[:, self.columns] * self.scale, self.codewords)


def nearest(vectors: np.ndarray, codewords: np.ndarray) -> np.ndarray:
    """The index of the codeword closest to each vector."""
    closeness = vectors @ codewords.T
    closeness -= 0.5 * np.square(codewords).sum(axis=1)
    return closeness.argmax(axis=1)


def lbg(vectors: np.ndarray, size: int) -> np.ndarray:
    """From one centroid, split and refine by k-means until there are `size` codewords."""
    require(size >= 1, "a codebook needs at least one codeword")
    random = np.random.default_rng(0)
    codewords = vectors.mean(axis=0, keepdims=True)
    while True:
        codewords, distortion, spread = _refine(vectors, codewords)
        if len(codewords) == size:
            return codewords
        # Where the size is not a power of two, the last round splits only the worst cells.
        worst = np.argsort(-distortion, kind="stable")[: size - len(codewords)]
        nudge = _NUDGE * spread[worst] * random.normal(size=spread[worst].shape)
        codewords = np.vstack([codewords, codewords[worst] + nudge])
        codewords[worst] -= nudge


def _refine(vectors: np.ndarray, codewords: np.ndarray) -> tuple[np.ndarray, ...]:
    """K-means. Returns the codewords, each cell's distortion and its spread by dimension."""
    size, previous = len(codewords), np.inf
    for _ in range(_MOST_ITERATIONS):
        cells = np.concatenate(
            [nearest(vectors[i : i + 1024], codewords) for i in range(0, len(vectors), 1024)]
        )
        counts = np.bincount(cells, minlength=size)[:, None]
        codewords = _sums(vectors, cells, size) / np.maximum(counts, 1)
        errors = np.square(vectors - codewords[cells])
        empty = np.flatnonzero(counts == 0)
        if len(empty):  # move them to the vectors that are served worst
            codewords[empty] = vectors[np.resize(np.argsort(-errors.sum(axis=1)), len(empty))]
        elif errors.sum() >= (1 - _TOLERANCE) * previous:
            break
        previous = errors.sum()
    squares = _sums(errors, cells, size)
    return codewords, squares.sum(axis=1), np.sqrt(squares / np.maximum(counts, 1))


def _sums(vectors: np.ndarray, cells: np.ndarray, size: int) -> np.ndarray:
    return np.column_stack([np.bincount(cells, column, size) for column in vectors.T])
