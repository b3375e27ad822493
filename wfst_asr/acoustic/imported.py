"""The scorer of a model that `wfst-asr import` made: a CTC network with its alphabet.

Its columns are the phones, with silence first, then the blank and a column that is forbidden. With
many phones, each has a second column too, for the step on which it starts without a blank.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, Self

import numpy as np

from wfst_asr.acoustic.ctc import (
    MISSPELLING,
    SILENCE_UNIT,
    TOKEN_UNIT,
    CtcTying,
    OnsetTying,
    onset_scores,
)
from wfst_asr.acoustic.scorer import Scorer
from wfst_asr.acoustic.units import Units
from wfst_asr.features.config import FRAME_SHIFT
from wfst_asr.features.sound import Sound
from wfst_asr.io.archive import Arrays, Settings
from wfst_asr.io.errors import InputError
from wfst_asr.lexicon.alphabet import DELIMITER, Alphabet
from wfst_asr.lexicon.lexicon import Pronunciation
from wfst_asr.pretrained.importers.ctc import CtcNetwork

_MOST_IN_PAIRS = 200  # With more phones, the graph does not remember the one before.
_LIVE_CONTEXT = (120, 30)  # frames
_PAUSE, _WORD_END = 30, 6  # frames of blanks: more are a pause, and so many may be a word's end
_PAUSE_COST = 0.2  # a frame
_HOMOPHONE_COST = 0.1  # a step: enough for the network's own choice to break a tie
_HOLDING = 0.01  # for each step of a free delimiter, so that it does not fill the silence
_LEAST = np.float32(-1000)  # A floor, so that some path always survives.


@dataclass(frozen=True, eq=False)
class ImportedScorer(Scorer):
    """`context` is None but for the copy that gives a stream's partial results."""

    kind: ClassVar[str] = "imported"
    reads_features = False
    network: CtcNetwork
    alphabet: Alphabet
    context: tuple[int, int] | None = None
    hears_homophones: bool = False

    @property
    def num_emissions(self) -> int:
        return len(self.alphabet.phones) * (1 + self._has_onsets) + 2

    @property
    def live(self) -> Self:
        """It hears only the last moments, or else each block would cost a whole utterance."""
        return self if self.context else self._live

    @cached_property
    def by_sound(self) -> Self:
        return replace(self, hears_homophones=True)

    @property
    def mismatch_scale(self) -> float:
        """A network of letters misspells what it hears."""
        return MISSPELLING if self.alphabet.has_delimiter else 1.0

    @property
    def pretrained(self) -> list[CtcNetwork]:
        return [self.network]

    @property
    def spell(self) -> Callable[[str], tuple[Pronunciation, ...]] | None:
        return None if self.alphabet.phonetic else self.alphabet.spell

    def units(self) -> Units:
        phones, size = self.alphabet.phones, len(self.alphabet.phones)
        tying = (OnsetTying if self._has_onsets else CtcTying)(list(range(size)), size, size + 1)
        return Units(phones, (SILENCE_UNIT, *[TOKEN_UNIT] * (size - 1)), tying, 1.0)

    def scores(self, sound: Sound) -> np.ndarray:
        steps = len(sound) // (self.network.step * FRAME_SHIFT)
        return self.of_logits(self.network.logits(sound.lifted), steps)

    def of_logits(self, logits: np.ndarray, steps: int = 0) -> np.ndarray:
        """Blanks make up `steps` rows, since a network's convolutions may drop the last ones."""
        size, (first, others) = len(self.alphabet.phones), self._columns
        if logits.shape[1] != len(self.alphabet.tokens) or not logits.max(initial=0) < np.inf:
            raise InputError("gives NaN, or other outputs than its tokens", self.network.name)
        logs = np.maximum(logits - logits.max(axis=1, keepdims=True), _LEAST)
        logs -= np.log(np.exp(logs).sum(axis=1, keepdims=True))
        is_open = self.alphabet.has_delimiter and len(logs) and logs[-1].argmax() not in self._ends
        rows = max(steps, len(logs) + is_open)
        scores = np.full((rows, self.num_emissions), _LEAST, np.float32)
        scores[len(logs) :, 0] = 0
        heard = scores[: len(logs)]
        heard[:, :size] = logs.take(first, axis=1)
        for phones, columns in others:
            heard[:, phones] = np.maximum(heard[:, phones], logs[:, columns])
        if self.alphabet.has_delimiter:
            _close_words(scores[:, :size], self.alphabet.phones.index(DELIMITER), self.network.step)
        scores[:, size], scores[:, size + 1] = scores[:, 0], -np.inf
        if self.context:
            scores[:, size] -= _pause_costs(scores[:, :size], self.network.step)
        if self._has_onsets:
            scores[:, size + 2 :] = onset_scores(scores[:, :size], 0)
        return self.with_homophones(scores) if self.hears_homophones else scores

    def with_homophones(self, scores: np.ndarray) -> np.ndarray:
        """Each Chinese character scores nearly as well as the best one that sounds the same."""
        if not (groups := self.alphabet.homophones):
            return scores
        by_phone = scores.T.copy()
        for start in (0, len(self.alphabet.phones) + 2)[: 1 + self._has_onsets]:
            for usual, possible in groups:
                best = scores[:, start + usual].max(axis=1) - np.float32(_HOMOPHONE_COST)
                by_phone[start + possible] = np.maximum(by_phone[start + possible], best)
        return np.ascontiguousarray(by_phone.T)

    @cached_property
    def _live(self) -> Self:
        return replace(self, context=_LIVE_CONTEXT)

    @property
    def _has_onsets(self) -> bool:
        return len(self.alphabet.phones) > _MOST_IN_PAIRS

    @cached_property
    def _ends(self) -> set[int]:
        """The tokens after which a word needs no further step for its delimiter."""
        ending = (self.alphabet.phones[0], DELIMITER)
        return {column for column, phone in enumerate(self.alphabet.phone_of) if phone in ending}

    @cached_property
    def _columns(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """Each phone's first token; then phones with their second tokens, their third and so on."""
        own: dict[str, list[int]] = {phone: [] for phone in self.alphabet.phones}
        for column, name in enumerate(self.alphabet.phone_of):
            own.get(name, []).append(column)
        ranks: dict[int, list[tuple[int, int]]] = {}
        for phone, columns in enumerate(own.values()):
            for rank, column in enumerate(columns):
                ranks.setdefault(rank, []).append((phone, column))
        first, *others = (np.array(pairs).T for pairs in ranks.values())
        return first[1], others

    def describe(self) -> dict[str, str]:
        network, tokens = self.network, len(self.alphabet.tokens)
        return {
            "features": "the network's own",
            "network": f"{network.name}, a {network.family} with {tokens:,} tokens",
        }

    def to_stored(self) -> tuple[Settings, Arrays]:
        alphabet = self.alphabet
        settings = {name: getattr(alphabet, name) for name in ("tokens", "blank", "phonetic")}
        arrays = {"graph": self.network.graph, "pieces": np.frombuffer(alphabet.pieces, np.uint8)}
        return {"alphabet": settings, "network": self.network.to_settings()}, arrays

    @classmethod
    def from_stored(cls, settings: Settings, arrays: Arrays) -> Self:
        alphabet = Alphabet(**settings["alphabet"], pieces=arrays["pieces"].tobytes())
        return cls(CtcNetwork.from_settings(settings["network"], arrays["graph"]), alphabet)


def _close_words(scores: np.ndarray, delimiter: int, step: int) -> None:
    """Some networks give the delimiter only as the next word starts, and none after the last.

    Before a pause it is moved up to its word, so that the pause is silence, which word times and
    endpoints rely on. It is not simply made optional, since it is good evidence of a word.
    """
    best = scores.argmax(axis=1)
    said = np.flatnonzero(best)
    letters = said[best[said] != delimiter]
    first, end = (letters[0], letters[-1] + 1) if len(letters) else (len(best), len(best))
    scores[:first, 0] = np.maximum(scores[:first, 0], scores[:first, delimiter])
    free = slice(-1, None) if best[end:].any() else slice(min(end, len(best) - 1), None)
    scores[free, delimiter] = np.maximum(scores[free, delimiter], scores[free, 0] - _HOLDING)
    for before, start in pairwise(said.tolist()):
        if best[before] != delimiter == best[start] and (start - before) * step > _PAUSE:
            length = np.append(best[start:] == delimiter, False).argmin()
            moved = slice(before + 1 + _WORD_END // step, start + length)
            scores[moved] = np.roll(scores[moved], length, axis=0)


def _pause_costs(scores: np.ndarray, step: int) -> np.ndarray:
    """For a blank within a word. Waiting for more of a word is cheaper than paying for its end,
    so without these a stream's best path would never reach silence, and no endpoint would come."""
    rows = np.arange(len(scores))
    since = rows - np.maximum.accumulate(np.where(scores.argmax(axis=1) > 0, rows, 0))
    return np.where(since * step > _PAUSE, _PAUSE_COST * step, 0)
