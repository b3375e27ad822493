"""Training a DNN-HMM: from a GMM's alignments, or onward from another network."""

from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
import torch

from wfst_asr.acoustic.dnn import SUBSAMPLING, DnnScorer
from wfst_asr.acoustic.ensemble import Ensemble
from wfst_asr.acoustic.gmm import GmmScorer
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.topology import first_and_rest
from wfst_asr.acoustic.tree import Tree
from wfst_asr.acoustic.units import Units
from wfst_asr.features.config import FeatureConfig
from wfst_asr.io.archive import read_bytes
from wfst_asr.io.atomic import write_bytes
from wfst_asr.io.errors import InputError
from wfst_asr.train.data import Dataset, digest
from wfst_asr.train.dnn import rbm
from wfst_asr.train.dnn.config import DnnConfig
from wfst_asr.train.dnn.examples import Example, load_examples, realigned
from wfst_asr.train.dnn.loop import Trainer
from wfst_asr.train.dnn.network import Network, between
from wfst_asr.train.questions import PhoneSets
from wfst_asr.train.sat import projected
from wfst_asr.train.stage import Stage, iterate, stage_folder
from wfst_asr.train.tree import ContextStatistics, TreeConfig, gather_contexts, grow_tree

_MEL_BINS = 40


def train_dnn(
    data: Dataset, aligned: Stage, config: DnnConfig, jobs: int = 1, questions: PhoneSets = ()
) -> AcousticModel:
    """`jobs` is the number of threads, when there is no GPU."""
    folder = stage_folder(data, "dnn", aligned.alignments.name, config, questions)
    examples = load_examples(data, aligned)
    torch.manual_seed(config.seed)

    def untrained() -> AcousticModel:
        tree = _biphone_tree(data, aligned, config.states, questions)
        phones = aligned.model.units.phones
        units = Units(phones, (first_and_rest(),) * len(phones), tree, transition_scale=1.0)
        features = FeatureConfig("fbank", _MEL_BINS, deltas=0, pitch=data.config.pitch)
        network = Network(config.shape, features.dim, tree.num_leaves)
        model = AcousticModel(features, units, network.to_scorer(), SUBSAMPLING)
        sample = np.vstack([e.features(model) for e in examples[:: 1 + len(examples) // 200]])
        network.standardise(sample)
        return replace(model, scorer=network.to_scorer())

    model = iterate(folder, 1, untrained, lambda model, _: model)
    return _fit(data, examples, model, config, folder, jobs, fine_tuning=False)


def fine_tune(
    data: Dataset, model: AcousticModel, config: DnnConfig, jobs: int = 1
) -> AcousticModel:
    """Go on from a trained network, which also makes the alignments. Its graphs stay valid."""
    return _go_on(data, model, config, jobs, fine_tuning=True)


def train_again(
    data: Dataset, model: AcousticModel, config: DnnConfig, jobs: int = 1
) -> AcousticModel:
    """A second round on a whole corpus, from the first round's weights and by its alignments."""
    return _go_on(data, model, config, jobs, fine_tuning=False)


def _go_on(
    data: Dataset, model: AcousticModel, config: DnnConfig, jobs: int, fine_tuning: bool
) -> AcousticModel:
    if isinstance(model.scorer, Ensemble):
        members = (replace(model, scorer=network) for network in model.scorer.networks)
        trained = (_go_on(data, member, config, jobs, fine_tuning).scorer for member in members)
        networks = tuple(cast(DnnScorer, network) for network in trained)
        return replace(model, scorer=replace(model.scorer, networks=networks))
    if not isinstance(model.scorer, DnnScorer):
        raise InputError(f"only a network can be fine-tuned, not a {model.scorer.kind} model")
    name = "fine-tune" if fine_tuning else "dnn-again"
    folder = stage_folder(data, name, digest(model.to_bytes()), config)
    examples = realigned(data, load_examples(data), model)
    tuned = cast(DnnScorer, _fit(data, examples, model, config, folder, jobs, fine_tuning).scorer)
    return replace(model, scorer=between(model.scorer, tuned, config.share))


def _fit(
    data: Dataset,
    examples: list[Example],
    model: AcousticModel,
    config: DnnConfig,
    folder: Path,
    jobs: int,
    fine_tuning: bool,
) -> AcousticModel:
    if not examples or not isinstance(model.scorer, DnnScorer):
        raise InputError("no utterance could be aligned; do the transcripts match the audio?")
    torch.set_num_threads(jobs)
    torch.set_flush_denormal(True)
    torch.manual_seed(config.seed)
    held_out = [e for e in examples if e.item.utterance.id in data.held_out]
    examples = [e for e in examples if e.item.utterance.id not in data.held_out]
    trainer = Trainer(Network.from_scorer(model.scorer), model, config, fine_tuning)
    checkpoint, halfway = folder / "network.safetensors", folder / "halfway.safetensors"
    if checkpoint.exists():
        trainer.restore(checkpoint)
    elif config.pretrain:
        rbm.pretrain(
            trainer.network,
            lambda: (
                torch.from_numpy(batch.features).to(trainer.device)
                for batch in trainer.batches(examples, config.epochs)
            ),
        )

    def train_until(epoch: int) -> AcousticModel:
        while trainer.epochs_done < epoch:
            trainer.run_epoch(examples, jobs, held_out)
            trainer.save(checkpoint)
        return trainer.current_model(examples)

    try:
        if config.realign and config.epochs > 1:
            if not halfway.exists():
                write_bytes(halfway, train_until(config.epochs // 2).to_bytes())
            aligning = AcousticModel.from_bytes(read_bytes(halfway), halfway)
            examples = realigned(data, examples, aligning)
        return train_until(config.epochs)
    finally:
        torch.set_flush_denormal(False)


def _biphone_tree(data: Dataset, aligned: Stage, states: int, questions: PhoneSets) -> Tree:
    """Left context alone keeps the graph small; the network sees what follows for itself."""
    scorer, units = aligned.model.scorer, aligned.model.units
    if isinstance(scorer, GmmScorer) and scorer.projection:
        data = projected(data, scorer.projection)
    contexts, moments = gather_contexts(data, units, aligned.alignments)
    contexts[:, 2], contexts[:, 3] = 0, np.minimum(contexts[:, 3], 1)
    config = TreeConfig(states, right_context=False, questions=questions)
    stats = ContextStatistics(contexts, moments).pooled()
    slots = [2] * len(units.phones)
    return grow_tree(stats, units.phones, slots, config, tones_first=True, tone_set=data.tones)
