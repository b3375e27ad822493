"""Training the network that places punctuation and tells which numbers are written in digits."""

import logging
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from wfst_asr.chinese.text_network import LAYERS, MARKS, TextNetwork, Vocabulary
from wfst_asr.io.atomic import replacing
from wfst_asr.io.errors import require
from wfst_asr.train.dnn.memory import keep_freed_memory
from wfst_asr.train.dnn.muon import Muon
from wfst_asr.train.dnn.products import has_bfloat16

from .punctuation_examples import Labelled, Mishearing

log = logging.getLogger(__name__)

_SAVE_EVERY = 100
_UNJUDGED = 4  # tokens at the end of a window, which lack the words that follow


@dataclass(frozen=True)
class Schedule:
    steps: int = 2500
    batch: int = 64
    window: int = 80
    width: int = 192
    rate: float = 0.006
    worst_error_rate: float = 0.3
    """Half the windows are clean, and the others have up to this share of characters misheard."""

    def __post_init__(self) -> None:
        require(min(self.steps, self.batch, self.width) > 0, "sizes must be positive")
        require(self.window > _UNJUDGED, f"a window must have more than {_UNJUDGED} tokens")


class Network(nn.Module):
    def __init__(self, vocabulary: Vocabulary, width: int):
        super().__init__()
        self.vocabulary = vocabulary
        self.characters = nn.Embedding(vocabulary.size, 96)
        self.pairs = nn.Embedding(len(vocabulary.pairs) + 1, 32)
        self.lstm = nn.LSTM(96 + 2 * 32, width, LAYERS, batch_first=True, bidirectional=True)
        self.hidden = nn.Linear(4 * width, 128)
        self.output = nn.Linear(128, len(MARKS) + 1)
        nn.init.normal_(self.characters.weight, std=0.3)
        nn.init.normal_(self.pairs.weight, std=0.03)

    def forward(self, ids: np.ndarray) -> torch.Tensor:
        pair_ids = torch.from_numpy(self.vocabulary.pair_ids(ids))
        if self.training:  # or else the network leans on pairs that it has seen only once
            pair_ids = pair_ids * (torch.rand(pair_ids.shape) > 0.1)
        pairs = self.pairs(pair_ids)
        x = torch.cat([self.characters(torch.from_numpy(ids)), pairs[:, :-1], pairs[:, 1:]], -1)
        x, _ = self.lstm(x)
        following = functional.pad(x[:, 1:], (0, 0, 0, 1))
        return self.output(self.hidden(torch.cat([x, following], -1)).relu())

    def export(self) -> TextNetwork:
        state = {name: tensor.numpy().copy() for name, tensor in self.state_dict().items()}
        weights = {name: state[f"{name}.weight"] for name in ("characters", "pairs")}
        weights |= {name: a for name, a in state.items() if name.startswith(("hidden", "output"))}
        for layer in range(LAYERS):
            into, recurrent, *biases = (
                np.stack([state[f"lstm.{part}_l{layer}{way}"] for way in ("", "_reverse")])
                for part in ("weight_ih", "weight_hh", "bias_ih", "bias_hh")
            )
            parts = {"input": into, "state": recurrent, "bias": biases[0] + biases[1]}
            weights |= {f"lstm{layer}.{name}": array for name, array in parts.items()}
        return TextNetwork(self.vocabulary, weights)

    def take(self, stored: TextNetwork) -> None:
        """The opposite of `export`."""
        weights = stored.weights
        state = {f"{name}.weight": weights[name] for name in ("characters", "pairs")}
        state |= {name: a for name, a in weights.items() if name.startswith(("hidden", "output"))}
        for layer in range(LAYERS):
            into, recurrent, bias = (
                weights[f"lstm{layer}.{p}"] for p in ("input", "state", "bias")
            )
            parts = {
                "weight_ih": into,
                "weight_hh": recurrent,
                "bias_ih": bias,
                "bias_hh": 0 * bias,
            }
            for part, both in parts.items():
                state[f"lstm.{part}_l{layer}"], state[f"lstm.{part}_l{layer}_reverse"] = both
        self.load_state_dict({name: torch.tensor(array) for name, array in state.items()})


def train_text_network(
    text: Labelled,
    vocabulary: Vocabulary,
    checkpoint: Path,
    schedule: Schedule,
    start: TextNetwork | None = None,
) -> TextNetwork:
    """On one thread, from `start` if it is given. A stopped run goes on from `checkpoint`."""
    keep_freed_memory()
    torch.set_num_threads(1)
    torch.manual_seed(0)
    network = Network(vocabulary, schedule.width)
    if start:
        network.take(start)
    halved = has_bfloat16(torch.device("cpu"))
    matrices = [p for p in network.lstm.parameters() if p.ndim == 2] + [network.hidden.weight]
    tables = [network.characters.weight, network.pairs.weight]
    others = [p for p in network.parameters() if not any(p is q for q in matrices + tables)]
    muon = Muon(matrices, 0.05, torch.bfloat16 if halved else torch.float32)
    groups = [{"params": tables}, {"params": others}]
    adam = torch.optim.AdamW(groups, betas=(0.9, 0.99), weight_decay=0.01, fused=True)
    saved = {"network": network, "muon": muon, "adam": adam}
    first = _resume(checkpoint, saved, repr(schedule))
    mishear = Mishearing(vocabulary, np.bincount(text.ids, minlength=vocabulary.size))
    losses, began = [], time.process_time()
    for step in range(first, schedule.steps):
        rate = schedule.rate * min((step + 1) / 30, 1, (1 - step / schedule.steps) / 0.7)
        muon.param_groups[0]["lr"] = adam.param_groups[1]["lr"] = rate
        adam.param_groups[0]["lr"] = 3 * rate
        batch = _batch(text, step, schedule, mishear)
        with torch.autocast("cpu", torch.bfloat16, enabled=halved):
            outputs = network(batch.ids)
        loss = _loss(outputs.float(), batch)
        network.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 0.5)
        muon.step()
        adam.step()
        losses.append(loss.item())
        if (step + 1) % _SAVE_EVERY == 0:
            spent = time.process_time() - began
            log.info("step %d: loss %.4f, %.0f s", step + 1, np.mean(losses[-_SAVE_EVERY:]), spent)
            states = {name: part.state_dict() for name, part in saved.items()}
            with replacing(checkpoint) as temporary:
                torch.save({"step": step + 1, "schedule": repr(schedule), **states}, temporary)
    return network.export()


def _resume(checkpoint: Path, parts: dict, schedule: str) -> int:
    if not checkpoint.exists():
        return 0
    states = torch.load(checkpoint, weights_only=True)
    require(states["schedule"] == schedule, f"{checkpoint} is of another schedule; delete it")
    for name, part in parts.items():
        part.load_state_dict(states[name])
    return states["step"]


def _batch(text: Labelled, step: int, schedule: Schedule, mishear: Mishearing) -> Labelled:
    """Each pass takes every window once, in an order of its own."""
    windows = len(text.ids) // schedule.window - 1
    epoch, place = divmod(step, max(windows // schedule.batch, 1))
    order = np.random.default_rng(epoch)
    shift, chosen = order.integers(schedule.window), order.permutation(windows)
    starts = shift + schedule.window * chosen[place * schedule.batch :][: schedule.batch]
    ids, marks, digits = (a[starts[:, None] + np.arange(schedule.window)] for a in text)
    random = np.random.default_rng([1, step])
    rates = random.uniform(-1, 1, len(starts)).clip(0) * schedule.worst_error_rate
    return Labelled(mishear(ids, rates, random), marks, digits)


def _loss(outputs: torch.Tensor, batch: Labelled) -> torch.Tensor:
    outputs = outputs[:, :-_UNJUDGED].flatten(0, 1)
    marks, digits = (torch.from_numpy(a[:, :-_UNJUDGED].ravel()) for a in batch[1:])
    of_digits = functional.binary_cross_entropy_with_logits(outputs[:, -1], digits.float())
    return functional.cross_entropy(outputs[:, :-1], marks.long()) + of_digits
