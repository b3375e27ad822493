"""Re-estimating a trained model on new speech, without changing its structure."""

import logging
from dataclasses import dataclass, replace

from wfst_asr.acoustic.gmm import GmmScorer
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.scorer import TrainableScorer
from wfst_asr.io.errors import require
from wfst_asr.train.data import Dataset, report_skipped
from wfst_asr.train.dbn import em_step
from wfst_asr.train.merge import smooth

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class AdaptConfig:
    """Each state of the old model weighs as much as `prior_frames` of the new speech, at most.

    With 0, the result holds the new speech's counts alone: one site's share of a merge.
    """

    prior_frames: float = 20.0
    passes: int = 1

    def __post_init__(self) -> None:
        require(self.prior_frames >= 0, "the prior's weight in frames cannot be negative")
        require(self.passes >= 1, "there must be at least one pass")


def check_adaptable(model: AcousticModel) -> None:
    require(
        isinstance(model.scorer, TrainableScorer),
        f"a {model.scorer.kind} model has no counts; only gmm, discrete and dbn models adapt",
    )


def adapt(data: Dataset, model: AcousticModel, config: AdaptConfig) -> AcousticModel:
    """Baum-Welch steps on `data`, each merged with `model` by the states' counts."""
    check_adaptable(model)
    if isinstance(model.scorer, GmmScorer):
        # Left in, the second-pass mixtures would have the last word and know nothing of `data`.
        model = replace(model, scorer=replace(model.scorer, canonical=None))
    data, adapted = data.with_config(model.features), model
    for number in range(config.passes):
        adapted, totals = em_step(data, adapted, "baum-welch")
        likelihood = totals.log_likelihood / totals.frames
        log.info("pass %d of %d: %.3f a frame", number + 1, config.passes, likelihood)
        if config.prior_frames:
            adapted = smooth(adapted, model, config.prior_frames)
    report_skipped(totals.failed, len(data.items))
    return adapted
