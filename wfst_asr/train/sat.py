"""Speakers' transforms for speaker-adaptive training."""

from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.scorer import Occupancy, Statistics
from wfst_asr.acoustic.transforms import Projection, estimate_fmllr
from wfst_asr.acoustic.units import Units
from wfst_asr.io.archive import map_file, pack
from wfst_asr.io.atomic import write_bytes
from wfst_asr.train.data import Dataset, Shard
from wfst_asr.train.em import add_statistics


def projected(data: Dataset, projection: Projection) -> Dataset:
    return replace(data, shards=tuple(replace(s, projection=projection) for s in data.shards))


def adapt_speakers(
    data: Dataset, units: Units, mixtures: Mixtures, alignments: Path, saved: Path
) -> Dataset:
    """The data with each speaker's transform refined. Those already in `saved` are kept."""
    results = data.map(_adapt_shard, (units, mixtures, alignments, saved), "fMLLR")
    pairs = zip(data.shards, results, strict=True)
    return replace(data, shards=tuple(replace(shard, transforms=new) for shard, new in pairs))


def _adapt_shard(job: tuple[Units, Mixtures, Path, Path], shard: Shard) -> dict[str, np.ndarray]:
    units, mixtures, alignments, saved = job
    path = saved / shard.path.name
    if not path.exists():
        transforms = dict(shard.transforms)
        for speaker, own in groupby(shard.aligned(alignments), lambda x: x[0].utterance.speaker):
            speech = (
                (features, Occupancy.of_path(alignment.emissions(units), alignment.word >= 0))
                for _, features, alignment in own
            )
            update = estimate_fmllr(mixtures, speech)
            if update is not None:
                old = transforms.get(speaker, np.eye(*update.shape))
                transforms[speaker] = update @ np.vstack([old, np.eye(old.shape[1])[-1]])
        write_bytes(path, pack("speaker transforms", 1, {}, transforms))
    return {name: np.array(a) for name, a in map_file(path, "speaker transforms", 1)[1].items()}


def speaker_independent(
    data: Dataset, units: Units, canonical: Mixtures, alignments: Path
) -> Mixtures:
    """The same components, estimated on untransformed features, to decode a first pass with."""
    parts = data.map(_two_feature_shard, (units, canonical, alignments), "first-pass model")
    return canonical.reestimate(add_statistics(parts))


def _two_feature_shard(job: tuple[Units, Mixtures, Path], shard: Shard) -> Statistics:
    units, canonical, alignments = job
    stats = canonical.new_statistics()
    plain = replace(shard, transforms={}).aligned(alignments)
    for (_, adapted, alignment), (_, features, _) in zip(
        shard.aligned(alignments), plain, strict=True
    ):
        shares = canonical.responsibilities(adapted, alignment.expectation(units).occupancy)
        canonical.accumulate_shares(stats, features, shares)
    return stats
