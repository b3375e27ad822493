"""Rescoring by how long syllables last.

A network marks the start of a phone mostly by the change of sound, and the graph lets any phone
last any time for nothing. So 二二 fits one long 二 almost as well as two, and the second one's cost
in the grammar tips the balance.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from wfst_asr.features.sound import Sound
from wfst_asr.io.archive import pack, unpack
from wfst_asr.io.errors import require
from wfst_asr.lattice.hypothesis import Hypothesis, Weights, Word
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best_paths
from wfst_asr.lattice.splice import of_hypotheses
from wfst_asr.rescore.rescorer import Rescorer
from wfst_asr.rescore.syllables import Syllables, syllables_of, with_repeats

FORMAT, VERSION = "duration model", 1

_SHARE = 0.5  # of a duration's cost, since the acoustic scores already hold some of it
_CREDIT = 1.6  # for each loud syllable, or the costs would favour fewer of them
_REPEAT_CREDIT = 2.5  # stands in for the change of sound that a repeat lacks
_DEGREES = 6  # of freedom in Student's t, whose tails forgive a drawl
_PRIOR_COUNT = 5  # A rare phone is taken to be much like the others.
_RATE_DOUBT = 0.6  # In syllables: how far the rate is drawn to that of the corpus.
_SLACK_FRAMES = 3  # A phone's edges are known no better than this.
_LEAST_SPREAD = 0.15
_VOICE_BINS = slice(8, 128)  # 250 Hz to 4 kHz
_LOUD_DB, _FAINT_DB = 6, 14  # below the utterance's louder syllables; the credit fades between them


@dataclass(frozen=True, eq=False)
class DurationRescorer(Rescorer):
    """A syllable should last as long as its phones do on average, at this utterance's rate.

    `means` has each phone's frames inside a syllable and at its start. The rest are in log
    frames: the `lengthening` before a pause, and the spreads of syllables and of single phones.
    """

    name = "duration"
    audio_is_optional = True  # Without it, every syllable counts as loud.

    phones: tuple[str, ...]
    means: np.ndarray
    lengthening: float
    spread: float
    phone_spread: float

    @classmethod
    def train(cls, utterances: Iterable[Sequence[Word]]) -> Self:
        """From aligned words, which must have their phones."""
        entries = [Hypothesis(tuple(words)) for words in utterances if words]
        require(entries, "a duration model needs aligned speech")
        lattice = of_hypotheses(entries)
        found = syllables_of(lattice)
        means = _mean_frames(found, len(lattice.phones))
        expected = means[found.phone, found.opens.astype(int)]
        stretch, pauses = _stretch(found, expected), found.gap > 0
        ends = np.cumsum([sum(len(word.phones) for word in entry.words) for entry in entries])
        utterance = np.searchsorted(ends, lattice.first_segment[found.arc], "right")
        lengthening = 0.0
        if not pauses.all():
            lengthening = float(np.median(stretch[pauses]) - np.median(stretch[~pauses]))
        stretch = stretch - lengthening * pauses
        sums, counts = np.bincount(utterance, stretch), np.bincount(utterance)
        rate = (sums / (counts + _RATE_DOUBT))[utterance]
        single = _phone_stretch(found, expected * np.exp(rate)[found.syllable])[~found.closes]
        spreads = _spread(stretch - rate), _spread(single)
        return cls(tuple(lattice.phones), means, lengthening, *spreads)

    def rescore(self, lattice: Lattice, sound: Sound, weights: Weights) -> Lattice:
        found = syllables_of(lattice)
        rows = np.array([self._rows.get(name, -1) for name in lattice.phones], int)[found.phone]
        if not (rows >= 0).any():
            return lattice.with_costs(self.name, np.zeros(lattice.num_arcs), weights.of(self.name))
        is_heard = np.isin(found.arc, next(best_paths(lattice, weights)))
        expected = np.where(rows < 0, found.frames, self.means[rows, found.opens.astype(int)])
        costs = _SHARE * self._misfit(found, expected, is_heard)
        costs -= _CREDIT * _loudness(found, sound, is_heard)
        costs = np.bincount(found.arc, costs, lattice.num_arcs)
        lattice, arcs, repeats = with_repeats(lattice, found)
        costs = costs[arcs] - _REPEAT_CREDIT * repeats
        return lattice.with_costs(self.name, costs, weights.of(self.name))

    def _misfit(self, found: Syllables, expected: np.ndarray, is_heard: np.ndarray) -> np.ndarray:
        stretch = _stretch(found, expected) - self.lengthening * (found.gap > 0)
        heard = stretch[is_heard]
        rate = np.median(heard) * len(heard) / (len(heard) + _RATE_DOUBT) if len(heard) else 0.0
        # An initial that is far too long has swallowed a syllable, as the s of 四四 can.
        excess = np.maximum(_phone_stretch(found, expected * np.exp(rate)), 0) * ~found.closes
        swallowed = np.bincount(found.syllable, _surprise(excess / self.phone_spread))
        return _surprise((stretch - rate) / self.spread) + swallowed

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.phones)}

    def to_bytes(self) -> bytes:
        names = ("phones", "lengthening", "spread", "phone_spread")
        settings = {name: getattr(self, name) for name in names}
        return pack(FORMAT, VERSION, settings, {"means": self.means})

    @classmethod
    def from_bytes(cls, data: bytes, source: str | Path) -> Self:
        settings, arrays = unpack(data, FORMAT, VERSION, source)
        return cls(tuple(settings.pop("phones")), arrays["means"], **settings)


def _loudness(found: Syllables, sound: Sound, is_heard: np.ndarray) -> np.ndarray:
    """From 1 for the speaker's syllables to 0 for what may be a breath or a distant voice."""
    if not is_heard.any():
        return np.zeros(len(is_heard))  # With no speech on the best path, none is favoured.
    energy = np.append(0, np.cumsum(sound.power[:, _VOICE_BINS].sum(axis=1), dtype=float))
    start, end = energy.take([found.start, found.end], mode="clip")
    level = 10 * np.log10((end - start) / np.maximum(found.end - found.start, 1) + 1e-9)
    return np.interp(np.percentile(level[is_heard], 75) - level, [_LOUD_DB, _FAINT_DB], [1, 0])


def _mean_frames(found: Syllables, num_phones: int) -> np.ndarray:
    def shrunk(kept: np.ndarray, prior: np.ndarray) -> np.ndarray:
        phone = found.phone[kept]
        total = np.bincount(phone, found.frames[kept], num_phones) + _PRIOR_COUNT * prior
        return total / (np.bincount(phone, minlength=num_phones) + _PRIOR_COUNT)

    overall = shrunk(np.full(len(found.phone), True), found.frames.mean())
    return np.column_stack([shrunk(~found.opens, overall), shrunk(found.opens, overall)])


def _stretch(found: Syllables, expected: np.ndarray) -> np.ndarray:
    """The log of each syllable's length over what is expected."""
    frames, usual = (np.bincount(found.syllable, x) for x in (found.frames, expected))
    return np.log(np.maximum(frames, 1) / np.maximum(usual, 1))


def _phone_stretch(found: Syllables, expected: np.ndarray) -> np.ndarray:
    return np.log((found.frames + _SLACK_FRAMES) / (expected + _SLACK_FRAMES))


def _spread(values: np.ndarray) -> float:
    """The scale of the t distribution that has their mean square."""
    variance = np.square(values).sum() / max(len(values), 1)
    return max(float(np.sqrt(variance * (_DEGREES - 2) / _DEGREES)), _LEAST_SPREAD)


def _surprise(deviations: np.ndarray) -> np.ndarray:
    return (_DEGREES + 1) / 2 * np.log1p(np.square(deviations) / _DEGREES)
