"""Batches of perturbed utterances with their targets."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.dnn import SUBSAMPLING
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.units import Units
from wfst_asr.train.dnn.augment import blend, distort, frame_edges, perturb, spec_augment
from wfst_asr.train.dnn.examples import Example
from wfst_asr.train.dnn.mmi import phone_emissions

_TEMPO = (0.87, 1.13)
_MOST_STRETCH = 1.25  # between the shortest and the longest of a batch
_LONGEST = 1500  # frames; longer utterances are trained on in pieces
_BALANCE = 0.3  # 0 would treat all clips alike, and 1 all speakers
_FEW_CLIPS = 5


class Target(NamedTuple):
    """Each phone's two emission ids, and the boundaries in steps. A teacher's scores take their
    place, if they are `taught`."""

    emissions: np.ndarray
    bounds: np.ndarray
    taught: np.ndarray | None = None

    def by_step(self) -> np.ndarray:
        ids = np.repeat(self.emissions[:, 1], np.diff(self.bounds))
        ids[self.bounds[:-1]] = self.emissions[:, 0]
        return ids


class Batch(NamedTuple):
    features: np.ndarray
    targets: list[Target]


class Cut(NamedTuple):
    """Frames `start:end` of an example, to be stretched to about `steps`."""

    example: Example
    start: int
    end: int
    steps: int


def balanced(examples: Sequence[Example], rng: np.random.Generator) -> list[Example]:
    """About as many examples, with more turns for the speakers who said little."""
    speakers = [example.item.utterance.speaker for example in examples]
    counts = Counter(speakers)
    turns = np.array([max(counts[speaker], _FEW_CLIPS) for speaker in speakers]) ** -_BALANCE
    repeats = (turns / turns.mean() + rng.random(len(turns))).astype(int)
    return [examples[index] for index in np.repeat(range(len(turns)), repeats).tolist()]


def plan_epoch(
    examples: Sequence[Example], batch_steps: int, rng: np.random.Generator
) -> list[list[Cut]]:
    """Groups of nearly equal length, in random order."""
    cuts = sorted((cut for e in examples for cut in _cuts(e, rng)), key=lambda cut: cut.steps)
    groups: list[list[Cut]] = [[]]
    for cut in cuts:
        group = groups[-1]
        if group and (
            len(group) * cut.steps >= batch_steps or cut.steps > _MOST_STRETCH * group[0].steps
        ):
            groups.append([])
        groups[-1].append(cut)
    return [groups[index] for index in rng.permutation(len(groups))]


def make_batch(
    cuts: Sequence[Cut],
    model: AcousticModel,
    augment: bool,
    rng: np.random.Generator,
    hardness: float = 0.0,
) -> Batch:
    """All are stretched to one length, which perturbs their speed and leaves nothing to pad.

    `hardness`, from 0 to 1, makes the tempo uneven, and distorts and blends the spectra.
    """
    steps, features, targets = step_count(cuts), [], []
    for cut in cuts:
        example = cut.example
        if augment:
            whole = perturb(example.samples, example.pitch, model.features, rng)
        else:
            whole = example.features(model)
        edges = frame_edges(cut.start, cut.end, steps * SUBSAMPLING, hardness, rng)
        features.append(whole[((edges[:-1] + edges[1:]) / 2).astype(int)])
        if hardness:
            distort(features[-1][:, : model.features.num_bins], hardness, rng)
        if augment:
            spec_augment(features[-1], model.features.num_bins, rng, hardness)
        targets.append(frame_targets(cut, edges, model.units))
    batch = Batch(np.stack(features), targets)
    if hardness:
        blend(batch.features[..., : model.features.num_bins], hardness, rng)
    return batch


def step_count(cuts: Sequence[Cut]) -> int:
    """The length that a batch is stretched to."""
    return max(cuts[len(cuts) // 2].steps, *(len(_spanned(cut)) for cut in cuts), 2)


def frame_targets(cut: Cut, edges: np.ndarray, units: Units) -> Target:
    """`edges` are those of the new frames among the old."""
    example, own = cut.example, _spanned(cut)
    starts = np.interp(example.bounds[own], edges, np.arange(len(edges))) / SUBSAMPLING
    bounds = _one_step_each(starts, len(edges) // SUBSAMPLING)
    return Target(phone_emissions(units, example.phones[own]), bounds)


def _cuts(example: Example, rng: np.random.Generator) -> Iterator[Cut]:
    """Most of the silence at the ends is cut off, since there is little to learn from it."""
    phones, bounds = example.phones, example.bounds
    start, end = 0, int(bounds[-1])
    if len(phones) > 1 and rng.random() < 0.9:
        if phones[0] == 0:
            start = max(start, bounds[1] - rng.integers(3, 30))
        if phones[-1] == 0:
            end = min(end, bounds[-2] + rng.integers(3, 30))
    evenly = np.linspace(start, end, 1 + -(-(end - start) // _LONGEST))[1:-1]
    edges = sorted({start, end, *np.clip(bounds[np.searchsorted(bounds, evenly)], start, end)})
    for low, high in zip(edges, edges[1:], strict=False):
        yield Cut(
            example, low, high, max(1, round((high - low) / SUBSAMPLING * rng.uniform(*_TEMPO)))
        )


def _spanned(cut: Cut) -> np.ndarray:
    bounds = cut.example.bounds
    return np.flatnonzero((bounds[1:] > cut.start) & (bounds[:-1] < cut.end))


def _one_step_each(starts: np.ndarray, steps: int) -> np.ndarray:
    """Round the phones' starts to steps, moving them apart where two would share one."""
    place = np.arange(len(starts))
    spare = np.maximum.accumulate(np.rint(starts).astype(int) - place).clip(0, steps - len(place))
    spare[0] = 0
    return np.append(spare + place, steps)
