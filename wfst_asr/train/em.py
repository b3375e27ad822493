"""One pass of expectation-maximisation, for any trainable scorer."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple, cast

import numpy as np

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.scorer import Statistics
from wfst_asr.io.errors import InputError
from wfst_asr.search.alignment.forced import Aligner, AlignmentError
from wfst_asr.train.data import Dataset, Shard

log = logging.getLogger(__name__)

_FALL = 0.3  # a frame: more than splitting Gaussians, or taking only the best path, can cost

Method = Literal["baum-welch", "viterbi", "stored"]
"""Posteriors over all paths; the best path; or the best path as an earlier pass stored it."""


@dataclass
class Totals:
    """What a pass gathered. `failed` says why each utterance that it names was not aligned."""

    scorer: Statistics = field(default_factory=dict)
    transitions: np.ndarray = field(default_factory=lambda: np.zeros(()))
    log_likelihood: float = 0.0
    frames: int = 0
    failed: dict[str, str] = field(default_factory=dict)

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(
            add_statistics([self.scorer, other.scorer]),
            self.transitions + other.transitions,
            self.log_likelihood + other.log_likelihood,
            self.frames + other.frames,
            self.failed | other.failed,
        )


class Trend:
    """EM can only raise the likelihood. A fall means that the alignments have lost their way."""

    def __init__(self) -> None:
        self._best = -np.inf

    def add(self, totals: Totals) -> None:
        likelihood = totals.log_likelihood / totals.frames
        if likelihood < self._best - _FALL:
            message = "the likelihood fell from %.2f to %.2f a frame, so the model may be poor; "
            log.warning(message + "do the transcripts match the audio?", self._best, likelihood)
            self._best = likelihood
        self._best = max(self._best, likelihood)


class _Pass(NamedTuple):
    aligner: Aligner
    method: Method
    alignments: Path | None
    accumulate: bool


def add_statistics(parts: Iterable[Statistics]) -> Statistics:
    total: Statistics = {}
    for part in parts:
        total |= {name: total.get(name, 0) + array for name, array in part.items()}
    return total


def expect(
    data: Dataset,
    model: AcousticModel,
    method: Method,
    alignments: Path | None = None,
    beams: tuple[float, ...] = Aligner.beams,
) -> Totals:
    """The E step. "viterbi" writes to the folder `alignments`, if given; "stored" reads it."""
    return _run(data, _Pass(Aligner(model, data.lexicon, beams), method, alignments, True))


def align(data: Dataset, model: AcousticModel, alignments: Path) -> Totals:
    """Write the alignments of a model with any kind of scorer."""
    return _run(data, _Pass(Aligner(model, data.lexicon), "viterbi", alignments, False))


def maximise(model: AcousticModel, totals: Totals) -> AcousticModel:
    """The M step."""
    scorer = model.scorer.reestimate(totals.scorer)
    return replace(model, scorer=scorer, units=model.units.reestimate(totals.transitions))


def _run(data: Dataset, job: _Pass) -> Totals:
    totals = sum(data.map(_run_shard, job, job.method), Totals())
    if not totals.frames:
        raise InputError("no utterance could be aligned; do the transcripts match the audio?")
    return totals


def _run_shard(job: _Pass, shard: Shard) -> Totals:
    units, scorer = job.aligner.model.units, job.aligner.model.scorer
    totals = Totals(scorer.new_statistics() if job.accumulate else {})
    alignments = shard.alignments(cast(Path, job.alignments)) if job.method == "stored" else {}
    for (utterance, words, _), features in shard:
        try:
            if job.method == "baum-welch":
                expectation = job.aligner.expect(features, words)
            else:
                if job.method == "viterbi":
                    alignments[utterance.id] = job.aligner.align(features, words)
                elif utterance.id not in alignments:
                    continue
                expectation = alignments[utterance.id].expectation(units)
        except AlignmentError as error:
            totals.failed[utterance.id] = str(error)
            continue
        if job.accumulate:
            scorer.accumulate(totals.scorer, features, expectation.occupancy)
        totals.transitions = totals.transitions + expectation.transition_counts
        totals.log_likelihood += expectation.log_likelihood
        totals.frames += len(features)
    if job.method == "viterbi" and job.alignments is not None:
        shard.save_alignments(job.alignments, alignments)
    return totals
