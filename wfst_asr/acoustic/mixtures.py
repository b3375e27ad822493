"""A bank of Gaussian mixtures with diagonal covariances."""

import heapq
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from wfst_asr.acoustic.scorer import Occupancy, Statistics
from wfst_asr.io.archive import Arrays
from wfst_asr.io.checks import check_array, check_floats
from wfst_asr.io.errors import require
from wfst_asr.runtime.jit import vector_kernel

_FLOOR = 0.01  # of the global variance
_SPARSE_COUNT = 20  # a component with fewer frames gets a higher floor, and none is split below it
_BLOCK = 1 << 18  # component scores computed at a time, to stay in cache


@dataclass(frozen=True, eq=False)
class Mixtures:
    """Mixture m owns components `offsets[m]:offsets[m + 1]`.

    The stored variances are the plain estimates, floored only when used, so that the counts,
    means and variances are exactly the statistics they came from.
    """

    offsets: np.ndarray
    weights: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    counts: np.ndarray
    global_variance: np.ndarray

    @classmethod
    def flat(cls, num_mixtures: int, mean: np.ndarray, variance: np.ndarray) -> Self:
        """Every mixture is the one Gaussian of the whole corpus."""
        variance = np.maximum(np.asarray(variance, np.float64), 1e-6)
        means, variances = (np.tile(x, (num_mixtures, 1)).astype(float) for x in (mean, variance))
        ones = np.ones(num_mixtures)
        return cls(np.arange(num_mixtures + 1), ones, means, variances, 0 * ones, variance)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def dim(self) -> int:
        return self.means.shape[1]

    @cached_property
    def owner(self) -> np.ndarray:
        """The mixture of each component."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    @property
    def state_counts(self) -> np.ndarray:
        return np.add.reduceat(self.counts, self.offsets[:-1])

    @cached_property
    def precisions(self) -> np.ndarray:
        share = np.maximum(_FLOOR, 0.5 * (1 - self.counts / _SPARSE_COUNT))
        return 1 / np.maximum(self.variances, share[:, None] * self.global_variance)

    @cached_property
    def _linear(self) -> np.ndarray:
        """A component's weighted log density is its row times [x, x², 1]."""
        scaled = self.means * self.precisions
        norm = np.log(self.precisions / (2 * np.pi)) - self.means * scaled
        constant = np.log(np.maximum(self.weights, 1e-30)) + 0.5 * norm.sum(axis=1)
        return np.hstack([scaled, -0.5 * self.precisions, constant[:, None]])

    @cached_property
    def _linear32(self) -> np.ndarray:
        return self._linear.astype(np.float32)

    def score(self, features: np.ndarray, mixtures: np.ndarray | None = None) -> np.ndarray:
        """Float32 log densities, frames by mixtures (only `mixtures`, if given)."""
        linear, offsets = self._linear32, self.offsets
        if mixtures is not None:
            offsets, components = self._components(mixtures)
            linear = linear[components]
        x = np.asarray(features, np.float32)
        moments = np.hstack([x, x * x, np.ones((len(x), 1), np.float32)])
        scores = np.empty((len(x), len(offsets) - 1), np.float32)
        step = max(128, _BLOCK // max(1, len(linear)))
        for start in range(0, len(x), step):
            block = linear @ moments[start : start + step].T
            scores[start : start + step] = _log_sum_rows(block, offsets).T
        return scores

    def new_statistics(self) -> Statistics:
        zeros = np.zeros(self.means.shape)
        return {"count": np.zeros(len(zeros)), "sum": zeros, "square": zeros.copy()}

    def statistics(self) -> Statistics:
        """The statistics that `reestimate` turns into these mixtures."""
        counts = self.counts[:, None]
        square = counts * (self.variances + self.means**2)
        return {"count": self.counts.copy(), "sum": counts * self.means, "square": square}

    def accumulate(self, stats: Statistics, features: np.ndarray, occupancy: Occupancy) -> None:
        """Here `occupancy.emission` holds mixture numbers."""
        self.accumulate_shares(stats, features, self.responsibilities(features, occupancy))

    def accumulate_shares(self, stats: Statistics, features: np.ndarray, shares: Occupancy) -> None:
        _add_moments(_double(features), *shares, stats["count"], stats["sum"], stats["square"])

    def responsibilities(self, features: np.ndarray, occupancy: Occupancy) -> Occupancy:
        """Share each frame's weight among the components of its mixture."""
        frame, mixture = (np.asarray(column, np.int64) for column in occupancy[:2])
        weight = np.asarray(occupancy.weight, np.float64)
        shares = _share(_double(features), frame, mixture, weight, self._linear, self.offsets)
        return Occupancy(*shares)

    def reestimate(self, stats: Statistics) -> Self:
        """Components and mixtures that saw no frames stay as they are."""
        counts = stats["count"]
        seen = (counts > 0)[:, None]
        divisor = np.where(seen, counts[:, None], 1)
        means = np.where(seen, stats["sum"] / divisor, self.means)
        variances = np.where(seen, stats["square"] / divisor - means**2, self.variances)
        totals = np.add.reduceat(counts, self.offsets[:-1])[self.owner]
        weights = np.where(totals > 0, counts / np.where(totals > 0, totals, 1), self.weights)
        return replace(self, weights=weights, means=means, variances=variances, counts=counts)

    def split(self, total: int) -> Self:
        """Grow towards `total` components by splitting each mixture's heaviest."""
        rng = np.random.default_rng(len(self.weights))
        sizes = self._allot(total)
        offsets = np.concatenate([[0], np.cumsum(sizes)])
        owner = np.repeat(np.arange(len(self)), sizes)
        have = np.diff(self.offsets)
        place = np.arange(offsets[-1]) - offsets[owner]
        origin = self.offsets[owner] + np.minimum(place, have[owner] - 1)
        weights, means, counts = self.weights[origin], self.means[origin], self.counts[origin]
        for new in np.flatnonzero(place >= have[owner]):
            first = offsets[owner[new]]
            old = first + np.argmax(weights[first:new])
            origin[new] = origin[old]
            nudge = 0.1 * rng.standard_normal(self.dim) / np.sqrt(self.precisions[origin[old]])
            means[new], means[old] = means[old] + nudge, means[old] - nudge
            weights[new] = weights[old] = weights[old] / 2
            counts[new] = counts[old] = counts[old] / 2
        variances = self.variances[origin]
        return type(self)(offsets, weights, means, variances, counts, self.global_variance)

    def select(self, mixtures: np.ndarray) -> Self:
        """A bank of copies of the given mixtures."""
        offsets, rows = self._components(mixtures)
        columns = (self.weights, self.means, self.variances, self.counts)
        weights, means, variances, counts = (column[rows] for column in columns)
        return type(self)(offsets, weights, means, variances, counts, self.global_variance)

    def check(self, count: int, dim: int) -> None:
        offsets, size = self.offsets, len(self.weights)
        check_array(offsets, "mixtures", "i", count + 1)
        is_in_order = offsets[0] == 0 and offsets[-1] == size and (offsets[:-1] < offsets[1:]).all()
        require(is_in_order, "its mixtures' components are out of range")
        check_floats(self.weights, "weights", size)
        check_floats(self.counts, "counts", size)
        check_floats(self.means, "means", size, dim)
        check_floats(self.variances, "variances", size, dim)
        check_floats(self.global_variance, "variances", dim)

    def to_arrays(self) -> Arrays:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        offsets, *rest = (arrays[field.name] for field in fields(cls))
        return cls(offsets.astype(np.int64), *(array.astype(np.float64) for array in rest))

    def _components(self, mixtures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sizes = self.offsets[1:][mixtures] - self.offsets[mixtures]
        offsets = np.concatenate([[0], np.cumsum(sizes)])
        shift = np.repeat(self.offsets[mixtures] - offsets[:-1], sizes)
        return offsets, np.arange(offsets[-1]) + shift

    def _allot(self, total: int) -> np.ndarray:
        """Sizes follow the fourth root of the counts, so that silence does not take them all."""
        sizes, counts = np.diff(self.offsets), self.state_counts
        claims = [(-(counts[m] ** 0.25) / sizes[m], m) for m in range(len(self))]
        heapq.heapify(claims)
        spare = total - sizes.sum()
        while spare > 0 and claims:
            _, m = heapq.heappop(claims)
            if counts[m] >= _SPARSE_COUNT * (sizes[m] + 1):
                sizes[m] += 1
                spare -= 1
                heapq.heappush(claims, (-(counts[m] ** 0.25) / sizes[m], m))
        return sizes


def _double(features: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(features, np.float64)


def _log_sum_rows(block: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    if len(block) == len(offsets) - 1:
        return block
    peaks = _subtract_peaks(block, offsets)
    np.exp(block, out=block)  # numpy's exp is vectorised; numba's is not
    return peaks + np.log(_sum_rows(block, offsets))


@vector_kernel
def _subtract_peaks(block: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    peaks = np.full((len(offsets) - 1, block.shape[1]), -np.inf, np.float32)
    for m in range(len(peaks)):
        peak = peaks[m]
        for row in block[offsets[m] : offsets[m + 1]]:
            for t in range(len(peak)):
                peak[t] = max(peak[t], row[t])
        for row in block[offsets[m] : offsets[m + 1]]:
            for t in range(len(peak)):
                row[t] = max(row[t] - peak[t], np.float32(-60))  # denormal numbers are slow
    return peaks


@vector_kernel
def _sum_rows(block: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(offsets) - 1, block.shape[1]), np.float32)
    for m in range(len(sums)):
        total = sums[m]
        for row in block[offsets[m] : offsets[m + 1]]:
            for t in range(len(total)):
                total[t] += row[t]
    return sums


@vector_kernel
def _share(
    features: np.ndarray,
    frames: np.ndarray,
    mixtures: np.ndarray,
    weights: np.ndarray,
    linear: np.ndarray,
    offsets: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    size, dim = 0, features.shape[1]
    for m in mixtures:
        size += offsets[m + 1] - offsets[m]
    frame, component, share = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    moments = np.ones(2 * dim + 1)
    end = 0
    for i in range(len(frames)):
        for d in range(dim):
            moments[d] = features[frames[i], d]
            moments[dim + d] = moments[d] * moments[d]
        start, peak = end, -np.inf
        for c in range(offsets[mixtures[i]], offsets[mixtures[i] + 1]):
            log_density = 0.0
            for d in range(len(moments)):
                log_density += linear[c, d] * moments[d]
            frame[end], component[end], share[end] = frames[i], c, log_density
            peak = max(peak, log_density)
            end += 1
        total = 0.0
        for k in range(start, end):
            share[k] = np.exp(share[k] - peak) if share[k] > peak - 25 else 0.0
            total += share[k]
        for k in range(start, end):
            share[k] *= weights[i] / total
    return frame, component, share


@vector_kernel
def _add_moments(
    features: np.ndarray,
    frames: np.ndarray,
    components: np.ndarray,
    shares: np.ndarray,
    count: np.ndarray,
    total: np.ndarray,
    square: np.ndarray,
) -> None:
    for i in range(len(frames)):
        share, c, t = shares[i], components[i], frames[i]
        if share > 0:
            count[c] += share
            for d in range(features.shape[1]):
                total[c, d] += share * features[t, d]
                square[c, d] += share * features[t, d] * features[t, d]
