"""Gradient descent on a network, an epoch at a time, with checkpoints."""

import logging
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path

import numpy as np
import torch

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.io.progress import progress
from wfst_asr.runtime.blas import one_blas_thread
from wfst_asr.train.dnn import checkpoint, mmi, objectives
from wfst_asr.train.dnn.batches import Batch, Cut, balanced, make_batch, plan_epoch
from wfst_asr.train.dnn.config import DnnConfig
from wfst_asr.train.dnn.examples import Example
from wfst_asr.train.dnn.muon import Muon
from wfst_asr.train.dnn.network import Network, Noise
from wfst_asr.train.dnn.products import has_bfloat16

log = logging.getLogger(__name__)

Gradients = Sequence[torch.Tensor | None]  # None for a layer that was skipped

_WARM_UP = 0.02  # of the whole run
_FINE_TUNING_SMOOTHING = 20.0  # a few minutes of speech show too few of the phone pairs
_LARGEST_NORM = 2.0  # of the gradient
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
            Muon(hidden, decay, torch.bfloat16 if has_bfloat16(self.device) else torch.float32),
            torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=decay, fused=True),
        ]

    def batches(self, examples: Sequence[Example], seed: int) -> Iterator[Batch]:
        rng = np.random.default_rng([self.config.seed, seed])
        for cuts in plan_epoch(examples, self.config.batch_steps, rng):
            yield make_batch(cuts, self.model, self.config.augment, rng)

    def run_epoch(
        self, examples: Sequence[Example], jobs: int = 1, held_out: Sequence[Example] = ()
    ) -> float:
        """Returns the mean objective for a step, which is minus the loss."""
        config, started = self.config, time.perf_counter()
        smoothing = _FINE_TUNING_SMOOTHING * self.fine_tuning
        everything = mmi.denominator(self.model.units, (e.phones for e in examples), smoothing)
        rng = np.random.default_rng([config.seed, self.epochs_done])
        turns = balanced(examples, rng) if config.harder else examples
        plan, figures = plan_epoch(turns, config.batch_steps, rng), []
        self.network.train()
        for layer in self.network.layers:
            layer.norm.train(not self.fine_tuning)
        twins = [self.network, *(self.network.twin() for _ in range(1, config.lanes))]
        starts, rngs = range(0, len(plan), config.lanes), rng.spawn(len(plan))

        def share_done(index: int) -> float:
            start = index - index % config.lanes
            return (self.epochs_done + (start + 0.5) / len(plan)) / config.epochs

        def perturbed(index: int) -> Batch:
            hardness = config.harder * min(1, 8 * (1 - share_done(index)))
            return self.batch_of(plan[index], rngs[index], hardness)

        with one_blas_thread, _threads(jobs, config.lanes) as pool:
            batches = pool.map(perturbed, range(len(plan))[: config.lanes])
            for start in progress(starts, len(starts), "epoch"):
                done, end = share_done(start), start + config.lanes
                learn = partial(self._gradients, everything, done)
                results = pool.map(learn, twins, batches, rngs[start:end])
                # The next batches are work for the lane that finishes first.
                batches = pool.map(perturbed, range(len(plan))[end : end + config.lanes])
                gradients, own = zip(*results, strict=True)
                rate = config.learning_rate * min(done / _WARM_UP, 1 - done)
                self._descend(gradients, rate, pool)
                figures += own
        self.epochs_done += 1
        figure, seconds = float(np.mean(figures)), time.perf_counter() - started
        losses = f"{config.objective} loss {-figure:.3f} a step"
        if held_out:
            losses += f", held-out loss {self._held_out_loss(held_out, everything):.3f}"
        log.info("epoch %d of %d: %s, in %.0f s", self.epochs_done, config.epochs, losses, seconds)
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
        checkpoint.save(path, self.network, self.optimisers, self.epochs_done)

    def restore(self, path: Path) -> None:
        self.epochs_done = checkpoint.restore(path, self.network, self.optimisers)
        log.info("%d of %d epochs are already done", self.epochs_done, self.config.epochs)

    def batch_of(self, cuts: Sequence[Cut], rng: np.random.Generator, hardness: float) -> Batch:
        return make_batch(cuts, self.model, self.config.augment, rng, hardness)

    def _held_out_loss(self, examples: Sequence[Example], everything: mmi.PhoneGraph) -> float:
        """As in recognition, with no noise or augmentation, and on the same batches each time."""
        config, rng, figures, steps = self.config, np.random.default_rng(0), [], []
        self.config = replace(config, augment=False, harder=False)
        self.network.eval()
        with torch.no_grad():
            for cuts in plan_epoch(examples, self.config.batch_steps, rng):
                batch = self.batch_of(cuts, rng, 0)
                figures.append(self._objective(everything, self.network, batch, None)[1])
                steps.append(sum(target.bounds[-1] for target in batch.targets))
        self.config = config
        return -float(np.average(figures, weights=steps))

    def _objective(
        self, everything: mmi.PhoneGraph, network: Network, batch: Batch, noise: Noise | None
    ) -> tuple[torch.Tensor, float]:
        """What to differentiate, and the figure to report."""
        with torch.autocast(self.device.type, torch.bfloat16, has_bfloat16(self.device)):
            hidden = network(torch.from_numpy(batch.features).to(self.device), noise)
            if self.config.objective == "ce":
                return objectives.cross_entropy(network, hidden, batch.targets)
            boost = self.config.harder * _BOOST
            return objectives.lattice_free_mmi(network, hidden, batch.targets, everything, boost)

    def _gradients(
        self,
        everything: mmi.PhoneGraph,
        done: float,
        network: Network,
        batch: Batch,
        rng: np.random.Generator,
    ) -> tuple[Gradients, float]:
        """For one batch, with its objective. `done` is the share of the whole run that is over."""
        config, level = self.config, _noise_level(done)
        noise = Noise(rng, config.dropout * level, config.harder * _SKIPPING * level)
        loss, figure = self._objective(everything, network, batch, noise)
        return torch.autograd.grad(loss, list(network.parameters()), allow_unused=True), figure

    def _descend(self, gradients: Sequence[Gradients], rate: float, pool: Executor) -> None:
        for parameter, *parts in zip(self.network.parameters(), *gradients, strict=True):
            parts = [part for part in parts if part is not None]
            parameter.grad = reduce(torch.Tensor.add_, parts) if parts else None
        summed = [p.grad for p in self.network.parameters() if p.grad is not None]
        # One division takes the mean of the lanes and clips it.
        divisor = (torch.nn.utils.get_total_norm(summed) / _LARGEST_NORM).clamp(min=len(gradients))
        for gradient in summed:
            gradient /= divisor
        muon, adam = self.optimisers
        muon.param_groups[0]["lr"] = adam.param_groups[0]["lr"] = rate
        muon.step(pool.map)
        adam.step()


def _threads(jobs: int, lanes: int) -> Executor:
    """A thread to a lane keeps the cores busy through the parts that torch cannot share out."""
    workers = min(jobs, lanes)

    def set_up() -> None:
        torch.set_num_threads(jobs // workers)
        torch.set_flush_denormal(True)

    torch.set_num_threads(jobs // workers)
    return ThreadPoolExecutor(workers, initializer=set_up)


def _noise_level(done: float) -> float:
    """Dropout and its like are highest in mid-run, and gone by the end, as in recognition."""
    return min(1, 5 * done, 4 * (1 - done))
