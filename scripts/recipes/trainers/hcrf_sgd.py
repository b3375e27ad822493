"""Averaged stochastic gradient ascent on an HCRF's conditional likelihood."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wfst_asr.io.errors import require
from wfst_asr.tone.hcrf import Classes, Hcrf, Segments, accumulate
from wfst_asr.tone.threads import add_up, share

from .hcrf_shortlist import Inventory, shortlist, with_labels


@dataclass(frozen=True)
class SgdConfig:
    """`prior_variance` is that of a zero-mean Gaussian on every parameter; infinite for none.

    The partition function sums over the `competitors` classes that the current weights rank
    best, less those whose log posterior is `beam` below the best.
    """

    epochs: int = 2
    rate: float = 0.04
    prior_variance: float = np.inf
    batch: int = 32
    competitors: int = 20
    beam: float = 6.0

    def __post_init__(self) -> None:
        require(min(self.epochs, self.batch, self.competitors) > 0, "counts must be positive")
        require(min(self.rate, self.prior_variance, self.beam) > 0, "scales must be positive")


def train_hcrf(
    start: Hcrf, inventory: Inventory, segments: Segments, config: SgdConfig, jobs: int = 1
) -> Iterator[Hcrf]:
    """After each epoch, yield the average of the parameters that it passed through."""
    model = Hcrf(*(part.copy() for part in start))
    count = len(segments.labels)
    # Squares are far larger than first moments; each feature's step is scaled to make up for it.
    power = np.mean(segments.features[:: max(1, count // 2000)] ** 2, axis=0)
    rates = (config.rate / np.maximum(power, 1.0), config.rate)

    def slope_of(rows: np.ndarray) -> Hcrf:
        batch = segments.select(rows)
        rivals = shortlist(model, inventory, batch, config.competitors, config.beam)
        return gradient(model, inventory.classes, batch, with_labels(rivals, batch.labels))[1]

    random = np.random.default_rng(0)
    for _ in range(config.epochs):
        batches = np.array_split(random.permutation(count), -(-count // config.batch))
        total = model.zeros()
        for rows in batches:
            slopes = add_up(share(slope_of, rows, jobs))
            pull = len(rows) / count / config.prior_variance
            for part, slope, rate, summed in zip(model, slopes, rates, total, strict=True):
                slope *= rate
                if pull:
                    part *= 1 - rate * pull
                part += slope
                summed += part
        yield Hcrf(*(part / len(batches) for part in total))


def gradient(
    model: Hcrf, classes: Classes, segments: Segments, candidates: np.ndarray
) -> tuple[float, Hcrf]:
    """The conditional log-likelihood and its gradient. The candidates must hold the labels."""
    slope = model.zeros()
    scores = accumulate(model, classes, segments, candidates, slope, classes.scale, -classes.scale)
    right = scores[candidates == segments.labels[:, None]]
    return float(np.sum(right - np.logaddexp.reduce(scores, axis=1))), slope
