"""Training the recurrent language model, with a checkpoint each epoch."""

import logging
import time
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from wfst_asr.io.errors import require
from wfst_asr.lm.lstm import BOUNDARY, RARE, RARE_COST, Alphabet, LstmLm
from wfst_asr.train.data import digest
from wfst_asr.train.dnn import checkpoint
from wfst_asr.train.dnn.muon import Muon
from wfst_asr.train.dnn.products import has_bfloat16, log_denominators

log = logging.getLogger(__name__)

_PADDING = -1
_LONGEST = 120  # characters of a sentence that are learnt
_INPUT_GAIN = 4.0  # an embedding is small, to suit its other use in the output
_NORMALISING = 0.1  # the weight of the squared log of the softmax's denominator
_WARM_UP = 0.01  # of the whole run
_ALWAYS_DRAWN = 700  # the commonest characters, which are in every batch's denominator
_LEAST_CHANCE = 0.05  # that a rare character is


@dataclass(frozen=True)
class LstmConfig:
    """Characters seen fewer than `min_count` times share one embedding."""

    embedding: int = 256
    width: int = 384
    epochs: int = 8
    learning_rate: float = 3.5e-3
    weight_decay: float = 0.15
    dropout: float = 0.2
    batch_characters: int = 2000
    min_count: int = 4
    seed: int = 0


class Network(nn.Module):
    """One more embedding than the alphabet has starts the sentences that are not `typical`."""

    def __init__(self, counts: np.ndarray, config: LstmConfig):
        super().__init__()
        self.dropout = config.dropout
        self.embedding = nn.Parameter(0.05 * torch.randn(len(counts) + 1, config.embedding))
        self.lstm = nn.LSTM(config.embedding, config.width)
        self.projection = nn.Linear(config.width, config.embedding, bias=False)
        self.bias = nn.Parameter(torch.tensor(np.log(counts / counts.sum()), dtype=torch.float32))
        least_common = np.sort(counts)[::-1][:_ALWAYS_DRAWN][-1]
        self.chances = torch.tensor(counts / least_common).float().clamp(_LEAST_CHANCE, 1)

    def forward(self, ids: torch.Tensor) -> torch.Tensor:
        """From (time, sentences) ids to the outlook after each."""
        inputs = _INPUT_GAIN * functional.embedding(ids, self.embedding)
        hidden = self.lstm(self._dropped(inputs))[0]
        return self.projection(self._dropped(hidden))

    def _dropped(self, x: torch.Tensor) -> torch.Tensor:
        """torch's own dropout is slow to draw its mask."""
        if not self.training:
            return x
        return x * torch.rand_like(x).ge_(self.dropout).div_(1 - self.dropout)

    def scores(self, outlook: torch.Tensor, ids: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Each character's score after its history, and the log of the softmax's denominator.

        In training, a weighted sample of the rarer characters stands for them all.
        """
        chances = self.chances.index_fill(0, ids, 1) if self.training else self.chances**0
        drawn = torch.nonzero(torch.rand_like(chances) < chances)[:, 0]
        weight = functional.embedding(drawn, self.embedding)
        own = (outlook * functional.embedding(ids, self.embedding)).sum(dim=1) + self.bias[ids]
        return own, log_denominators(outlook, weight, self.bias[drawn] - chances[drawn].log())

    @torch.no_grad()
    def take_weights(self, lm: LstmLm, alphabet: Alphabet) -> None:
        """Characters that are new in `alphabet` start as the rare ones of `lm` were."""
        old = {name: torch.tensor(array) for name, array in lm.arrays.items()}
        same_size = old["projection"].shape == self.projection.weight.T.shape
        require(same_size, "the model to go on from has another embedding or width")
        ids = torch.tensor([BOUNDARY, RARE, *lm.alphabet.ids(alphabet.characters), BOUNDARY])
        is_new = (ids == RARE) & (torch.arange(len(ids)) != RARE)
        self.embedding.copy_(old["embedding"][ids] + is_new[:, None] * self.embedding / 2)
        self.bias.copy_((old["bias"][ids] - is_new * RARE_COST / 2)[:-1])
        self.lstm.weight_ih_l0.copy_(old["input"].T / _INPUT_GAIN)
        self.lstm.weight_hh_l0.copy_(old["recurrent"].T)
        self.lstm.bias_ih_l0.copy_(old["gate_bias"])
        self.lstm.bias_hh_l0.zero_()
        self.projection.weight.copy_(old["projection"].T)

    def to_lm(self, alphabet: Alphabet) -> LstmLm:
        tensors = {
            "embedding": self.embedding[:-1],
            "input": _INPUT_GAIN * self.lstm.weight_ih_l0.T,
            "recurrent": self.lstm.weight_hh_l0.T,
            "gate_bias": self.lstm.bias_ih_l0 + self.lstm.bias_hh_l0,
            "projection": self.projection.weight.T,
            "bias": self.bias,
        }
        return LstmLm(alphabet, {name: t.detach().numpy().copy() for name, t in tensors.items()})


def train_lstm(
    sentences: Sequence[str],
    work: Path,
    config: LstmConfig | None = None,
    typical: Collection[str] | None = None,
    jobs: int = 1,
    shares: Sequence[float] | None = None,
    init: LstmLm | None = None,
) -> LstmLm:
    """`sentences` are normalised text without spaces. Training resumes from what is in `work`.

    The model learns from them all, but expects the style of those in `typical`, if that is given.
    `shares` say how often each sentence is read in an epoch: 0.5 is in every other one. With
    `init`, training goes on from that model.
    """
    require(any(sentences), "there is no text to learn from")
    config = config or LstmConfig()
    rates = np.ones(len(sentences)) if shares is None else np.array(shares, float)
    require(len(rates) == len(sentences) and (rates > 0).all(), "give each sentence a share over 0")
    seen = Counter("".join(sentences)).most_common()
    alphabet = Alphabet("".join(c for c, count in seen if count >= config.min_count))
    starts = [BOUNDARY if typical is None or s in typical else len(alphabet) for s in sentences]
    rows = [
        [start, *alphabet.ids(sentence), BOUNDARY][: _LONGEST + 1]
        for start, sentence in zip(starts, sentences, strict=True)
    ]
    torch.set_num_threads(jobs)
    torch.manual_seed(config.seed)
    targets, lengths = [i for row in rows for i in row[1:]], [len(row) - 1 for row in rows]
    network = Network(np.bincount(targets, rates.repeat(lengths), len(alphabet)) + 1, config)
    if init is not None:
        network.take_weights(init, alphabet)
    matrices = [network.lstm.weight_ih_l0, network.lstm.weight_hh_l0, network.projection.weight]
    vectors = {"params": [p for p in network.parameters() if p.ndim == 1], "weight_decay": 0.0}
    embedding = {"params": [network.embedding], "weight_decay": config.weight_decay}
    optimisers = [
        Muon(matrices, config.weight_decay, _fastest_type()),
        torch.optim.AdamW([vectors, embedding], betas=(0.9, 0.98), fused=True),
    ]
    key = digest(rows, rates.tolist(), config, init and init.to_bytes())
    path = work / f"lstm-{key}.safetensors"
    done = checkpoint.restore(path, network, optimisers) if path.exists() else 0
    phases = np.random.default_rng(config.seed).random(len(rows))
    for epoch in range(done, config.epochs):
        times = np.floor(phases + rates * (epoch + 1)) - np.floor(phases + rates * epoch)
        chosen = np.arange(len(rows)).repeat(times.astype(int))
        _run_epoch(network, optimisers, [rows[row] for row in chosen], config, epoch)
        checkpoint.save(path, network, optimisers, epoch + 1)
    return network.to_lm(alphabet)


def _fastest_type() -> torch.dtype:
    """bfloat16 is slower than float32 where the processor lacks it."""
    return torch.bfloat16 if has_bfloat16(torch.device("cpu")) else torch.float32


def _run_epoch(
    network: Network,
    optimisers: checkpoint.Optimisers,
    rows: list[list[int]],
    config: LstmConfig,
    epoch: int,
) -> None:
    rng, started = np.random.default_rng([config.seed, epoch]), time.perf_counter()
    torch.manual_seed(int(rng.integers(2**31)))
    batches, costs = _batches(rows, config.batch_characters, rng), []
    for number, batch in enumerate(batches):
        ids = nn.utils.rnn.pad_sequence(list(map(torch.tensor, batch)), padding_value=_PADDING)
        real = ids[1:] != _PADDING
        with torch.autocast("cpu", enabled=_fastest_type() == torch.bfloat16):
            own, denominators = network.scores(network(ids[:-1].clamp(min=0))[real], ids[1:][real])
        cost = (denominators - own).mean()
        network.zero_grad()
        (cost + _NORMALISING * denominators.square().mean()).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 0.5)
        done = (epoch + (number + 0.5) / len(batches)) / config.epochs
        for optimiser in optimisers:
            for group in optimiser.param_groups:
                group["lr"] = config.learning_rate * min(done / _WARM_UP, 1 - done)
            optimiser.step()
        costs.append(cost.item())
    figures = (epoch + 1, config.epochs, np.exp(np.mean(costs)), time.perf_counter() - started)
    log.info("epoch %d of %d: perplexity %.1f, in %.0f s", *figures)


def _batches(rows: list[list[int]], size: int, rng: np.random.Generator) -> list[list[list[int]]]:
    """Sentences of about one length go together, so that little is padding."""
    batches: list[list[list[int]]] = []
    for index in np.argsort([len(row) for row in rows] + 3 * rng.random(len(rows))):
        if not batches or len(batches[-1]) * len(rows[index]) >= size:
            batches.append([])
        batches[-1].append(rows[index])
    return [batches[index] for index in rng.permutation(len(batches))]
