"""The GMM scorer: one mixture for each emission id."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.scorer import MAX_REACH, Occupancy, Scorer, Statistics
from wfst_asr.acoustic.transforms import Projection, apply_affine, estimate_fmllr
from wfst_asr.features.config import FeatureConfig
from wfst_asr.io.archive import Arrays, Settings, nest, unnest
from wfst_asr.io.checks import check_array, check_floats, check_indices, check_range
from wfst_asr.io.errors import require


@dataclass(frozen=True, eq=False)
class GmmScorer(Scorer):
    """`projection` is LDA with MLLT. `canonical` holds the speaker-adaptively trained mixtures,
    which score features after a speaker's transform: see `adapted`."""

    kind: ClassVar[str] = "gmm"
    has_counts = True
    reject_threshold = 19.0
    mixtures: Mixtures
    projection: Projection | None = None
    canonical: Mixtures | None = None

    @property
    def num_emissions(self) -> int:
        return len(self.mixtures)

    @property
    def context(self) -> tuple[int, int]:
        offsets = self.projection.offsets if self.projection else np.zeros(1)
        return -int(offsets.min()), int(offsets.max())

    @property
    def adapts(self) -> bool:
        return self.canonical is not None

    def project(self, features: np.ndarray) -> np.ndarray:
        return self.projection(features) if self.projection else features

    def score(self, features: np.ndarray, emissions: np.ndarray | None = None) -> np.ndarray:
        return self.mixtures.score(self.project(features), emissions)

    def new_statistics(self) -> Statistics:
        return self.mixtures.new_statistics()

    def accumulate(self, stats: Statistics, features: np.ndarray, occupancy: Occupancy) -> None:
        self.mixtures.accumulate(stats, self.project(features), occupancy)

    def reestimate(self, stats: Statistics) -> Self:
        return replace(self, mixtures=self.mixtures.reestimate(stats))

    @property
    def size(self) -> int:
        return len(self.mixtures.weights)

    def split(self, total: int) -> Self:
        return replace(self, mixtures=self.mixtures.split(total))

    def adapted(self, speech: Iterable[tuple[np.ndarray, Occupancy]]) -> "GmmScorer":
        """The scorer for one speaker, given features and their first-pass alignment."""
        if self.canonical is None or self.projection is None:
            return self
        projected = [(self.projection(features), occupancy) for features, occupancy in speech]
        transform = estimate_fmllr(self.canonical, projected, self.mixtures)
        if transform is None:
            return self
        refined = [(apply_affine(transform, x), occupancy) for x, occupancy in projected]
        again = estimate_fmllr(self.canonical, refined)
        projection = self.projection.then(transform)
        return GmmScorer(self.canonical, projection if again is None else projection.then(again))

    def structure(self) -> dict[str, list]:
        arrays = self.projection.to_arrays().values() if self.projection else ()
        return {"feature transforms (LDA, MLLT)": [array.tolist() for array in arrays]}

    def check(self, features: FeatureConfig, phones: int) -> None:
        dim = features.dim
        if (projection := self.projection) is not None:
            check_indices(projection.columns, "projected columns", dim, None)
            check_array(projection.offsets, "spliced frames", "i", None)
            check_range(projection.offsets, "spliced frames", -MAX_REACH, MAX_REACH)
            spliced = len(projection.columns) * len(projection.offsets)
            require(spliced, "its projection reads nothing")
            check_floats(projection.matrix, "projection's weights", None, spliced + 1)
            dim = len(projection.matrix)
        for mixtures in (self.mixtures, self.canonical):
            if mixtures is not None:
                mixtures.check(len(self.mixtures), dim)

    def describe(self) -> dict[str, str]:
        stages = {"LDA with MLLT": self.projection, "speaker adaptation": self.canonical}
        transforms = ", ".join(name for name, part in stages.items() if part is not None)
        return {"Gaussians": f"{self.size:,}", "transforms": transforms or "none"}

    def to_stored(self) -> tuple[Settings, Arrays]:
        parts = {name: getattr(self, name) for name in ("mixtures", "projection", "canonical")}
        arrays: Arrays = {}
        for name, part in parts.items():
            if part is not None:
                arrays |= nest(name, part.to_arrays())
        return {}, arrays

    @classmethod
    def from_stored(cls, settings: Settings, arrays: Arrays) -> Self:
        projection, canonical = unnest("projection", arrays), unnest("canonical", arrays)
        return cls(
            Mixtures.from_arrays(unnest("mixtures", arrays)),
            Projection(**projection) if projection else None,
            Mixtures.from_arrays(canonical) if canonical else None,
        )
