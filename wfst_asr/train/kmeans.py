"""Segmental k-means: cut evenly, cluster each state's frames, cut again by Viterbi, and repeat."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from wfst_asr.acoustic.gmm import GmmScorer
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.units import Units
from wfst_asr.acoustic.vq import lbg, nearest
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.train import em
from wfst_asr.train.data import Dataset, Item

log = logging.getLogger(__name__)

_CLUSTER_FRAMES = 20  # the fewest, on average
_SETTLED = 0.01  # of the frames change state


def segmental_kmeans(
    data: Dataset, units: Units, gaussians: int, passes: int, folder: Path
) -> AcousticModel:
    """For units without context. Each pass adds clusters, or they would learn the first, poor cut.

    Clustering needs all the frames in memory. The alignments are left in `folder`.
    """
    features = {item.utterance.id: frames for shard in data.shards for item, frames in shard}
    states = {item.utterance.id: _even_cut(item, data.lexicon, units) for item in data.items}
    count = sum(unit.num_slots for unit in units.topologies)
    most = max(1, gaussians // count)
    for number in range(passes):
        clusters = max(1, min(most, round(most * (2 * number / passes) ** 2)))
        frames = np.vstack([features[name] for name in states])
        mixtures = clustered(frames, np.concatenate(list(states.values())), count, clusters)
        model = AcousticModel(data.config, units, GmmScorer(mixtures))
        units = units.reestimate(em.expect(data, model, "viterbi", folder).transitions)
        alignments = (pair for shard in data.shards for pair in shard.alignments(folder).items())
        before, states = states, {name: own.emissions(units) for name, own in alignments}
        moved = sum(np.sum(own != before.get(name, -1)) for name, own in states.items())
        share, size = moved / len(frames), len(mixtures.weights)
        log.info("k-means pass %d: %d Gaussians, %.1f%% moved", number + 1, size, 100 * share)
        if clusters == most and share < _SETTLED:
            break
    return replace(model, units=units)


def _even_cut(item: Item, lexicon: Lexicon, units: Units) -> np.ndarray:
    """Each frame's state, if all the transcript's states and a silence at each end last alike."""
    names = (name for word in item.words for name in lexicon.entries[word][0].phones)
    phones = np.array([0, *(units.phone_ids[name] for name in names), 0])
    rows = units.emissions(0 * phones, phones, 0 * phones, 0 * phones)
    chain = rows[rows >= 0]
    return chain[np.arange(item.frames) * len(chain) // item.frames]


def clustered(frames: np.ndarray, states: np.ndarray, count: int, clusters: int) -> Mixtures:
    """A Gaussian for each cluster of each state. A state without frames gets that of them all."""
    flat = Mixtures.flat(1, frames.mean(axis=0, dtype=float), frames.var(axis=0, dtype=float))
    cells, sizes = [], []
    for state in range(count):
        own = frames[states == state].astype(float)
        vectors = own / np.sqrt(flat.global_variance)
        size = min(clusters, len(own) // _CLUSTER_FRAMES)
        cell = nearest(vectors, lbg(vectors, size)) if size > 1 else np.zeros(len(own), int)
        parts = [own[cell == index] for index in np.unique(cell)] or [own]
        cells += [(len(x), x.sum(axis=0), np.square(x).sum(axis=0)) for x in parts]
        sizes.append(len(parts))
    empty = replace(flat.select(np.zeros(len(cells), int)), offsets=np.cumsum([0, *sizes]))
    moments = (np.array(column, float) for column in zip(*cells, strict=True))
    return empty.reestimate(dict(zip(("count", "sum", "square"), moments, strict=True)))
