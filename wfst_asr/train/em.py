"""Passes of expectation-maximisation, for any trainable scorer."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple, cast

import numpy as np

from wfst_asr.acoustic.dbn.scorer import DbnScorer
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.scorer import Statistics
from wfst_asr.io.errors import InputError
from wfst_asr.search.alignment.forced import Aligner, AlignmentError
from wfst_asr.train.data import Dataset, Shard, report_skipped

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


@dataclass(frozen=True)
class Passes:
    """One stage's. After the first `settling`, mixtures grow evenly to `gaussians` by two thirds
    of the way. A `trend` suits only stages without transforms, which rescale the likelihood."""

    name: str
    count: int
    gaussians: int = 0
    settling: int = 0
    trend: Trend | None = None

    def run(
        self, data: Dataset, model: AcousticModel, number: int, method: Method, alignments: Path
    ) -> AcousticModel:
        model, totals = step(data, model, method, alignments)
        have, remaining = model.scorer.size, 2 * self.count // 3 - number
        notes = [f"{have} Gaussians"] if have else []
        if method != "stored":
            notes.append(f"{totals.log_likelihood / totals.frames:.3f} a frame ({method})")
            if self.trend:
                self.trend.add(totals)
        if totals.failed:
            notes.append(f"{len(totals.failed)} not aligned")
        log.info("%s pass %d of %d: %s", self.name, number + 1, self.count, ", ".join(notes))
        if number < self.settling or remaining <= 0:
            return model
        size = have + (self.gaussians - have) // remaining
        return replace(model, scorer=model.scorer.split(size)) if size > have else model


class _Job(NamedTuple):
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
    return _run(data, _Job(Aligner(model, data.lexicon, beams), method, alignments, True))


def align(data: Dataset, model: AcousticModel, alignments: Path) -> None:
    """Write the alignments of a model with any kind of scorer."""
    totals = _run(data, _Job(Aligner(model, data.lexicon), "viterbi", alignments, False))
    report_skipped(totals.failed, len(data.items))


def maximise(model: AcousticModel, totals: Totals) -> AcousticModel:
    """The M step."""
    scorer = model.scorer.reestimate(totals.scorer)
    return replace(model, scorer=scorer, units=model.units.reestimate(totals.transitions))


def step(
    data: Dataset, model: AcousticModel, method: Method, alignments: Path | None = None
) -> tuple[AcousticModel, Totals]:
    """One E step and one M step. The totals are those of the model before it."""
    scorer = model.scorer
    if not isinstance(scorer, DbnScorer):
        totals = expect(data, model, method, alignments)
        return maximise(model, totals), totals
    model = replace(model, units=scorer.units(model.units, summed=True))
    totals = expect(data, model, method, alignments)
    scorer.accumulate_transitions(totals.scorer, model.units, totals.transitions)
    scorer = scorer.reestimate(totals.scorer)
    units = replace(scorer.units(model.units), counts=totals.transitions)
    return replace(model, scorer=scorer, units=units), totals


def _run(data: Dataset, job: _Job) -> Totals:
    totals = sum(data.map(_run_shard, job, job.method), Totals())
    if not totals.frames:
        raise InputError("no utterance could be aligned; do the transcripts match the audio?")
    return totals


def _run_shard(job: _Job, shard: Shard) -> Totals:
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
