"""Discrete HMM outputs: each state has a distribution over the codewords of each codebook."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from wfst_asr.acoustic.scorer import Occupancy, Scorer, Statistics
from wfst_asr.acoustic.vq import Codebook
from wfst_asr.features.config import FeatureConfig
from wfst_asr.io.archive import Arrays, Settings, nest, unnest

PRIOR_FRAMES = 10.0
"""How many frames' worth of the average state each state is smoothed with."""


@dataclass(frozen=True, eq=False)
class DiscreteScorer(Scorer):
    """The codebooks count as independent, so their log probabilities add.

    `counts` is emissions by codebooks by codewords. It is the whole model: probabilities are
    derived from it, which keeps smoothing out of the way of merging.
    """

    kind: ClassVar[str] = "discrete"
    context, has_counts = (0, 0), True

    codebooks: tuple[Codebook, ...]
    counts: np.ndarray
    prior_frames: float = PRIOR_FRAMES

    @classmethod
    def flat(cls, codebooks: tuple[Codebook, ...], num_emissions: int) -> Self:
        shape = num_emissions, len(codebooks), len(codebooks[0].codewords)
        return cls(codebooks, np.zeros(shape))

    @property
    def num_emissions(self) -> int:
        return len(self.counts)

    @cached_property
    def probabilities(self) -> np.ndarray:
        """Each state merged with the average of all states, weighted by their counts."""
        overall = self.counts.sum(axis=0) + 1
        overall /= overall.sum(axis=1, keepdims=True)
        smoothed = self.counts + max(self.prior_frames, 1e-10) * overall
        return smoothed / smoothed.sum(axis=2, keepdims=True)

    @cached_property
    def _tables(self) -> np.ndarray:
        """Log probabilities, with the emissions of one codeword side by side."""
        return np.ascontiguousarray(np.log(self.probabilities).transpose(1, 2, 0), np.float32)

    def score(self, features: np.ndarray, emissions: np.ndarray | None = None) -> np.ndarray:
        tables = self._tables if emissions is None else self._tables[:, :, emissions]
        scores = np.zeros((len(features), tables.shape[2]), np.float32)
        for codebook, table in zip(self.codebooks, tables, strict=True):
            scores += table[codebook.quantise(features)]
        return scores

    def new_statistics(self) -> Statistics:
        return {"counts": np.zeros(self.counts.shape)}

    def accumulate(self, stats: Statistics, features: np.ndarray, occupancy: Occupancy) -> None:
        weight = occupancy.weight.astype(np.float64)
        for i, codebook in enumerate(self.codebooks):
            symbols = codebook.quantise(features)[occupancy.frame]
            np.add.at(stats["counts"][:, i], (occupancy.emission, symbols), weight)

    def reestimate(self, stats: Statistics) -> Self:
        return replace(self, counts=stats["counts"].copy())

    def structure(self) -> dict[str, list]:
        arrays = self.to_stored()[1]
        return {"codebooks": [array.tolist() for name, array in arrays.items() if name != "counts"]}

    def to_stored(self) -> tuple[Settings, Arrays]:
        arrays = {"counts": self.counts}
        for i, codebook in enumerate(self.codebooks):
            arrays |= nest(f"codebook{i}", asdict(codebook))
        return {"prior_frames": self.prior_frames}, arrays

    @classmethod
    def from_stored(cls, settings: Settings, arrays: Arrays) -> Self:
        counts = arrays["counts"]
        codebooks = (Codebook(**unnest(f"codebook{i}", arrays)) for i in range(counts.shape[1]))
        return cls(tuple(codebooks), counts, settings["prior_frames"])


def codebook_columns(config: FeatureConfig) -> list[np.ndarray]:
    """One codebook for each order of deltas, one for energy with its deltas, one for pitch."""
    columns = np.arange(config.dim)
    spectrum = columns[config.streams["spectrum"]].reshape(-1, config.static_dim)
    has_energy = config.kind != "fbank"
    groups = [*spectrum[:, 1:], spectrum[:, 0]] if has_energy else [*spectrum]
    return [group for group in (*groups, columns[spectrum.size :]) if len(group)]
