"""Training discrete monophone (or whole-word) HMMs from a flat start."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from wfst_asr.acoustic.discrete import DiscreteScorer, codebook_columns
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.scorer import Occupancy, Statistics
from wfst_asr.acoustic.topology import left_to_right
from wfst_asr.acoustic.tree import Tree
from wfst_asr.acoustic.units import Units
from wfst_asr.acoustic.vq import Codebook
from wfst_asr.io.errors import require
from wfst_asr.train import em
from wfst_asr.train.data import Dataset, Shard
from wfst_asr.train.gmm import monophone_units
from wfst_asr.train.stage import Stage, run_stage, stage_folder

_FRAMES_PER_CODEWORD = 150  # sampled to train the codebooks
_EDGE_FRAMES = 10


@dataclass(frozen=True)
class DiscreteConfig:
    codewords: int = 256
    passes: int = 12

    def __post_init__(self) -> None:
        require(2 <= self.codewords <= 4096, "a codebook has from 2 to 4,096 codewords")
        require(self.passes >= 1, "there must be at least one pass")


def train_discrete(
    data: Dataset,
    config: DiscreteConfig,
    units: Units | None = None,
    init: AcousticModel | None = None,
) -> Stage:
    """Codebooks by LBG, then Baum-Welch from a flat start.

    Models that take their codebooks and units from one `init` can be merged.
    """
    start, codebooks = units or monophone_units(data.phones), tuple[Codebook, ...]()
    if init:
        untrained = tuple(left_to_right(unit.num_slots) for unit in init.units.topologies)
        start = replace(init.units, topologies=untrained, counts=None)
        codebooks = cast(DiscreteScorer, init.scorer).codebooks
    given = [codebook.codewords.tobytes() for codebook in codebooks]
    folder = stage_folder(data, "discrete", config, start.fingerprint, given)
    passes = em.Passes("discrete", config.passes, trend=em.Trend())

    def initial() -> AcousticModel:
        return _flat_start(data, start, codebooks or train_codebooks(data, config.codewords))

    def step(model: AcousticModel, number: int) -> AcousticModel:
        return passes.run(data, model, number, "baum-welch", folder)

    return run_stage(data, folder, initial, config.passes, step)


def train_codebooks(data: Dataset, size: int) -> tuple[Codebook, ...]:
    stride = max(1, sum(item.frames for item in data.items) // (size * _FRAMES_PER_CODEWORD))
    sample = np.vstack(list(data.map(_sample_frames, stride, "codebooks")))
    return tuple(Codebook.train(sample, group, size) for group in codebook_columns(data.config))


def _sample_frames(stride: int, shard: Shard) -> np.ndarray:
    return np.vstack([features for _, features in shard])[stride // 2 :: stride].copy()


def _flat_start(data: Dataset, units: Units, codebooks: tuple[Codebook, ...]) -> AcousticModel:
    """All states get the corpus's distribution, but silence that of the utterances' edges."""
    tree = cast(Tree, units.tying)
    parts = data.map(_edge_counts, DiscreteScorer.flat(codebooks, 2), "flat start")
    is_silence = np.isin(np.arange(tree.num_leaves), ~tree.roots[0]).astype(int)
    counts = em.add_statistics(parts)["counts"][is_silence]
    return AcousticModel(data.config, units, DiscreteScorer(codebooks, counts))


def _edge_counts(scorer: DiscreteScorer, shard: Shard) -> Statistics:
    """Emission 0 gathers the middles of the utterances, and 1 their edges."""
    stats = scorer.new_statistics()
    for _, features in shard:
        frames = np.arange(len(features))
        at_edge = (np.minimum(frames, frames[::-1]) < _EDGE_FRAMES).astype(int)
        scorer.accumulate(stats, features, Occupancy(frames, at_edge, np.ones(len(frames))))
    return stats
