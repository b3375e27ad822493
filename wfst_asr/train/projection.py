"""Estimating LDA and MLLT, which together make a model's `Projection`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.linalg

from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.scorer import Occupancy, Statistics
from wfst_asr.acoustic.transforms import Projection, maximise_rows
from wfst_asr.acoustic.units import Units
from wfst_asr.train.data import Dataset, Shard
from wfst_asr.train.em import add_statistics
from wfst_asr.train.tree import sum_by

_LDA_CONTEXT, _LDA_DIM = 4, 40
_MLLT_STRIDE = 7  # a full matrix for each dimension is costly, and few frames settle it


def estimate_lda(data: Dataset, units: Units, classes: int, alignments: Path) -> Projection:
    """The directions of spliced static features that best tell the tied states apart."""
    config = data.config
    columns = np.r_[: config.static_dim, config.streams["spectrum"].stop : config.dim]
    splicer = Projection(columns, np.arange(-_LDA_CONTEXT, _LDA_CONTEXT + 1), np.zeros(0))
    stats = add_statistics(data.map(_lda_shard, (splicer, units, classes, alignments), "LDA"))
    frames, seen = stats["count"].sum(), stats["count"] > 0
    mean = stats["sum"].sum(axis=0) / frames
    centres = stats["sum"][seen] / stats["count"][seen, None] - mean
    between = (centres.T * stats["count"][seen]) @ centres / frames
    within = stats["outer"] / frames - np.outer(mean, mean) - between
    within += np.diag(1e-4 * np.diag(within) + 1e-8)  # a delta is a sum of spliced columns
    rows = scipy.linalg.eigh(between, within)[1].T[::-1][:_LDA_DIM]
    return replace(splicer, matrix=np.column_stack([rows, -rows @ mean]))


def _lda_shard(job: tuple[Projection, Units, int, Path], shard: Shard) -> Statistics:
    splicer, units, classes, alignments = job
    spliced, states = [], []
    for _, features, alignment in shard.aligned(alignments):
        speech = alignment.word >= 0
        spliced.append(splicer.spliced(features)[speech])
        states.append(alignment.emissions(units)[speech])
    if not spliced:
        return {}
    x, state = np.vstack(spliced).astype(float), np.concatenate(states)
    count = np.bincount(state, minlength=classes)
    return {"count": count, "sum": sum_by(state, x, classes), "outer": x.T @ x}


def estimate_mllt(data: Dataset, units: Units, mixtures: Mixtures, alignments: Path) -> np.ndarray:
    """The affine transform, with no shift, under which diagonal covariances fit best."""
    stats = add_statistics(data.map(_mllt_shard, (units, mixtures, alignments), "MLLT"))
    dim = mixtures.dim
    free = np.ones((dim, dim), bool)
    rotation = maximise_rows(float(stats["count"]), 0.0 * free, stats["outer"], free, sweeps=30)
    return np.column_stack([rotation, np.zeros(dim)])


def _mllt_shard(job: tuple[Units, Mixtures, Path], shard: Shard) -> Statistics:
    units, mixtures, alignments = job
    dim, count = mixtures.dim, 0.0
    outer = np.zeros((dim, dim * dim))
    for _, features, alignment in shard.aligned(alignments):
        chosen = (alignment.word >= 0) & (np.arange(len(features)) % _MLLT_STRIDE == 0)
        sample = Occupancy.of_path(alignment.emissions(units), chosen)
        shares = mixtures.responsibilities(features, sample)
        frame, component, share = (column[shares.weight > 0.05] for column in shares)
        gap = (features[frame] - mixtures.means[component]).astype(np.float32)
        weight = (share[:, None] * mixtures.precisions[component]).astype(np.float32)
        outer += weight.T @ (gap[:, :, None] * gap[:, None, :]).reshape(len(gap), dim * dim)
        count += share.sum()
    return {"count": np.array(count), "outer": outer.reshape(dim, dim, dim)}
