"""Isolated-word recognition by dynamic time warping against example recordings."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.config import FRAME_SECONDS, FeatureConfig
from wfst_asr.features.extract import add_deltas, lift_quiet
from wfst_asr.features.spectrum import NOISE_FLOOR, log_mel, mel_bank, mel_cepstra, power_spectrum
from wfst_asr.io.errors import InputError, require
from wfst_asr.tools.dtw import average, dtw

LONGEST_SECONDS = 10

# Chosen on half of the AN4 training speakers.
_WORD_RANGE_DB = 25
_MEAN_SHARE = 0.5  # of a word's mean cepstrum, only part is the channel; the rest is the word
_DELTA_WEIGHT = 4
_LEAST_RISE_DB = 6
_MARGIN = 3  # frames


@dataclass(frozen=True)
class MatchConfig:
    threshold: float = 0.58
    """The answer is "none of these" beyond this distance; infinity accepts anything."""
    max_slope: float = 3.0

    def __post_init__(self) -> None:
        require(self.threshold >= 0, "the threshold cannot be negative")
        require(self.max_slope >= 1, "the slope limit must be at least 1")


class Template(NamedTuple):
    label: str
    frames: np.ndarray


class Match(NamedTuple):
    """`label` is None for "none of these".

    `distance` is the nearest template's cosine distance along the warping path, as a share of
    that between all their frames: 0 for a copy, and about 1 if aligning them gains nothing.
    """

    label: str | None
    distance: float


@dataclass(frozen=True)
class Matcher:
    templates: tuple[Template, ...]
    config: MatchConfig = MatchConfig()

    @classmethod
    def from_corpus(cls, corpus: Iterable[Utterance], config: MatchConfig | None = None) -> Self:
        templates = tuple(map(_template, corpus))
        require(templates, "there are no templates")
        return cls(templates, config or MatchConfig())

    def averaged(self) -> Self:
        """With one template for each label: the average of its own along their warping paths."""
        by_label: dict[str, list[np.ndarray]] = {}
        for label, frames in self.templates:
            by_label.setdefault(label, []).append(frames)
        means = (_unit_length(average(own, self.config.max_slope)) for own in by_label.values())
        return replace(self, templates=tuple(map(Template, by_label, means)))

    def match(self, samples: np.ndarray) -> Match:
        return self.match_frames(word_frames(samples))

    def match_frames(self, frames: np.ndarray) -> Match:
        warped = [self._distance(frames, template.frames) for template in self.templates]
        if np.isinf(min(warped)):
            return Match(None, np.inf)
        label, nearest = self.templates[np.argmin(warped)]
        distance = min(warped) / max(1e-6, 1 - float(frames.mean(axis=0) @ nearest.mean(axis=0)))
        return Match(label if distance <= self.config.threshold else None, distance)

    def _distance(self, frames: np.ndarray, template: np.ndarray) -> float:
        if len(frames) > self.config.max_slope * len(template):
            return np.inf  # no path exists, so spare a long recording the distance matrix
        return max(0.0, dtw(1 - frames @ template.T, self.config.max_slope).distance)


def word_frames(samples: np.ndarray) -> np.ndarray:
    """Unit-length cepstra with deltas, less the silence at both ends; none if nothing is said."""
    config = FeatureConfig()
    power = power_spectrum(lift_quiet(samples))
    word = _find_word(10 * np.log10(power.sum(axis=1) + NOISE_FLOOR.sum()))
    if word is None:
        return np.zeros((0, 2 * config.num_ceps), np.float32)
    cepstra = mel_cepstra(log_mel(power, mel_bank(config.num_bins)), config.num_ceps)
    mean = cepstra[word].mean(axis=0)
    mean[1:] *= _MEAN_SHARE
    frames = add_deltas(cepstra - mean, 1)[word]
    frames[:, config.num_ceps :] *= _DELTA_WEIGHT
    return _unit_length(frames)


def _unit_length(frames: np.ndarray) -> np.ndarray:
    return frames / np.maximum(np.linalg.norm(frames, axis=1, keepdims=True), 1e-6)


def _find_word(decibels: np.ndarray) -> slice | None:
    if not len(decibels):
        return None
    peak, background = decibels.max(), np.percentile(decibels, 10)
    if peak < decibels.min() + _LEAST_RISE_DB:
        return None
    level = max(peak - _WORD_RANGE_DB, background + (peak - background) / 4)
    loud = np.flatnonzero(decibels >= level)
    return slice(max(0, loud[0] - _MARGIN), loud[-1] + 1 + _MARGIN)


def _template(utterance: Utterance) -> Template:
    label = " ".join((utterance.text or "").split())
    if not label:
        raise InputError("has no transcript to serve as its label", utterance.audio)
    frames = word_frames(utterance.samples())
    if not len(frames):
        raise InputError("holds no speech, so it cannot be a template", utterance.audio)
    if len(frames) * FRAME_SECONDS > LONGEST_SECONDS:
        raise InputError(
            f"is too long: a template lasts up to {LONGEST_SECONDS} s", utterance.audio
        )
    return Template(label, frames)
