"""Training the contour tone model: first on aligned syllables, then against lattices' rivals.

The lattices must be of speech that the acoustic model has not learnt by heart, or they hold no
serious rival. The objective on them is the log of the expected worth of a path, which rises with
each syllable that has the right tone and falls with each that has a wrong one.
"""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from wfst_asr.lattice.confidence import arc_posteriors
from wfst_asr.lattice.hypothesis import Weights, Word
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lexicon.tones import MANDARIN, ToneSet
from wfst_asr.pretrained.networks.encoder import Encoder
from wfst_asr.rescore.contour import Rivals
from wfst_asr.rescore.tone import DOUBT
from wfst_asr.tone.contour import LAYERS, ContourModel, contours, frame_inputs, state_rows
from wfst_asr.tone.model import allowed_tones
from wfst_asr.tone.sandhi import sentence_syllables

log = logging.getLogger(__name__)

_WIDTH, _PROJECTED = 256, 32
_BATCH = 24  # utterances
_WEIGHT = 0.5  # of tone costs among a lattice's others, while training
_WORTH = 2.0  # of a right tone, in nats
_ALIGNED_SHARE = 0.2  # of the loss, beside the lattices'


class ToneExample(NamedTuple):
    """`inputs` are by frame. `spans` and `allowed` are the syllables that were said."""

    inputs: np.ndarray
    states: np.ndarray | None
    spans: np.ndarray
    allowed: np.ndarray
    lattice: Lattice | None = None
    rivals: Rivals | None = None
    tones: ToneSet = MANDARIN

    @classmethod
    def of(
        cls,
        raw: np.ndarray,
        states: np.ndarray | None,
        words: Sequence[Word],
        tones: ToneSet = MANDARIN,
    ) -> "ToneExample":
        syllables = sentence_syllables(words, tones)
        spans = np.array([(s.start, s.end) for s in syllables], int).reshape(-1, 2)
        return cls(
            frame_inputs(raw), states, spans, allowed_tones(syllables, len(tones)), tones=tones
        )

    def with_lattice(self, lattice: Lattice) -> "ToneExample":
        return self._replace(lattice=lattice, rivals=Rivals.of(lattice, self.tones))


def train_contours(
    aligned: Sequence[ToneExample],
    unseen: Sequence[ToneExample],
    weights: Weights,
    encoder: Encoder | None = None,
    epochs: tuple[int, int] = (5, 3),
) -> ContourModel:
    """`unseen` have lattices, whose paths add up by `weights`. `epochs` are over each in turn."""
    aligned = [example for example in aligned if len(example.spans)]
    unseen = [e for e in unseen if len(e.spans) and e.rivals and len(e.rivals.spans)]
    torch.manual_seed(0)
    rng, network = np.random.default_rng(0), _Network(aligned)
    for examples, rounds, rate in zip((aligned, unseen), epochs, (2e-3, 4e-4), strict=True):
        optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.1, fused=True)
        for epoch in range(rounds if examples else 0):
            batches = np.array_split(rng.permutation(len(examples)), -(-len(examples) // _BATCH))
            losses = []
            for number, batch in enumerate(batches):
                done = (epoch + number / len(batches)) / rounds
                optimiser.param_groups[0]["lr"] = rate * min(1 - done, 0.1 + 20 * done)
                optimiser.zero_grad()
                losses.append(_backward(network, [examples[i] for i in batch], weights))
                optimiser.step()
            log.info("tone epoch %d of %d: loss %.3f", epoch + 1, rounds, np.mean(losses))
    return ContourModel(network.arrays(), encoder, aligned[0].tones)


class _Network(nn.Module):
    def __init__(self, examples: Sequence[ToneExample]):
        super().__init__()
        allowed = np.vstack([example.allowed for example in examples])
        self.priors = torch.tensor(
            (allowed / allowed.sum(axis=1, keepdims=True)).mean(axis=0) + 1e-3
        ).float()
        first = examples[0]
        inputs, self.projection = contours(first.inputs, first.spans).shape[1], None
        if first.states is not None:
            some = examples[:: 1 + len(examples) // 100]
            sample = np.vstack([e.states for e in some if e.states is not None], dtype="f4")
            self.mean, self.spread = map(torch.from_numpy, (sample.mean(0), sample.std(0) + 1e-2))
            self.projection = nn.Linear(sample.shape[1], _PROJECTED)
            inputs += _PROJECTED * state_rows(first.spans, 1).shape[1]
        sizes = [inputs, *[_WIDTH] * (LAYERS - 1), len(first.tones)]
        self.layers = nn.ModuleList(map(nn.Linear, sizes, sizes[1:]))

    def forward(self, examples: Sequence[ToneExample], spans: Sequence[np.ndarray]) -> torch.Tensor:
        """Posteriors for each example's spans, one after another."""
        pairs = list(zip(examples, spans, strict=True))
        x = torch.from_numpy(np.vstack([contours(e.inputs, own) for e, own in pairs]))
        if self.projection is not None:
            x = torch.cat([x, torch.cat([self._heard(*pair) for pair in pairs])], dim=1)
        for index, layer in enumerate(self.layers):
            x = layer(_dropped(x.relu(), 0.15) if index else x)
        return x.softmax(dim=1)

    def _heard(self, example: ToneExample, spans: np.ndarray) -> torch.Tensor:
        assert example.states is not None and self.projection is not None
        rows, places = np.unique(state_rows(spans, len(example.states)), return_inverse=True)
        states = (torch.from_numpy(example.states[rows]).float() - self.mean) * _dropped(
            1 / self.spread, 0.3
        )
        return self.projection(states)[torch.from_numpy(places.ravel())].reshape(len(spans), -1)

    def arrays(self) -> dict[str, np.ndarray]:
        tensors = {"priors": self.priors}
        for index, layer in enumerate(self.layers):
            tensors |= {f"weight{index}": layer.weight.T, f"bias{index}": layer.bias}
        if self.projection is not None:
            tensors["projection"] = matrix = self.projection.weight.T / self.spread[:, None]
            tensors["projection_bias"] = self.projection.bias - self.mean @ matrix
        return {name: tensor.detach().numpy().copy() for name, tensor in tensors.items()}


def _dropped(x: torch.Tensor, share: float) -> torch.Tensor:
    return x * torch.rand_like(x).ge_(share).div_(1 - share)


def _backward(network: _Network, examples: Sequence[ToneExample], weights: Weights) -> float:
    """Add a batch's gradient. Returns its loss for a syllable."""
    # The first pass's boundaries are only roughly the aligned ones.
    spans = [e.spans + torch.randint(-2, 3, e.spans.shape).numpy() for e in examples]
    allowed = torch.from_numpy(np.vstack([example.allowed for example in examples]))
    loss = -((network(examples, spans) * allowed).sum(dim=1) + 1e-4).log().sum()
    figure = loss.item()
    if rivals := [example.rivals for example in examples if example.rivals]:
        loss, figure = _ALIGNED_SHARE * loss, 0.0
        heard = network(examples, [own.spans for own in rivals]).split(
            [len(r.spans) for r in rivals]
        )
        for example, own, posteriors in zip(examples, rivals, heard, strict=True):
            tones = torch.from_numpy(own.allowed).float()
            ratios = (posteriors[own.span] * tones).sum(dim=1) / (tones @ network.priors)
            costs = -(DOUBT + (1 - DOUBT) * ratios).log()
            value, slopes = lattice_loss(example, costs.detach().numpy(), weights)
            loss, figure = loss + costs @ torch.from_numpy(slopes).float(), figure + value
    (loss / len(allowed)).backward()
    return figure / len(allowed)


def lattice_loss(
    example: ToneExample, costs: np.ndarray, weights: Weights
) -> tuple[float, np.ndarray]:
    """The loss with these costs of the lattice's syllables, and its slope for each."""
    lattice, rivals = example.lattice, example.rivals
    assert lattice and rivals
    plain = lattice.with_costs("heard", rivals.by_arc(costs), _WEIGHT)
    favoured = plain.with_costs("wrong", -rivals.by_arc(_rightness(example, rivals)), _WORTH)
    totals = [own.distances(own.totals(weights), add=True)[1][0] for own in (favoured, plain)]
    by_arc = arc_posteriors(favoured, weights) - arc_posteriors(plain, weights)
    return totals[0] - totals[1], _WEIGHT * np.bincount(rivals.group_of_arc, by_arc)[rivals.group]


def _rightness(example: ToneExample, rivals: Rivals) -> np.ndarray:
    """From 1 for the right tone at just the right time to -1 for a wrong one."""
    said, found = example.spans, rivals.spans
    overlaps = np.minimum(found[:, 1:], said[:, 1]) - np.maximum(found[:, :1], said[:, 0])
    shares = overlaps.clip(0) / np.maximum(said[:, 1] - said[:, 0], 1)
    is_right = (rivals.allowed & example.allowed[shares.argmax(axis=1)[rivals.span]]).any(axis=1)
    return np.where(is_right, 2 * shares.max(axis=1)[rivals.span] - 1, -1)
