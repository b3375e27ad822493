"""Training the network of `wfst_asr.features.detector`. A target of -1 is unknown."""

import logging
from collections.abc import Sequence

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from wfst_asr.features.detector import BANDS, DILATIONS, STEP_FRAMES

log = logging.getLogger(__name__)

WIDTH, BATCH, RATE = 96, 32, 4e-3
LOST_SPEECH = 1.5  # times as bad as a false alarm


class Network(nn.Module):
    def __init__(self, columns: int):
        super().__init__()
        self.first, self.last = nn.Linear(columns, WIDTH), nn.Linear(WIDTH, 1)
        self.layers = nn.ModuleList(nn.Linear(3 * WIDTH, WIDTH) for _ in DILATIONS)

    def forward(self, rows: torch.Tensor, is_real: torch.Tensor) -> torch.Tensor:
        hidden = self.first(rows).relu()
        for layer, reach in zip(self.layers, DILATIONS, strict=True):
            hidden = hidden * is_real[..., None]
            padded = functional.pad(hidden, (0, 0, reach, reach))
            around = torch.cat([padded[:, : -2 * reach], hidden, padded[:, 2 * reach :]], 2)
            hidden = hidden + layer(around).relu()
        return self.last(hidden)


def train(scenes: Sequence[dict[str, np.ndarray]], epochs: int) -> dict[str, np.ndarray]:
    torch.manual_seed(0)
    rng, network = np.random.default_rng(0), Network(scenes[0]["inputs"].shape[1])
    lengths, count = np.array([len(scene["speech"]) for scene in scenes]), len(scenes) // BATCH
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.1, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, RATE, epochs * count, pct_start=0.1)
    for epoch in range(epochs):
        batches = np.array_split(np.argsort(lengths * rng.uniform(0.9, 1.1, len(lengths))), count)
        total = 0.0
        for index in rng.permutation(count):
            loss = _loss(network, *_batch([scenes[i] for i in batches[index]], rng))
            optimiser.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1)
            optimiser.step()
            schedule.step()
            total += loss.item() / count
        log.info("epoch %d: loss %.3f", epoch + 1, total)
    return {name: own.numpy().astype(np.float16) for name, own in network.state_dict().items()}


def _batch(scenes, rng):
    steps = -(-max(len(scene["speech"]) for scene in scenes) // 16) * 16  # Few shapes are quicker.
    rows = torch.zeros(len(scenes), steps, scenes[0]["inputs"].shape[1], dtype=torch.bfloat16)
    speech, is_real = np.full(rows.shape[:2], -1), np.zeros(rows.shape[:2], bool)
    for index, scene in enumerate(scenes):
        size = len(scene["speech"])
        rows[index, :size] = torch.tensor(scene["inputs"])
        speech[index, :size], is_real[index, :size] = scene["speech"], True
        # Hiding some bands, and shifting them all, makes it harder to learn a voice by heart.
        bands = rows[index, :size, : STEP_FRAMES * BANDS].unflatten(1, (STEP_FRAMES, BANDS))
        if shift := rng.choice([-1, 0, 0, 1]):
            bands[..., 3:-1] = bands[..., 3 + shift : BANDS - 1 + shift].clone()
        low = rng.integers(BANDS)
        bands[..., low : low + rng.integers(6)] = 0
    return rows, torch.tensor(is_real), torch.tensor(speech)


def _loss(network, rows, is_real, speech):
    with torch.autocast("cpu", torch.bfloat16):
        odds, truth = network(rows, is_real).float()[..., 0], (speech == 1).float()
    # Just beside speech, either answer will do.
    is_near = functional.max_pool1d(truth, 5, 1, 2) > 0
    weights = LOST_SPEECH * truth + ((speech == 0) & ~is_near)
    losses = functional.binary_cross_entropy_with_logits(odds, truth, reduction="none")
    return (losses * weights).sum() / (weights.sum() + 1)
