"""Teaches a contour model that knows sentences the tones of syllables and words said alone.

Only three people recorded those, so each recording is heard in many voices and surroundings, and
clear syllables are cut from the sentences of many more. Every contour is one that somebody said.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import soxr
import torch

from wfst_asr.features.extract import analyse
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.tone import shape
from wfst_asr.tone.contour import LAYERS, ContourModel, contours, frame_inputs
from wfst_asr.tone.inputs import ANALYSIS, ENERGY, F0, PERIODICITY
from wfst_asr.tone.model import allowed_tones
from wfst_asr.tone.sandhi import sentence_syllables
from wfst_asr.train.data import FULL_SCALE
from wfst_asr.train.encoder.perturb import Surroundings, recorded
from wfst_asr.train.encoder.states import Clip
from wfst_asr.train.tones.augment import log_uniform, resample_frames

from .tone_rivals import aligned_words

log = logging.getLogger(__name__)

_HIGH_VOICE = np.log(170)
_MIDDLES = ((90, 175), (170, 350))  # of men's voices, and of women's and children's, in hertz
_OTHER_SEX = 1.18  # a man's speech played so much faster has about a woman's formants
_DEPTHS = {2: (0.17, 0.6), 3: (0.2, 0.65), 4: (0.3, 0.85)}  # of a tone's rise or fall, in log F0
_BATCH = 256


class Spoken(NamedTuple):
    """`raw` is analysed frames. `voice` is the speaker's range, and `is_high` goes by timbre."""

    raw: np.ndarray
    spans: np.ndarray
    allowed: np.ndarray
    voice: np.ndarray
    is_high: bool


class Rows(NamedTuple):
    """One for each syllable. The model is to give `targets`."""

    contours: np.ndarray
    shapes: np.ndarray
    targets: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        return cls(*(np.vstack(own, dtype=np.float16) for own in zip(*parts, strict=True)))


def recordings(
    clips: Sequence[Clip],
    phones: Sequence[str],
    copies: int,
    real: Surroundings,
    rng: np.random.Generator,
) -> Iterator[Spoken]:
    """Each clip as it is, then `copies` of it from other throats, rooms and microphones."""
    speakers = defaultdict(list)
    for clip in clips:
        if syllables := sentence_syllables(aligned_words(clip, phones)):
            spans = np.array([(s.start, s.end) for s in syllables])
            first = max(spans[0, 0] - 25, 0)
            samples = clip.speech.samples[160 * first : 160 * (spans[-1, 1] + 30)] / FULL_SCALE
            raw = analyse(samples := samples.astype(np.float32), ANALYSIS)
            speakers[clip.speaker].append((samples, raw, spans - first, allowed_tones(syllables)))
    for own in speakers.values():
        voice = shape.voice_range(np.vstack([raw for _, raw, *_ in own]))
        is_high = bool(voice[1] > _HIGH_VOICE)
        for samples, raw, spans, allowed in own:
            yield Spoken(raw, spans.clip(0, len(raw)), allowed, voice, is_high)
            for _ in range(copies):
                swaps = rng.random() < 0.5
                speed = log_uniform(rng, 0.92, 1.12) * _OTHER_SEX ** (swaps * (1 - 2 * is_high))
                other = soxr.resample(samples, SAMPLE_RATE * speed, SAMPLE_RATE, "LQ")
                raw = analyse(_recorded(other, real, rng), ANALYSIS)
                moved = np.rint(spans / speed).astype(int).clip(0, len(raw))
                yield Spoken(raw, moved, allowed, voice + np.log(speed), is_high != swaps)


def _recorded(samples: np.ndarray, real: Surroundings, rng: np.random.Generator) -> np.ndarray:
    """Mains hum is taken for pitch wherever the voice is weak."""
    if rng.random() < 0.3:
        turns = 2 * np.pi * rng.choice([50, 60]) / SAMPLE_RATE * np.arange(len(samples), dtype="f4")
        hum = rng.random(5) ** 3 @ np.sin(np.outer(range(1, 6), turns) + 7 * rng.random((5, 1)))
        samples = samples + hum / hum.std() * samples.std() / 10 ** rng.uniform(0.5, 1.7)
    return recorded(samples, rng.normal(size=SAMPLE_RATE), real, rng)


def cut_outs(sentence: Spoken, teacher: ContourModel) -> Iterator[Spoken]:
    """Long syllables that have their tone's own shape, each as a clip. Their third tones stay low.

    Pitch sinks over a sentence, but a syllable alone has the whole range, so those are lifted.
    """
    raw, spans, allowed, voice, is_high = sentence
    clarity = (teacher.posteriors(raw, None, spans) * allowed).sum(axis=1)
    for i, (start, end) in enumerate(spans):
        is_clear = allowed[i].sum() == 1 and not allowed[i, 4] and clarity[i] > 0.6
        opens = not i or spans[i - 1, 1] < start
        closes = i + 1 == len(spans) or end < spans[i + 1, 0]
        if is_clear and np.count_nonzero(raw[start:end, F0]) >= (12 if opens or closes else 18):
            hush = raw[raw[:, ENERGY].argsort()[:10]].copy()
            hush[:, F0] = 0
            own = np.vstack([hush, raw[start:end], hush])
            around = shape.voice_range(raw[max(0, start - 100) : end + 100])
            own[:, F0] *= np.exp(0.7 * (voice[1] - around[1]) * (len(spans) > 4))
            yield Spoken(own, np.array([[10, 10 + end - start]]), allowed[[i]], voice, is_high)


def fragment(sentence: Spoken, rng: np.random.Generator) -> Spoken:
    """The first or last few syllables, as in a short command."""
    raw, spans, allowed, *voice = sentence
    count = min(rng.integers(2, 8), len(spans))
    if rng.random() < 0.5:
        return Spoken(raw[: spans[count - 1, 1] + 2], spans[:count], allowed[:count], *voice)
    first = spans[-count, 0]
    return Spoken(raw[first:], spans[-count:] - first, allowed[-count:], *voice)


def isolated_rows(clip: Spoken, rng: np.random.Generator) -> Rows:
    """In a voice of another height and range, at another pace, and maybe trimmed closely."""
    raw, spans, allowed, voice, is_high = clip
    raw, spans, is_single = raw.copy(), spans.astype(float), len(spans) == 1
    if is_single:
        raw, spans = _reshaped(raw, *clip.spans[0], allowed[0].argmax() + 1, rng)
    pace = log_uniform(rng, 22, 65) / np.ptp(spans) if is_single else log_uniform(rng, 0.7, 1.3)
    raw, spans = resample_frames(raw, round(len(raw) * pace) + 2), spans * pace
    middle = np.log(log_uniform(rng, *_MIDDLES[is_high != (rng.random() < 0.07)]))
    spread = np.clip(log_uniform(rng, 0.3, 0.8) / np.ptp(voice), 0.45, 1.7)
    f0 = np.exp(middle) * (raw[:, F0] / np.exp(voice[1])) ** spread
    raw[:, F0] = np.where(f0 > 500, f0 / 2, f0 * (f0 > 60))  # the tracker's limits

    spans = np.rint(spans + rng.normal(0, 1.5, spans.shape)).astype(int)
    first, end = spans[0, 0] - rng.integers(25), spans[-1, 1] + rng.integers(25)
    if rng.random() < 0.35:
        loud = np.flatnonzero(raw[:, ENERGY] > raw[:, ENERGY].max() - rng.uniform(12, 30))
        first, end = loud[0] - rng.integers(4), loud[-1] + rng.integers(1, 5)
        if not is_single:
            first, end = min(first, spans[0, 0] + 3), max(end, spans[-1, 1] - 5)
    raw, spans = raw[max(first, 0) : max(end, first + 5, 5)], spans - max(first, 0)
    if rng.random() < 0.15:  # The aligner gives a syllable whatever seems voiced around it.
        spans[0, 0], spans[-1, 1] = 0, len(raw)
    spans = spans.clip(0, len(raw))
    # People pitch a word higher or lower than the sample that they gave of their voice.
    sample = rng.normal(middle + spread * (voice - voice[1]) + rng.normal(0, 0.05), 0.035)
    own = shape.shapes(raw, spans, sample if rng.random() < 0.25 else None)
    return Rows(contours(frame_inputs(raw), spans), own, allowed)


def _reshaped(
    raw: np.ndarray, start: int, end: int, tone: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Many speakers stop a third tone at its lowest, and stop short in a rise or a fall too."""
    voiced = start + np.flatnonzero(raw[start:end, F0])
    if len(voiced) < 8:
        return raw, np.array([[start, end]], float)
    onset, stop, frames = voiced[0], end, np.arange(len(raw))
    length, lowest = voiced[-1] - onset, voiced[raw[voiced, F0].argmin()]
    if tone == 3 and lowest < onset + 0.8 * length and rng.random() < 0.65:
        stop = max(lowest + rng.integers(-2, 5), onset + round(rng.uniform(0.35, 0.55) * length))
    elif rng.random() < 0.35:
        stop = onset + round(rng.uniform(0.7, 1) * length)
    through = ((frames - onset) / (stop - onset)).clip(0, 1)
    if tone in _DEPTHS and rng.random() < 0.7:
        pitch = np.log(raw[voiced[voiced <= stop], F0])
        low, high = np.quantile(pitch, [0.05, 0.95])
        depth = np.clip(log_uniform(rng, *_DEPTHS[tone]) / (high - low + 0.01), 0.5, 2.5)
        anchor = np.exp(high if tone == 4 else low)
        raw[:, F0] = anchor * (raw[:, F0] / anchor) ** depth
    raw[:, F0] *= np.exp(rng.normal(0, 0.05) + rng.normal(-0.02, 0.05) * (through - 0.5))
    raw[:, ENERGY] -= rng.uniform(0, 18) * through ** rng.uniform(2, 8)
    if tone > 2 and rng.random() < 0.25:  # In creak, F0 is lost or misjudged.
        low = voiced[raw[voiced, F0] < np.quantile(raw[voiced, F0], rng.uniform(0, 2.4 / tone))]
        for part in np.array_split(low, rng.integers(1, 4)):
            raw[part, F0] *= (0, 0, 0.5, 0.5, 1, rng.uniform(0.5, 1.6))[rng.integers(6)]
        raw[low, PERIODICITY] *= rng.uniform(0.5, 0.95, len(low))
    warped = onset + (stop - onset) * through[onset:stop] ** log_uniform(rng, 0.75, 1.33)
    kept = np.r_[:onset, np.rint(warped).astype(int), end : len(raw)].clip(max=len(raw) - 1)
    return raw[kept], np.array([[start, stop]], float)


def sentence_rows(sentence: Spoken, teacher: ContourModel, rng: np.random.Generator) -> Rows:
    """The teacher has learnt from lattices, so it also labels stretches that are no syllable."""
    raw, spans, allowed, *_ = sentence
    rivals = np.sort(spans + rng.normal(0, 7, spans.shape).astype(int))[::2]
    spans = np.vstack([spans + rng.integers(-2, 3, spans.shape), rivals])
    targets = teacher.posteriors(raw, None, spans)
    right = (targets[: len(allowed)] + 1e-4) * allowed
    targets[: len(allowed)] = (targets[: len(allowed)] + right / right.sum(axis=1)[:, None]) / 2
    return Rows(contours(frame_inputs(raw), spans), shape.shapes(raw, spans), targets)


def fit(model: ContourModel, isolated: Rows, sentences: Rows, steps: int) -> ContourModel:
    """Most rows of `sentences` are given without their shapes, as in dictation."""
    torch.manual_seed(0)
    blank = {"shape_weight": np.zeros((shape.WIDTH, len(model.arrays["bias0"])), np.float32)}
    given = blank | dict(model.arrays)
    learnt = {k: torch.tensor(a, requires_grad=True) for k, a in given.items() if k != "priors"}
    optimiser = torch.optim.AdamW(learnt.values(), weight_decay=0.05, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, 2e-3, total_steps=steps, pct_start=0.1
    )
    sets, losses = [list(map(torch.from_numpy, rows)) for rows in (isolated, sentences)], []
    for step in range(1, steps + 1):
        drawn = [(rows, torch.randint(len(rows[0]), (_BATCH,))) for rows in sets]
        x, own, targets = (torch.cat([r[k][at] for r, at in drawn]).float() for k in range(3))
        own[:, shape.TIMBRE] += 0.35 * torch.randn_like(own[:, shape.TIMBRE])  # other microphones
        own[-2 * _BATCH // 3 :] = 0
        x = x @ learnt["weight0"] + own @ learnt["shape_weight"] + learnt["bias0"]
        for layer in range(1, LAYERS):
            x = x.relu() @ learnt[f"weight{layer}"] + learnt[f"bias{layer}"]
        heard = x.log_softmax(dim=1)
        # Any of an isolated syllable's allowed tones is right, but no tone is ever sure.
        alone = (heard[:_BATCH] + targets[:_BATCH].log()).logsumexp(dim=1).mean()
        loss = -alone - 0.01 * heard[:_BATCH].mean() - (heard * targets)[_BATCH:].sum() / _BATCH
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if not step % 1000:
            log.info("tone step %d of %d: loss %.3f", step, steps, np.mean(losses[-1000:]))
    arrays = given | {name: tensor.detach().numpy() for name, tensor in learnt.items()}
    return ContourModel(arrays, tones=model.tones)
