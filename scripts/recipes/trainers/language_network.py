"""Teaching the first layers of an acoustic network to tell Mandarin from other languages.

Our Mandarin is by far fewer people than the other languages, and is read slowly. So every batch
changes its clips' pace, voice and noise anew, lest the network learn the speakers.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional

from wfst_asr.acoustic.dnn import DnnScorer
from wfst_asr.acoustic.dnn_shape import BYPASS, SUBSAMPLING
from wfst_asr.acoustic.transforms import splice

log = logging.getLogger(__name__)

LAYERS, BATCH, FRAMES, RATE, BANDS = 9, 32, 240, 3e-4, 40
DOUBT = 0.02  # of each label


class Example(NamedTuple):
    features: np.ndarray
    is_speech: np.ndarray  # by frame
    is_mandarin: bool


def train(start: DnnScorer, examples: Sequence[Example], epochs: int) -> DnnScorer:
    """Its one output is the log odds of Mandarin at each step."""
    torch.manual_seed(0)
    rng, shape = np.random.default_rng(0), replace(start.shape, taps=start.shape.taps[:LAYERS])
    kept = ("input.", *(f"layers.{index}." for index in range(LAYERS + 1)))
    arrays = {name: torch.tensor(a) for name, a in start.arrays.items() if name.startswith(kept)}
    arrays |= {"output.down": torch.randn(1, shape.width) / 50, "output.bias": torch.zeros(1)}
    learnt = [a.requires_grad_() for n, a in arrays.items() if not n.endswith(("scale", "shift"))]
    optimiser, count = (
        torch.optim.AdamW(learnt, weight_decay=0.05, fused=True),
        len(examples) // BATCH,
    )
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, RATE, epochs * count, pct_start=0.1)
    loss_of = functional.binary_cross_entropy_with_logits
    for epoch in range(epochs):
        total = 0.0
        for batch in rng.permutation(len(examples))[: count * BATCH].reshape(count, BATCH):
            features, speech, truth = zip(*(_changed(examples[i], rng) for i in batch), strict=True)
            steps = [splice(start.normalised(own), shape.offsets, SUBSAMPLING) for own in features]
            odds = step_odds(arrays, shape, torch.tensor(np.array(steps)))
            spoken = torch.tensor(np.array(speech)[:, ::SUBSAMPLING]).float()
            targets = torch.tensor(truth).float().clip(DOUBT, 1 - DOUBT)
            of_clips = loss_of((odds * spoken).sum(1) / (spoken.sum(1) + 1e-3), targets)
            of_steps = loss_of(odds, targets[:, None].expand_as(odds), spoken) / spoken.mean()
            optimiser.zero_grad()
            (of_clips + of_steps).backward()
            torch.nn.utils.clip_grad_norm_(learnt, 1)
            optimiser.step()
            schedule.step()
            total += of_clips.item() / count
        log.info("epoch %d: loss %.3f", epoch + 1, total)
    trained = {name: own.detach().numpy() for name, own in arrays.items()}
    return DnnScorer(shape, trained | {"output.weight": np.ones((1, 1), np.float32)})


def step_odds(arrays, shape, steps):
    """What `DnnScorer.score_steps` does, for a batch."""
    own, narrow = {name: a.bfloat16() for name, a in arrays.items()}, shape.bottleneck

    def layer(at, x):
        x = functional.linear(x, own[f"{at}.weight"], own[f"{at}.bias"]).relu()
        return torch.addcmul(own[f"{at}.shift"], x, own[f"{at}.scale"])

    def shifted(x, offset):
        return functional.pad(x, (0, 0, -offset, offset))

    x = layer("layers.0", steps.bfloat16())
    for index, (before, after) in enumerate(shape.taps, 1):
        both = x @ own[f"layers.{index}.down"].T
        middle = both[..., :narrow] + shifted(both[..., narrow:], before)
        both = torch.cat([middle, shifted(middle, after)], 2)
        x = layer(f"layers.{index}", both).add(x, alpha=BYPASS)
    return functional.linear(x, own["output.down"], own["output.bias"])[..., 0].float()


def _changed(example: Example, rng: np.random.Generator) -> Example:
    def wandering(size, knots, spread):
        return np.interp(
            np.linspace(0, knots - 1, size), range(knots), rng.normal(0, spread, knots)
        )

    def between(rows, places):
        first, share = places.astype(int), (places % 1).astype("f4")[:, None]
        return rows[first] * (1 - share) + rows[first + 1] * share

    pace = rng.uniform(0.85, 1.45 if example.is_mandarin else 1.25)
    pace, last = pace * np.exp(wandering(FRAMES, 13, 0.15)), len(example.features) - 1
    times = (pace.cumsum() + rng.uniform(0, max(last - pace.sum(), 0))) % last
    features = between(example.features.astype("f4"), times)
    bands, pitch = features[:, :BANDS], features[:, BANDS : BANDS + 2]
    pitch *= rng.uniform(0.6, 1.3) * np.column_stack([np.ones(FRAMES), pace])
    warp = np.interp(
        range(BANDS), [0, 8, 18, 28, 39], [0, *rng.normal(rng.normal(0, 0.6), 0.7, 3), 0]
    )
    bands[:] = between(bands.T, (np.arange(BANDS) + warp).clip(0, BANDS - 1.01)).T
    if rng.random() < 0.4:
        noise = rng.uniform(-4, 0.5) + wandering(BANDS, 4, 1) + rng.normal(0, 0.4, bands.shape)
        bands[:] = np.logaddexp(bands, noise)
    bands -= bands.mean(axis=0) * (rng.random() < 0.7)
    bands *= rng.uniform(0.8, 1.15)
    for low in rng.integers(BANDS, size=2):
        bands[:, low : low + rng.integers(6)] = 0
    return Example(features, example.is_speech[times.astype(int)], example.is_mandarin)
