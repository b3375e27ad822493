"""Trains the tone HCRF and its feature network together, on the conditional likelihood."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from wfst_asr.io.errors import require
from wfst_asr.lexicon.tones import MANDARIN, ToneSet
from wfst_asr.runtime.jit import kernel
from wfst_asr.tone import network
from wfst_asr.tone.chains import backward, forward
from wfst_asr.tone.hcrf import Hcrf, state_scores
from wfst_asr.tone.inputs import STEP, TIMBRE, WIDTH, tone_inputs, windows
from wfst_asr.tone.model import (
    PICKS,
    TONES,
    ToneModel,
    allowed_tones,
    pick_steps,
    with_occupancy,
)
from wfst_asr.tone.sandhi import Syllable
from wfst_asr.tone.threads import share
from wfst_asr.train.tones.augment import Clip, vary

log = logging.getLogger(__name__)

_MARGIN = 25  # frames of silence kept around a sentence


@dataclass(frozen=True)
class ToneTraining:
    """`batch` counts sentences."""

    width: int = 96
    epochs: int = 12
    batch: int = 8
    rate: float = 0.003
    prior: float = 0.1  # weight decay, per unit of learning rate
    dropout: float = 0.1
    jitter: float = 2.0  # frames by which boundaries are shifted, as a standard deviation
    seed: int = 0

    def __post_init__(self) -> None:
        require(min(self.width, self.epochs, self.batch, self.rate) > 0, "sizes must be positive")
        require(min(self.prior, self.jitter) >= 0, "amounts must not be negative")
        require(0 <= self.dropout < 1, "dropout must be a fraction")


@dataclass(frozen=True)
class Batch:
    """Several clips in one matrix. `masks` zero the gaps between them, and drop units out."""

    steps: np.ndarray
    masks: list[np.ndarray]
    picks: np.ndarray
    contexts: np.ndarray  # (2, syllables): left and right
    allowed: np.ndarray


def train(
    clips: Sequence[Clip], config: ToneTraining, jobs: int = 1, tones: ToneSet = MANDARIN
) -> ToneModel:
    random = np.random.default_rng(config.seed)
    said = [syllable for clip in clips for syllable in clip.syllables]
    model = untrained_model(said, config.width, random, tones)
    batches = -(-len(clips) // config.batch)
    optimiser = _Adam([*model.layers, *model.hcrf], config, config.epochs * batches)

    def work(epoch: int, rows: np.ndarray) -> tuple[float, int, list[np.ndarray]]:
        own = np.random.default_rng([epoch, *rows])
        batch = make_batch([clips[i] for i in rows], config, own, len(tones))
        likelihood, slopes = gradient(model, batch)
        return likelihood, len(batch.picks), slopes

    for epoch in range(1, config.epochs + 1):
        likelihood, syllables = 0.0, 0
        for rows in np.array_split(random.permutation(len(clips)), batches):
            values, counts, slopes = zip(*share(partial(work, epoch), rows, jobs), strict=True)
            optimiser.step([np.sum(parts, 0) / sum(counts) for parts in zip(*slopes, strict=True)])
            likelihood, syllables = likelihood + sum(values), syllables + sum(counts)
        log.info("tone HCRF, epoch %d of %d: %.3f", epoch, config.epochs, likelihood / syllables)
    return model


def untrained_model(
    syllables: Sequence[Syllable],
    width: int,
    random: np.random.Generator,
    tones: ToneSet = MANDARIN,
) -> ToneModel:
    count, contexts = len(tones), len(tones) + 1
    left, right, tone = np.indices((contexts, contexts, count))
    chains = count * np.stack([1 + left, 0 * tone, 1 + contexts + right], axis=-1) + tone[..., None]
    states = chains.max() + 1
    hcrf = Hcrf(np.zeros((states, 1, 1 + width), np.float32), np.zeros((states, 2), np.float32))
    layers = network.random_layers(windows(np.zeros((1, WIDTH))).size, width, random)
    return ToneModel(layers, hcrf, chains, tone_priors(syllables, count), 1 / PICKS, tones)


def tone_priors(syllables: Sequence[Syllable], count: int = TONES) -> np.ndarray:
    """Log P(tone | left, right), smoothed towards P(tone). Context 0 counts every syllable."""
    counts = np.zeros((count + 1, count + 1, count))
    for s in syllables:
        for left, right in {(0, 0), (s.left, 0), (0, s.right), (s.left, s.right)}:
            counts[left, right, s.tones[0] - 1] += 1
    counts += 20 * (counts[0, 0] + 1) / (counts[0, 0] + 1).sum()
    return np.log(counts / counts.sum(axis=-1, keepdims=True))


def make_batch(
    clips: Sequence[Clip], config: ToneTraining, random: np.random.Generator, count: int = TONES
) -> Batch:
    varied = [vary(clip, random) for clip in clips]
    pieces, picks = [], []
    live: list[bool] = []
    for clip in varied:
        inputs = tone_inputs(clip.raw)
        # Without the spectrum now and then, so that the model cannot get by on knowing the words.
        inputs[:, TIMBRE] *= (random.random(12) > 0.1) * (random.random() > 0.2)
        first = max(0, clip.syllables[0].start - _MARGIN - random.integers(STEP))
        steps = windows(inputs[first : clip.syllables[-1].end + _MARGIN])
        spans = np.array([(s.start, s.end) for s in clip.syllables]) - first
        spans = spans + random.normal(0, config.jitter, spans.shape)
        picks.append(len(live) + pick_steps(spans[:, 0], spans[:, 1], len(steps)))
        pieces += [steps, np.zeros((network.GAP, steps.shape[1]), np.float32)]
        live += [True] * len(steps) + [False] * network.GAP

    syllables = [s for clip in varied for s in clip.syllables]
    contexts = np.array([(s.left, s.right) for s in syllables]).T
    contexts *= random.random(len(syllables)) < 0.5  # the model must also manage without them
    masks = _masks(np.array(live), config, random)
    allowed = allowed_tones(syllables, count)
    return Batch(np.vstack(pieces), masks, np.vstack(picks), contexts, allowed)


def _masks(live: np.ndarray, config: ToneTraining, random: np.random.Generator) -> list[np.ndarray]:
    # Shifted views of one draw: random numbers would otherwise cost as much as the layers.
    layers = 1 + len(network.DILATIONS)
    kept = random.random((len(live) + 50 * layers, config.width), np.float32) >= config.dropout
    gain = (live / (1 - config.dropout)).astype(np.float32)[:, None]
    return [gain * kept[50 * i : 50 * i + len(live)] for i in range(layers)]


def gradient(model: ToneModel, batch: Batch) -> tuple[float, list[np.ndarray]]:
    """The log probability of the allowed tones; its gradient for the layers, then the HCRF."""
    hidden, traces = network.run(model.layers, batch.steps, batch.masks)
    features = with_occupancy(hidden)
    scores = state_scores(model.hcrf.weights, features)
    occupancy, moves = np.zeros_like(scores), np.zeros_like(model.hcrf.transitions)
    left, right = batch.contexts
    classes = (model.chains[left, right], model.log_priors[left, right], model.scale)
    likelihood = _differentiate(
        scores, model.hcrf.transitions, *classes, batch.picks, batch.allowed, occupancy, moves
    )
    layers = network.back_propagate(model.layers, traces, occupancy @ model.hcrf.weights[:, 0, 1:])
    return likelihood, [*layers, (occupancy.T @ features)[:, None], moves]


@kernel
def _differentiate(
    scores: np.ndarray,
    transitions: np.ndarray,
    chains: np.ndarray,
    log_priors: np.ndarray,
    scale: float,
    picks: np.ndarray,
    allowed: np.ndarray,
    occupancy: np.ndarray,
    moves: np.ndarray,
) -> float:
    tones = chains.shape[1]
    entered, joint = np.empty((tones, PICKS, chains.shape[2])), np.empty(tones)
    likelihood = 0.0
    for n in range(len(picks)):
        picked = scores[picks[n]]
        for k in range(tones):
            joint[k] = scale * forward(picked, transitions, chains[n, k], entered[k])
        joint += log_priors[n]
        everything = np.exp(joint - joint.max()) + 1e-30
        right = everything * allowed[n]
        likelihood += np.log(right.sum() / everything.sum())
        weights = scale * (right / right.sum() - everything / everything.sum())
        counts = np.zeros_like(picked)
        for k in range(tones):
            backward(chains[n, k], entered[k], weights[k], counts, moves)
        for t in range(PICKS):
            for s in range(scores.shape[1]):
                occupancy[picks[n, t], s] += counts[t, s]
    return likelihood


class _Adam:
    """Gradient ascent in place, at a rate that rises briefly and then falls to zero."""

    def __init__(self, parameters: list[np.ndarray], config: ToneTraining, steps: int) -> None:
        self.parameters, self.config, self.steps, self.taken = parameters, config, steps, 0
        self.means = [np.zeros_like(part) for part in parameters]
        self.squares = [np.zeros_like(part) for part in parameters]

    def step(self, slopes: list[np.ndarray]) -> None:
        self.taken += 1
        progress = self.taken / (self.steps + 1)
        rate = self.config.rate * min(progress / 0.03, 1 - progress)
        unbiased = rate * (1 - 0.99**self.taken) ** 0.5 / (1 - 0.9**self.taken)
        state = zip(self.parameters, slopes, self.means, self.squares, strict=True)
        for part, slope, mean, square in state:
            mean += 0.1 * (slope - mean)
            square += 0.01 * (slope**2 - square)
            part *= 1 - rate * self.config.prior
            part += unbiased * mean / (np.sqrt(square) + 1e-8)
