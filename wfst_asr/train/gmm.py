"""The GMM-HMM stages: monophones, triphones, LDA with MLLT, and speaker-adaptive training."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np

from wfst_asr.acoustic.gmm import GmmScorer
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.scorer import Statistics
from wfst_asr.acoustic.topology import left_to_right
from wfst_asr.acoustic.tree import Tree
from wfst_asr.acoustic.units import SILENCE, Units
from wfst_asr.io.errors import require
from wfst_asr.train import em
from wfst_asr.train.data import Dataset, Shard
from wfst_asr.train.kmeans import segmental_kmeans
from wfst_asr.train.projection import estimate_lda, estimate_mllt
from wfst_asr.train.sat import adapt_speakers, projected, speaker_independent
from wfst_asr.train.stage import Stage, iterate, run_stage, stage_folder
from wfst_asr.train.tree import TreeConfig, gather_contexts, grow_tree, sum_by

log = logging.getLogger(__name__)

STAGES = ("mono", "tri", "lda", "sat")
FLAT_START_PASSES = 4  # of Baum-Welch: a best path means little while all states are alike
_EDGE_FRAMES = 10


@dataclass(frozen=True)
class GmmConfig:
    """Sizes are upper limits: a small corpus gets fewer states and Gaussians."""

    last_stage: str = "sat"
    mono_utterances: int = 2000
    mono_gaussians: int = 2000
    mono_passes: int = 24
    tree: TreeConfig = TreeConfig()
    gaussians: int = 20000
    passes: int = 18
    realign_every: int = 6
    baum_welch: bool = False
    kmeans: bool = False

    def __post_init__(self) -> None:
        require(self.last_stage in STAGES, f"the last stage is one of {', '.join(STAGES)}")
        sizes = (self.mono_utterances, self.mono_gaussians, self.mono_passes, self.gaussians)
        require(min(*sizes, self.passes, self.realign_every) >= 1, "sizes must be positive")
        require(not (self.baum_welch and self.kmeans), "give --baum-welch or --kmeans, not both")

    @classmethod
    def for_corpus(cls, data: Dataset) -> "GmmConfig":
        """Sizes that suit the amount of speech. The defaults are for nine hours."""
        share = sum(item.frames for item in data.items) / 360_000 / 9
        gaussians = max(1, min(round(cls.gaussians * share**0.85), 200_000))
        # Monophones need as many as triphones do, since each state covers all its contexts.
        fewest = round(cls.mono_gaussians * share**0.35)
        return cls(
            mono_gaussians=min(max(gaussians, fewest), cls.mono_gaussians),
            tree=TreeConfig(leaves=max(1, min(round(cls.tree.leaves * share**0.7), 8000))),
            gaussians=gaussians,
        )


def train_gmm(data: Dataset, config: GmmConfig) -> dict[str, Stage]:
    """Every stage up to `config.last_stage`, each started from the last one's alignments."""
    stage = train_monophones(data, config)
    stages, later = {"mono": stage}, {"tri": train_triphones, "lda": train_lda, "sat": train_sat}
    for name in STAGES[1 : STAGES.index(config.last_stage) + 1]:
        stages[name] = stage = later[name](data, stage, config)
    return stages


def monophone_units(phones: tuple[str, ...]) -> Units:
    phones = (SILENCE, *phones)
    return Units(phones, (left_to_right(),) * len(phones), Tree.context_free([3] * len(phones)))


def flat_start(data: Dataset, units: Units) -> AcousticModel:
    """All states get the corpus's Gaussian, but silence that of the utterances' edges."""
    stats = em.add_statistics(data.map(_edge_moments, None, "flat start"))
    mean = stats["sum"] / stats["count"][:, None]
    variance = stats["square"] / stats["count"][:, None] - mean**2
    tree = cast(Tree, units.tying)
    mixtures = Mixtures.flat(tree.num_leaves, mean[0], variance[0])
    mixtures.means[~tree.roots[0, : units.topologies[0].num_slots]] = mean[1]
    return AcousticModel(data.config, units, GmmScorer(mixtures))


def _edge_moments(_: None, shard: Shard) -> Statistics:
    def moments(features: np.ndarray) -> Statistics:
        x = features.astype(float)
        parts = (x, np.vstack([x[:_EDGE_FRAMES], x[-_EDGE_FRAMES:]]))
        return {
            "count": np.array([len(part) for part in parts]),
            "sum": np.array([part.sum(axis=0) for part in parts]),
            "square": np.array([(part**2).sum(axis=0) for part in parts]),
        }

    return em.add_statistics(moments(features) for _, features in shard)


def train_monophones(data: Dataset, config: GmmConfig, units: Units | None = None) -> Stage:
    """From a flat start, on the shortest utterances, which are the easiest to align."""
    start = units or monophone_units(data.phones)
    sizes = (config.mono_utterances, config.mono_gaussians, config.mono_passes, config.baum_welch)
    folder = stage_folder(data, "kmeans" if config.kmeans else "mono", sizes, start.fingerprint)
    subset, count = data.shortest(config.mono_utterances), config.mono_passes
    if config.kmeans:
        train = partial(segmental_kmeans, subset, start, config.mono_gaussians, count, folder)
        return run_stage(data, folder, train)
    passes = em.Passes("mono", count, config.mono_gaussians, FLAT_START_PASSES, em.Trend())

    def step(model: AcousticModel, number: int) -> AcousticModel:
        method: em.Method = "viterbi" if number < 12 or number % 2 == 0 else "stored"
        if config.baum_welch or number < FLAT_START_PASSES:
            method = "baum-welch"
        return passes.run(subset, model, number, method, folder)

    return run_stage(data, folder, lambda: flat_start(data, start), count, step)


def train_triphones(data: Dataset, previous: Stage, config: GmmConfig) -> Stage:
    """Cross-word triphones, tied by decision trees."""
    folder = _folder(data, "tri", previous, config)
    step = partial(_tied_pass, data, previous, folder, config)
    return run_stage(data, folder, lambda: _tie(data, previous, config.tree), config.passes, step)


def train_lda(data: Dataset, previous: Stage, config: GmmConfig) -> Stage:
    """Triphones on spliced frames, projected by LDA and rotated by MLLT."""
    folder = _folder(data, "lda", previous, config)

    def initial() -> AcousticModel:
        units, classes = previous.model.units, previous.model.scorer.num_emissions
        projection = estimate_lda(data, units, classes, previous.alignments)
        model = _tie(projected(data, projection), previous, config.tree)
        return replace(model, scorer=replace(_gmm(model), projection=projection))

    def step(model: AcousticModel, number: int) -> AcousticModel:
        if number in (1, 2, 4, 7) and number < config.passes - 1:
            model = _rotate(data, model, _latest_alignments(previous, folder, number - 1, config))
        return _tied_pass(data, previous, folder, config, model, number)

    return run_stage(data, folder, initial, config.passes, step)


def train_sat(data: Dataset, previous: Stage, config: GmmConfig) -> Stage:
    """Triphones on features with each speaker's fMLLR transform applied."""
    folder = _folder(data, "sat", previous, config)
    projection = _gmm(previous.model).projection
    if projection is None:
        raise ValueError("speaker-adaptive training starts from an LDA stage")
    plain = projected(data, projection)
    rounds: list[Dataset] = []

    def adapted(model: AcousticModel, number: int) -> Dataset:
        """Transforms come first from the previous model, then are refined at each realignment."""
        while len(rounds) <= min(number, config.passes - 1) // config.realign_every:
            source = model if rounds else previous.model
            alignments = folder if len(rounds) > 1 else previous.alignments
            start = rounds[-1] if rounds else plain
            saved = folder / f"fmllr-{len(rounds)}"
            mixtures = _gmm(source).mixtures
            rounds.append(adapt_speakers(start, source.units, mixtures, alignments, saved))
        return rounds[-1]

    def step(model: AcousticModel, number: int) -> AcousticModel:
        speech = adapted(model, number)
        if number < config.passes:
            return _tied_pass(speech, previous, folder, config, model, number)
        em.align(speech, model, folder)
        canonical = _gmm(model).mixtures
        first_pass = speaker_independent(speech, model.units, canonical, folder)
        return replace(model, scorer=GmmScorer(first_pass, projection, canonical))

    def initial() -> AcousticModel:
        return _tie(adapted(previous.model, 0), previous, config.tree)

    return Stage(iterate(folder, config.passes + 1, initial, step), folder)


def _gmm(model: AcousticModel) -> GmmScorer:
    return cast(GmmScorer, model.scorer)


def _folder(data: Dataset, name: str, previous: Stage, config: GmmConfig) -> Path:
    return stage_folder(data, name, previous.alignments.name, replace(config, last_stage="sat"))


def _tie(data: Dataset, previous: Stage, config: TreeConfig) -> AcousticModel:
    """Grow a tree on the previous alignments, and give each leaf one Gaussian."""
    units = previous.model.units
    stats = gather_contexts(data, units, previous.alignments, config.places)
    slots = [unit.num_slots for unit in units.topologies]
    tree = grow_tree(stats, units.phones, slots, config, tone_set=data.tones)
    left, centre, right, slot, *place = stats.contexts.T
    leaves = tree.emissions(left, centre, right, *place)[np.arange(len(slot)), slot]
    moments = sum_by(leaves, stats.moments, tree.num_leaves)
    count, (sums, squares) = moments[:, 0], np.split(moments[:, 1:], 2, axis=1)
    mean = sums.sum(axis=0) / count.sum()
    flat = Mixtures.flat(tree.num_leaves, mean, squares.sum(axis=0) / count.sum() - mean**2)
    mixtures = flat.reestimate({"count": count, "sum": sums, "square": squares})
    log.info("tree: %d tied states from %d in context", tree.num_leaves, len(slot))
    return AcousticModel(data.config, replace(units, tying=tree), GmmScorer(mixtures))


def _rotate(data: Dataset, model: AcousticModel, alignments: Path) -> AcousticModel:
    mixtures, projection = _gmm(model).mixtures, _gmm(model).projection
    if projection is None:
        return model
    mllt = estimate_mllt(projected(data, projection), model.units, mixtures, alignments)
    mixtures = replace(mixtures, means=mixtures.means @ mllt[:, :-1].T)
    return replace(model, scorer=GmmScorer(mixtures, projection.then(mllt)))


def _latest_alignments(previous: Stage, folder: Path, number: int, config: GmmConfig) -> Path:
    return folder if number >= config.realign_every else previous.alignments


def _tied_pass(
    data: Dataset,
    previous: Stage,
    folder: Path,
    config: GmmConfig,
    model: AcousticModel,
    number: int,
) -> AcousticModel:
    method: em.Method = "baum-welch" if config.baum_welch else "stored"
    if number and number % config.realign_every == 0:
        method = "viterbi"
    passes = em.Passes(folder.name.partition("-")[0], config.passes, config.gaussians)
    alignments = _latest_alignments(previous, folder, number, config)
    return passes.run(data, model, number, method, alignments)
