"""Training DBN units by EM: from a flat start, or from another model's tree and alignments."""

import hashlib
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np

from wfst_asr.acoustic.dbn.assemble import assemble
from wfst_asr.acoustic.dbn.choice import TemplateChoice
from wfst_asr.acoustic.dbn.entry import TREE_STATES
from wfst_asr.acoustic.dbn.scorer import DbnScorer
from wfst_asr.acoustic.gmm import GmmScorer
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.scorer import Occupancy, Statistics
from wfst_asr.acoustic.topology import Topology
from wfst_asr.acoustic.tree import Tree
from wfst_asr.acoustic.units import SILENCE, Units
from wfst_asr.features.config import FeatureConfig
from wfst_asr.io.archive import unnest
from wfst_asr.io.errors import require
from wfst_asr.io.problems import examples
from wfst_asr.train import em
from wfst_asr.train.data import Dataset, Shard
from wfst_asr.train.gmm import FLAT_START_PASSES, GmmConfig, flat_start, monophone_units
from wfst_asr.train.stage import Stage, iterate, run_stage, stage_folder
from wfst_asr.train.tree import gather_contexts, grow_tree

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Schedule:
    """The first `soft_passes` are Baum-Welch. The rest follow the best path, found anew at times.

    Once the first passes have settled, mixtures grow until two thirds of them are done, to as many
    parameters as `gaussians` Gaussians over all the features have.
    """

    passes: int
    gaussians: int
    soft_passes: int
    realign_every: int

    def method(self, number: int) -> em.Method:
        if number < self.soft_passes:
            return "baum-welch"
        return "stored" if (number - self.soft_passes) % self.realign_every else "viterbi"


def dbn_features(
    templates: TemplateChoice,
    default: FeatureConfig,
    phones: Sequence[str],
    init: AcousticModel | None = None,
) -> FeatureConfig:
    """The features to prepare. Call it before that long work: it refuses what cannot be trained."""
    if init is None:
        templates.for_phones((SILENCE, *phones))
        return templates.features(default)
    units = init.units
    require(
        init.scorer.kind == GmmScorer.kind
        and all(unit.num_slots == TREE_STATES for unit in units.topologies),
        "a DBN can start only from a GMM model with three states for each phone",
    )
    missing = [phone for phone in phones if phone not in units.phone_ids]
    require(not missing, f"the model to start from lacks the phones {examples(missing)}")
    templates.for_phones(units.phones)
    return templates.features(replace(init.features, user_streams=default.user_streams))


def train_dbn(
    data: Dataset, templates: TemplateChoice, config: GmmConfig, init: AcousticModel | None = None
) -> Stage:
    """From `init`, a GMM whose tree is kept, or else from a flat start.

    A flat start trains units without context first, and grows a tree on their alignments.
    """
    if init is not None:
        folder = stage_folder(data, "dbn-init", hashlib.sha256(init.to_bytes()).hexdigest())
        start = _aligned(data, init, folder)
    else:
        mono = _aligned(data, *_from_flat(data, templates, config))
        if config.last_stage == "mono" or not templates.use_context:
            return mono
        units = _as_hmm(mono.model)
        contexts = gather_contexts(data, units, mono.alignments, config.tree.places)
        slots = [TREE_STATES] * len(units.phones)
        tree = grow_tree(contexts, units.phones, slots, config.tree, tone_set=data.tones)
        log.info("tree: %d tied states", tree.num_leaves)
        start = Stage(replace(mono.model, units=replace(units, tying=tree)), mono.alignments)
    soft = config.passes if config.baum_welch else 1
    schedule = Schedule(config.passes, config.gaussians, soft, config.realign_every)
    return _aligned(data, *train_tied(data, templates, schedule, start))


def train_tied(
    data: Dataset, templates: TemplateChoice, schedule: Schedule, start: Stage
) -> tuple[AcousticModel, Path]:
    """On the tree and the alignments of `start`. Also returns the folder of the checkpoint."""
    units, data = start.model.units, data.with_config(templates.features(data.config))
    inputs = (templates.key, schedule, start.alignments.name, units.fingerprint)
    folder = stage_folder(data, "dbn", *inputs)

    def initial() -> AcousticModel:
        tree, chosen = cast(Tree, units.tying), templates.for_phones(units.phones)
        model = assemble(data.config, units.phones, chosen, _moments(data)[:2], tree)
        parts = data.map(_seed_shard, (model, units, start.alignments), "first densities")
        return replace(model, scorer=_dbn(model).reestimate(em.add_statistics(parts)).nudged())

    return run_passes(data, initial, schedule, folder), folder


def run_passes(
    data: Dataset, initial: Callable[[], AcousticModel], schedule: Schedule, folder: Path
) -> AcousticModel:
    """It serves a plain GMM-HMM too, so that one can be trained alike for comparison."""
    name, settling = folder.name.rpartition("-")[0], min(schedule.soft_passes, FLAT_START_PASSES)
    passes = em.Passes(name, schedule.passes, schedule.gaussians, settling, em.Trend())

    def step(model: AcousticModel, number: int) -> AcousticModel:
        return passes.run(data, model, number, schedule.method(number), folder)

    return iterate(folder, schedule.passes, initial, step)


def _from_flat(
    data: Dataset, templates: TemplateChoice, config: GmmConfig
) -> tuple[AcousticModel, Path]:
    data = data.with_config(templates.features(data.config))
    soft = config.mono_passes if config.baum_welch else FLAT_START_PASSES
    schedule = Schedule(config.mono_passes, config.mono_gaussians, soft, realign_every=1)
    folder = stage_folder(data, "dbn-mono", templates.key, schedule, config.mono_utterances)

    def initial() -> AcousticModel:
        phones = monophone_units(data.phones).phones
        mean, variance, silence = _moments(data)
        model = assemble(data.config, phones, templates.for_phones(phones), (mean, variance))
        return _shift_silence(model, silence - mean)

    return run_passes(data.shortest(config.mono_utterances), initial, schedule, folder), folder


def _aligned(data: Dataset, model: AcousticModel, folder: Path) -> Stage:
    return run_stage(data, folder.with_name(f"{folder.name}-aligned"), lambda: model)


def _moments(data: Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean and variance of all frames, and the mean of those at the utterances' edges."""
    mixtures = cast(GmmScorer, flat_start(data, monophone_units(data.phones)).scorer).mixtures
    return mixtures.means[-1], mixtures.global_variance, mixtures.means[0]


def _shift_silence(model: AcousticModel, shift: np.ndarray) -> AcousticModel:
    emissions = model.units.tying.emissions(*np.zeros((3, 1), int))[0]
    streams = dict(_dbn(model).streams)
    for name, stream in streams.items():
        if isinstance(stream.bank, Mixtures) and stream.read.variable.per != "model":
            blocks = np.arange(len(stream.bank)) // stream.width * stream.width
            silent = np.isin(blocks, stream.density[emissions[emissions >= 0]])
            means = stream.bank.means + np.outer(silent, shift[stream.read.columns])
            streams[name] = replace(stream, bank=replace(stream.bank, means=means))
    return replace(model, scorer=replace(_dbn(model), streams=streams))


def _seed_shard(job: tuple[AcousticModel, Units, Path], shard: Shard) -> Statistics:
    """Give each frame to every density of its unit that stands for the frame's HMM state."""
    model, units, alignments = job
    scorer = _dbn(model)
    stats = scorer.new_statistics()
    for _, features, alignment in shard.aligned(alignments):
        (left, centre, right), lengths = alignment.triphones(units)
        emissions = model.units.emissions(left, centre, right, alignment.places(units))
        emissions = emissions.repeat(lengths, axis=0)
        aligned = units.transitions.slot[alignment.transition, None]
        for name, stream in scorer.streams.items():
            density = np.where(emissions >= 0, stream.density[emissions], -1)
            fits = (density >= 0) & (
                (stream.state[density] == aligned) | (stream.state[density] < 0)
            )
            frame, slot = np.nonzero(fits)
            occupancy = Occupancy(frame, emissions[frame, slot], 1 / fits.sum(axis=1)[frame])
            stream.accumulate(unnest(name, stats), features, occupancy)
    return stats


def _as_hmm(model: AcousticModel) -> Units:
    """The units with each slot replaced by its HMM state, to read alignments as an HMM's."""
    scorer, topologies = _dbn(model), []
    for topology, index in zip(model.units.topologies, scorer.network_of, strict=True):
        states = scorer.networks[index].tree_states()
        arcs = tuple(arc._replace(slot=states[arc.slot]) for arc in topology.arcs)
        topologies.append(Topology(arcs, topology.final))
    return replace(model.units, topologies=tuple(topologies))


def _dbn(model: AcousticModel) -> DbnScorer:
    return cast(DbnScorer, model.scorer)
