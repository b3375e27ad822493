"""Trains the network of `tone/citation.py` on syllables and words made out of sentences.

Some keep the pitch that was said. The others are given a citation contour somewhere in their
speaker's range, as no corpus of sentences has those.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wfst_asr.io.archive import Arrays
from wfst_asr.tone.citation import LAYERS, TIMBRE, VOICE, Range, syllable_inputs
from wfst_asr.tone.inputs import ENERGY, F0, PERIODICITY
from wfst_asr.train.tones.augment import log_uniform, pitch_wobble, resample_frames

# On the five-level scale of tone letters. A syllable is a random blend of two of a tone's shapes.
_LEVEL = ((4.7, 4.8, 4.8, 4.8, 4.8), (4.6, 4.4, 4.3, 4.3, 4.2), (4.1, 4.2, 4.3, 4.3, 4.4))
_RISING = ((2.9, 2.9, 3.3, 4.1, 4.9), (2.7, 2.2, 2.3, 3.1, 4.2), (3.1, 2.4, 2.2, 2.5, 3.2))
_LOW = ((2.3, 1.7, 1.3, 1.1, 1.0), (3.2, 2.3, 1.5, 1.1, 1.0), (2.9, 2.5, 1.9, 1.3, 0.8))
_DIPPING = ((2.6, 1.4, 1.0, 1.7, 3.6), (2.0, 1.1, 0.8, 1.0, 2.2), (2.8, 1.7, 1.0, 1.0, 1.9))
_FALLING = ((5.0, 4.9, 3.8, 2.2, 1.1), (5.2, 4.6, 3.4, 2.2, 1.6), (4.8, 4.9, 4.5, 3.7, 2.8))
_NEUTRAL_AFTER = {1: (3.2, 1.6), 2: (3.8, 2.0), 3: (2.6, 3.4), 4: (1.6, 1.0)}
_SCALE = Range(1.7, 3.1, 4.6)  # where a voice's percentiles lie on that scale
_REAL_SHARE = 0.3
_WIDTH = 192


class Sentence(NamedTuple):
    """`syllables` has rows of start, end and tone, and only those whose tone is certain."""

    raw: np.ndarray
    syllables: np.ndarray
    voice: Range  # of all that its speaker said


class _Example(NamedTuple):
    pieces: list[np.ndarray]
    tones: list[int]
    voice: Range


def examples(
    sentences: Sequence[Sentence], weights: np.ndarray, count: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The inputs and the tones of the syllables of `count` words."""
    inputs, tones = [], []
    for index in random.choice(len(sentences), count, p=weights / weights.sum()):
        make = _as_said if random.random() < _REAL_SHARE else _redrawn
        pieces, said, voice = make(sentences[index], random)
        ends = np.cumsum([len(piece) for piece in pieces])
        spans = np.column_stack([[0, *ends[:-1]], ends])
        # People pitch a word higher or lower than the sample that they gave of their voice.
        sample = Range(*random.normal(np.add(voice, random.normal(0, 0.06)), 0.035))
        inputs.append(syllable_inputs(np.concatenate(pieces), spans, sample))
        tones += said
    return np.concatenate(inputs), np.array(tones)


def fit(inputs: np.ndarray, tones: np.ndarray, epochs: int = 14, seed: int = 0) -> Arrays:
    import torch

    torch.manual_seed(seed)
    sizes = [inputs.shape[1], *[_WIDTH] * (LAYERS - 1), 5]
    layers = torch.nn.ModuleList(map(torch.nn.Linear, sizes, sizes[1:]))
    rows, targets = torch.from_numpy(inputs), torch.from_numpy(tones - 1)
    batches = [batch for _ in range(epochs) for batch in torch.randperm(len(rows)).split(256)]
    optimiser = torch.optim.AdamW(layers.parameters(), weight_decay=0.1, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.004, total_steps=len(batches))
    for batch in batches:
        x = rows[batch]
        x[:, VOICE] *= torch.rand(len(x), 1) < 0.4
        x[:, TIMBRE] += 0.35 * torch.randn_like(x[:, TIMBRE])  # other microphones
        for index, layer in enumerate(layers):
            x = layer(x.relu() if index else x)
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(x, targets[batch], label_smoothing=0.02).backward()
        optimiser.step()
        schedule.step()
    arrays = {}
    for index, layer in enumerate(layers):
        arrays[f"weight{index}"] = layer.weight.detach().numpy().T.astype(np.float16)
        arrays[f"bias{index}"] = layer.bias.detach().numpy()
    return arrays


def _as_said(sentence: Sentence, random: np.random.Generator) -> _Example:
    """One of the longer syllables, which come closest to their tones' own shapes."""
    raw, syllables, voice = sentence
    own = syllables[syllables[:, 2] == random.integers(1, 5)]
    if not len(own):
        return _redrawn(sentence, random)
    drawn = own[random.integers(len(own), size=3)]
    start, end, tone = max(drawn, key=lambda s: np.count_nonzero(raw[s[0] : s[1], F0]))
    around = raw[max(0, start - 100) : end + 100]
    if np.count_nonzero(raw[start:end, F0]) < 8:
        return _redrawn(sentence, random)
    # Pitch sinks over a sentence, but a syllable on its own has the whole range.
    lift = 0.7 * (voice.middle - Range.of(around).middle)
    shift, spread = random.normal(0.03, 0.07), log_uniform(random, 0.9, 1.5)
    frames = resample_frames(raw[start:end], round((end - start) * log_uniform(random, 0.9, 2.0)))
    voiced = frames[:, F0] > 0
    pitch = np.log(frames[voiced, F0]) + lift - voice.middle
    frames[voiced, F0] = np.exp(voice.middle + shift + spread * pitch)
    moved = voice.middle + shift + spread * (np.array(voice) - voice.middle)
    return _Example([frames], [int(tone)], Range(*moved))


def _redrawn(sentence: Sentence, random: np.random.Generator) -> _Example:
    count = (1, 1, 1, 1, 1, 2, 2, 3)[random.integers(8)]
    tones = random.integers(1, 5, count).tolist()
    tones = [2 if tones[i : i + 2] == [3, 3] else tone for i, tone in enumerate(tones)]
    if count > 1 and random.random() < 0.12:
        tones[-1] = 5
    middle = sentence.voice.middle + random.normal(0.03, 0.09)
    step = log_uniform(random, 0.075, 0.21)  # of log F0, from one level to the next
    pieces, reached = [], None
    for i, frames in enumerate(_carriers(sentence, tones, random)):
        voiced = np.flatnonzero(frames[:, F0])
        if len(voiced) > 1:
            curve = pitch_contour(tones, i, voiced, random)
            # Pitch glides from the last syllable, or from wherever the consonant left it.
            onset = random.normal(0, 0.6) if reached is None else reached - curve[0]
            curve += onset * np.exp(-(voiced - voiced[0]) / random.uniform(1.5, 4))
            reached = curve[-1]
            wobble = pitch_wobble(frames[voiced, F0])
            frames[voiced, F0] = np.exp(middle + step * (curve - _SCALE.middle) + wobble)
            frames[voiced, ENERGY] += random.uniform(0, 4) * (curve - curve.max())
            if random.random() < 0.5:
                deep = tones[i] == 3 and random.random() < 0.3
                _creak(frames, voiced[curve < random.uniform(0.9, 1.9) + deep], random)
        pieces.append(frames)
    if random.random() < 0.3:  # recordings are often trimmed too closely
        pieces[-1] = pieces[-1][: round(len(pieces[-1]) * random.uniform(0.75, 1))]
    return _Example(pieces, tones, Range(*(middle + step * (np.array(_SCALE) - _SCALE.middle))))


def _carriers(
    sentence: Sentence, tones: list[int], random: np.random.Generator
) -> Iterator[np.ndarray]:
    """Real syllables to carry the contours. The last often has a sentence's real ending."""
    raw, syllables, _ = sentence
    for i, tone in enumerate(tones):
        is_last = i + 1 == len(tones)
        drawn = syllables[random.integers(len(syllables), size=2)]
        start, end, _ = max(drawn, key=lambda s: np.count_nonzero(raw[s[0] : s[1], F0]))
        if is_last and random.random() < 0.25:
            start, end, _ = syllables[-1]
        shortest, longest = (14, 32) if tone == 5 else (22, 70 if is_last else 48)
        frames = resample_frames(raw[start:end], round(log_uniform(random, shortest, longest)))
        if is_last:
            fade = np.linspace(0, 1, len(frames)) ** random.uniform(3, 8)
            frames[:, ENERGY] -= random.uniform(0, 22) * fade
        yield frames


def pitch_contour(
    tones: list[int], i: int, voiced: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    tone, is_last = tones[i], i + 1 == len(tones)
    if tone == 5:
        targets = np.array(_NEUTRAL_AFTER[tones[i - 1]])
    else:
        third = _DIPPING if is_last and random.random() < 0.45 else _LOW
        shapes = np.array((_LEVEL, _RISING, third, _FALLING)[tone - 1])
        one, other = shapes[random.integers(len(shapes), size=2)]
        targets = one + random.random() * (other - one)
    targets = targets + random.normal(0, 0.11, len(targets)) + random.normal(-0.12 * i, 0.2)
    time = ((voiced - voiced[0]) / (voiced[-1] - voiced[0])) ** log_uniform(random, 0.75, 1.35)
    knots = np.linspace(0, 1, len(targets))
    if tone == 4 and is_last and targets[-1] < 2 and random.random() < 0.5:
        # The fall ends early, and the voice lingers at the bottom of its range.
        knots = np.append(knots * random.uniform(0.5, 0.85), 1)
        targets = np.append(targets, targets[-1] + random.normal(0.1, 0.3))
    # Averaging over a stretch rounds the corners.
    curve = np.interp(time[:, None] + np.linspace(-0.1, 0.1, 5), knots, targets).mean(axis=1)
    if is_last and random.random() < 0.4:  # the voice lets go
        curve += random.normal(-0.2, 0.5) * np.exp((voiced - voiced[-1]) / 2.5)
    return curve


def _creak(frames: np.ndarray, low: np.ndarray, random: np.random.Generator) -> None:
    """At the bottom of its range a voice fades, and its F0 is lost or misjudged."""
    for part in np.split(low, np.sort(random.integers(len(low) + 1, size=2))):
        frames[part, F0] *= (0, 0, 0, 0.5, 0.5, 1, 1, random.uniform(0.5, 1.6))[random.integers(8)]
    frames[low, PERIODICITY] *= random.uniform(0.5, 0.95, len(low))
    frames[low, ENERGY] -= random.uniform(0, 8)
