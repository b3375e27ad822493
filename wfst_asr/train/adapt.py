"""Re-estimating a trained model on new speech, without changing its structure."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from wfst_asr.acoustic.gmm import GmmScorer
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.scorer import Occupancy
from wfst_asr.io.errors import require
from wfst_asr.search.alignment.forced import Aligner, AlignmentError
from wfst_asr.train import em
from wfst_asr.train.data import Dataset, report_skipped
from wfst_asr.train.merge import smooth

log = logging.getLogger(__name__)

_TRANSFORM_UTTERANCES = 200  # plenty for one fMLLR transform


@dataclass(frozen=True)
class AdaptConfig:
    """Each state of the old model weighs as much as `prior_frames` of the new speech, at most.

    With 0, the result holds the new speech's counts alone: one site's share of a merge.
    """

    prior_frames: float = 100.0
    passes: int = 1

    def __post_init__(self) -> None:
        require(self.prior_frames >= 0, "the prior's weight in frames cannot be negative")
        require(self.passes >= 1, "there must be at least one pass")


def check_adaptable(model: AcousticModel) -> None:
    require(
        model.scorer.has_counts,
        f"{model.scorer.kind} models have no counts; only gmm, discrete and dbn models adapt. "
        "`wfst-asr train CORPUS --init MODEL` fine-tunes a network of ours, and `wfst-asr "
        "add-words` teaches words to any model",
    )


def adapt(data: Dataset, model: AcousticModel, config: AdaptConfig) -> AcousticModel:
    """Baum-Welch steps on `data`, each merged with `model` by the states' counts."""
    check_adaptable(model)
    data = data.with_config(model.features)
    if isinstance(scorer := model.scorer, GmmScorer) and scorer.canonical is not None:
        # A voice gets its transform now, once. A site's share cannot: it must stay mergeable.
        if config.prior_frames:
            scorer = scorer.adapted(islice(_aligned_speech(data, model), _TRANSFORM_UTTERANCES))
        model = replace(model, scorer=replace(scorer, canonical=None))
    adapted = model
    for number in range(config.passes):
        adapted, totals = em.step(data, adapted, "baum-welch")
        likelihood = totals.log_likelihood / totals.frames
        log.info("pass %d of %d: %.3f a frame", number + 1, config.passes, likelihood)
        if config.prior_frames:
            adapted = smooth(adapted, model, config.prior_frames)
    report_skipped(totals.failed, len(data.items))
    return adapted


def _aligned_speech(data: Dataset, model: AcousticModel) -> Iterator[tuple[np.ndarray, Occupancy]]:
    aligner = Aligner(model, data.lexicon)
    for shard in data.shards:
        for item, features in shard:
            try:
                alignment = aligner.align(features, item.words)
            except AlignmentError:
                continue  # the passes that follow name it
            yield features, Occupancy.of_path(alignment.emissions(model.units), alignment.word >= 0)
