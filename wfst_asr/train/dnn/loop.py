"""Gradient descent on a network, an epoch at a time, with checkpoints."""

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.io.archive import nest, pack, read_bytes, unnest, unpack
from wfst_asr.io.atomic import write_bytes
from wfst_asr.io.progress import progress
from wfst_asr.train.dnn import mmi, objectives
from wfst_asr.train.dnn.batches import Batch, balanced, make_batch, plan_epoch
from wfst_asr.train.dnn.config import DnnConfig
from wfst_asr.train.dnn.examples import Example
from wfst_asr.train.dnn.muon import Muon
from wfst_asr.train.dnn.network import Network

log = logging.getLogger(__name__)

_WARM_UP = 0.02  # of the whole run
_FINE_TUNING_SMOOTHING = 20.0  # a few minutes of speech show too few of the phone pairs
_SKIPPING, _BOOST = 0.08, 0.1  # in a `harder` run


class Trainer:
    """When `fine_tuning`, the layers' normalisation stays as the larger corpus set it."""

    def __init__(
        self, network: Network, model: AcousticModel, config: DnnConfig, fine_tuning: bool = False
    ):
        self.device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
        self.network, self.model, self.config = network.to(self.device), model, config
        self.fine_tuning, self.epochs_done = fine_tuning, 0
        hidden = [p for p in network.layers.parameters() if p.ndim == 2]
        others = [p for p in network.parameters() if not any(p is weight for weight in hidden)]
        decay = 0.0 if fine_tuning else config.weight_decay
        self.optimisers = [
            Muon(hidden, decay, torch.bfloat16 if _has_bfloat16(self.device) else torch.float32),
            torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=decay, fused=True),
        ]

    def batches(self, examples: Sequence[Example], seed: int) -> Iterator[tuple[float, Batch]]:
        """An epoch's batches, each with the share of the whole run that is then done."""
        config, rng = self.config, np.random.default_rng([self.config.seed, seed])
        plan = plan_epoch(
            balanced(examples, rng) if config.harder else examples, config.batch_steps, rng
        )
        for number, cuts in enumerate(progress(plan, len(plan), "epoch")):
            done = (self.epochs_done + (number + 0.5) / len(plan)) / config.epochs
            hardness = config.harder * min(1, 8 * (1 - done))
            yield done, make_batch(cuts, self.model, config.augment, rng, hardness)

    def run_epoch(self, examples: Sequence[Example]) -> float:
        """Returns the mean objective for a step: higher is better."""
        config, network, started = self.config, self.network, time.perf_counter()
        smoothing = _FINE_TUNING_SMOOTHING * self.fine_tuning
        everything = mmi.denominator(self.model.units, (e.phones for e in examples), smoothing)
        torch.manual_seed(config.seed + self.epochs_done)
        network.train()
        for layer in network.layers:
            layer.norm.train(not self.fine_tuning)
        figures = []
        for done, batch in self.batches(examples, self.epochs_done):
            features, level = torch.from_numpy(batch.features).to(self.device), _noise_level(done)
            with torch.autocast(self.device.type, torch.bfloat16, _has_bfloat16(self.device)):
                skipping = config.harder * _SKIPPING * level
                hidden = network(features, config.dropout * level, skipping)
                if config.objective == "mmi":
                    result = objectives.lattice_free_mmi(
                        network, hidden, batch.targets, everything, config.harder * _BOOST
                    )
                else:
                    result = objectives.cross_entropy(network, hidden, batch.targets)
            self._descend(result[0], config.learning_rate * min(done / _WARM_UP, 1 - done))
            figures.append(result[1])
        self.epochs_done += 1
        figure, seconds = float(np.mean(figures)), time.perf_counter() - started
        message = "epoch %d of %d: %s %.3f a step, in %.0f s"
        log.info(message, self.epochs_done, config.epochs, config.objective, figure, seconds)
        return figure

    def current_model(self, examples: Sequence[Example]) -> AcousticModel:
        """Cross-entropy gives posteriors, which the states' priors turn into likelihoods."""
        if self.config.objective == "mmi":
            return replace(self.model, scorer=self.network.to_scorer())
        counts = np.ones(self.model.scorer.num_emissions)
        for example in examples:
            emissions = mmi.phone_emissions(self.model.units, example.phones)
            steps = np.diff(example.bounds) / self.model.subsampling
            np.add.at(counts, emissions[:, 0], 1)
            np.add.at(counts, emissions[:, 1], np.maximum(steps - 1, 0))
        return replace(self.model, scorer=self.network.to_scorer(np.log(counts / counts.sum())))

    def save(self, path: Path) -> None:
        tensors = nest("network", self.network.state_dict())
        for number, optimiser in enumerate(self.optimisers):
            for index, state in optimiser.state_dict()["state"].items():
                tensors |= nest(f"optimiser{number}.{index}", state)
        arrays = {name: torch.as_tensor(value).cpu().numpy() for name, value in tensors.items()}
        write_bytes(path, pack("network checkpoint", 1, {"epochs": self.epochs_done}, arrays))

    def restore(self, path: Path) -> None:
        settings, arrays = unpack(read_bytes(path), "network checkpoint", 1, path)
        tensors = {name: torch.tensor(array) for name, array in arrays.items()}
        self.network.load_state_dict(unnest("network", tensors))
        for number, optimiser in enumerate(self.optimisers):
            stored = optimiser.state_dict()
            for name, tensor in unnest(f"optimiser{number}", tensors).items():
                index, key = name.split(".")
                stored["state"].setdefault(int(index), {})[key] = tensor
            optimiser.load_state_dict(stored)
        self.epochs_done = settings["epochs"]

    def _descend(self, loss: torch.Tensor, rate: float) -> None:
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 2.0)
        for optimiser in self.optimisers:
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()
            optimiser.zero_grad()


def _noise_level(done: float) -> float:
    """Dropout and its like are highest in mid-run, and gone by the end, as in recognition."""
    return min(1, 5 * done, 4 * (1 - done))


def _has_bfloat16(device: torch.device) -> bool:
    """In hardware, where it doubles the speed. Emulated, it would be slower."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return torch.cpu._is_avx512_bf16_supported()
