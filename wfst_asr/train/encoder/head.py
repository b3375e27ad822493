"""Training the network on top of an encoder, by lattice-free MMI on the base network's units."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch

from wfst_asr.acoustic.dnn import SUBSAMPLING, Shape
from wfst_asr.acoustic.encoder import EncoderHead, EncoderScorer, step_inputs
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.io.errors import InputError, require
from wfst_asr.pretrained.networks.encoder import Encoder
from wfst_asr.train.data import Dataset, digest
from wfst_asr.train.dnn.augment import frame_edges
from wfst_asr.train.dnn.batches import Batch, Cut, frame_targets, step_count
from wfst_asr.train.dnn.loop import Trainer
from wfst_asr.train.dnn.network import Layer, Network, between
from wfst_asr.train.encoder.config import EncoderConfig
from wfst_asr.train.encoder.states import Clip, encoded
from wfst_asr.train.stage import stage_folder

_DROPPED_UNITS = 0.15  # of the encoder's, for a whole clip
_WITHOUT_FEATURES = 0.2  # of the clips, so that the network does not lean on our features


def train_head(
    data: Dataset,
    model: AcousticModel,
    encoder: Encoder,
    config: EncoderConfig,
    jobs: int = 1,
    start: EncoderHead | None = None,
) -> AcousticModel:
    """`model` is a network, which aligns the corpus and stays in the result as its base. `start`
    is a head on the same encoder and units, to fine-tune. Encoding and training both resume."""
    require(model.live.scorer.kind == "dnn", "an encoder needs a network model to start from")
    held = data.where(lambda item: item.utterance.id in data.held_out)
    taught = data.where(lambda item: item.utterance.id not in data.held_out)
    copies = [encoded(taught, model.live, encoder, copy) for copy in range(config.copies)]
    if not copies[0]:
        raise InputError("no utterance could be aligned; do the transcripts match the audio?")
    key = digest(model.live.to_bytes(), start and start.to_bytes())
    folder = stage_folder(data, "head", key, encoder.source.checksum, config)
    held_out = encoded(held, model.live, encoder, 0) if held.shards else []
    head = fit_head(copies, model, encoder, config, folder, jobs, start, held_out)
    return replace(model, scorer=EncoderScorer(model.scorer, model.features, head))


def fit_head(
    copies: Sequence[list[Clip]],
    model: AcousticModel,
    encoder: Encoder,
    config: EncoderConfig,
    folder: Path,
    jobs: int = 1,
    start: EncoderHead | None = None,
    held_out: Sequence[Clip] = (),
) -> EncoderHead:
    """Each epoch is one copy's worth of clips, drawn from all the copies."""
    frames = sum(len(clip.features) for clip in copies[0])
    dnn = replace(config.dnn, objective="mmi").for_corpus(frames, model.scorer.num_emissions)
    torch.set_num_threads(jobs)
    torch.manual_seed(dnn.seed)
    if start:
        network = _Head.from_scorer(start.network)
    else:
        network = _untrained(copies[0], dnn.shape, model.scorer.num_emissions)
    trainer, checkpoint = _Trainer(network, model, dnn, bool(start)), folder / "network.safetensors"
    if checkpoint.exists():
        trainer.restore(checkpoint)
    while (epoch := trainer.epochs_done) < dnn.epochs:
        count = len(copies)
        clips = [c for i, own in enumerate(copies) for c in own[(epoch + i) % count :: count]]
        trainer.run_epoch(cast(Any, clips), jobs, cast(Any, held_out))
        trainer.save(checkpoint)
    if start:
        return EncoderHead(
            encoder, between(start.network, network.to_scorer(), dnn.share), start.share
        )
    return EncoderHead(encoder, network.to_scorer(), config.share)


class _Head(Network):
    """Its input already has a row for each step."""

    def __init__(self, shape: Shape, inputs: int, outputs: int):
        super().__init__(shape, inputs, outputs)
        self.layers[0] = Layer(inputs, shape.width)

    def spliced(self, features: torch.Tensor) -> torch.Tensor:
        return features  # `_Trainer` has normalised them, to mask them afterwards.


class _Trainer(Trainer):
    def batch_of(self, cuts: Sequence[Cut], rng: np.random.Generator, hardness: float) -> Batch:
        steps, rows, targets = step_count(cuts), [], []
        for cut in cuts:
            clip = cast(Clip, cut.example)
            edges = frame_edges(cut.start, cut.end, steps * SUBSAMPLING, 0.5, rng)
            frames = ((edges[:-1] + edges[1:]) / 2).astype(int).clip(max=len(clip.features) - 1)
            rows.append(step_inputs(clip.features, clip.states, frames, self.network.shape.offsets))
            targets.append(frame_targets(cut, edges, self.model.units))
        inputs = torch.from_numpy(np.stack(rows)).float()
        inputs.mul_(self.network.scale.cpu()).add_(self.network.shift.cpu())
        if self.config.augment:
            _mask(inputs, clip.states.shape[1], rng)
        return Batch(inputs.numpy(), targets)


def _mask(inputs: torch.Tensor, width: int, rng: np.random.Generator) -> None:
    clips, steps, _ = inputs.shape
    kept = (rng.random((clips, 1, width)) >= _DROPPED_UNITS) / (1 - _DROPPED_UNITS)
    inputs[..., -2 * width :] *= torch.from_numpy(np.tile(kept, 2).astype(np.float32))
    for row in inputs.numpy():
        if rng.random() < _WITHOUT_FEATURES:
            row[:, : -2 * width] = 0
        for start in rng.integers(steps, size=steps // 30):
            row[start : start + rng.integers(4)] = 0


def _untrained(clips: Sequence[Clip], shape: Shape, outputs: int) -> Network:
    rows = [
        step_inputs(clip.features, clip.states, np.arange(len(clip.features)), shape.offsets)
        for clip in clips[:: 1 + len(clips) // 100]
    ]
    network = _Head(shape, rows[0].shape[1], outputs)
    network.standardise(np.vstack(rows).astype(np.float32))
    return network
