"""The CTC topology and scorer, for networks trained elsewhere.

A token's unit is any number of blanks, then the token for one frame or more; silence is blanks
alone. CTC needs a blank between equal tokens, so after the same token the arc that skips the
blanks is tied to a column that always scores minus infinity.
"""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, replace
from math import inf
from typing import ClassVar, Self

import numpy as np

from wfst_asr.acoustic.model import load_part, store_part
from wfst_asr.acoustic.scorer import Scorer, Tying, scores_of
from wfst_asr.acoustic.topology import Arc, Topology
from wfst_asr.acoustic.units import SILENCE, Units
from wfst_asr.features.config import FeatureConfig
from wfst_asr.features.sound import Sound
from wfst_asr.io.archive import Arrays, Settings
from wfst_asr.io.errors import InputError, require

MISSPELLING = 3.0
"""How much larger mismatches are with a network of letters; chosen with wav2vec2 on AN4."""

MAX_STRICT_TOKENS = 1000
"""Telling repeats apart takes an arc for each pair of tokens. With more, see `OnsetTying`."""

_TOKEN, _BLANK, _TOKEN_AT_ONCE = range(3)
# Blanks before a word then go to silence, and do not count towards its times. It must outweigh
# the rounding of the graph's costs.
_TIE_BREAK = 3e-3
_UNHEARD = 8.0  # A token this far below the blank is on no likely path.

TOKEN_UNIT = Topology(
    (
        Arc(0, 1, _BLANK, _TIE_BREAK),
        Arc(1, 1, _BLANK, _TIE_BREAK / 30),
        Arc(1, 2, _TOKEN, 0.0),
        Arc(0, 2, _TOKEN_AT_ONCE, 0.0),
        Arc(2, 2, _TOKEN, 0.0),
    ),
    (inf, inf, 0.0),
)
SILENCE_UNIT = Topology((Arc(0, 1, _TOKEN, 0.0), Arc(1, 1, _TOKEN, 0.0)), (inf, 0.0))


@dataclass(frozen=True)
class CtcTying(Tying):
    """`columns` has each phone's column of scores."""

    kind: ClassVar[str] = "ctc-tying"
    columns: Sequence[int]
    blank: int
    forbidden: int

    @property
    def context(self) -> tuple[bool, bool]:
        return len(self.columns) - 1 <= MAX_STRICT_TOKENS, False

    def emissions(
        self,
        left: np.ndarray,
        centre: np.ndarray,
        right: np.ndarray,
        place: np.ndarray | None = None,
    ) -> np.ndarray:
        own = np.array(self.columns)[centre]
        at_once = self._at_once(own, left == centre)
        rows = np.column_stack([own, np.full(len(own), self.blank), at_once]).astype(np.int32)
        rows[centre == 0, _BLANK:] = -1
        return rows

    def _at_once(self, own: np.ndarray, repeats: np.ndarray) -> np.ndarray:
        """The columns of tokens that follow no blank."""
        return np.where(repeats, self.forbidden, own)

    def to_stored(self) -> tuple[Settings, Arrays]:
        return asdict(self), {}

    @classmethod
    def from_stored(cls, settings: Settings, arrays: Arrays) -> Self:
        return cls(**settings)


@dataclass(frozen=True)
class OnsetTying(CtcTying):
    """A token that follows no blank has a column of its own, `forbidden` + 1 past its usual one."""

    kind: ClassVar[str] = "imported-tying"

    @property
    def context(self) -> tuple[bool, bool]:
        return False, False

    def _at_once(self, own: np.ndarray, repeats: np.ndarray) -> np.ndarray:
        return own + self.forbidden + 1


def onset_scores(scores: np.ndarray, blank: int) -> np.ndarray:
    """A token cannot start again right after itself, or 谢 held for two steps would be 谢谢.

    The graph does not know the token before, but the network's likeliest is a good guess. So for
    that token to start here, it pays about what the blank between the two would cost.
    """
    onsets = scores.copy()
    onsets[:, blank] = -inf
    rows, held = np.arange(1, len(scores)), onsets[:-1].argmax(axis=1)
    before, now = (scores[at, held] - scores[at, blank] for at in (rows - 1, rows))
    onsets[:, blank] = scores[:, blank]
    onsets[rows, held] -= np.where(before > -_UNHEARD, np.fmax(before, now).clip(0), 0)
    return onsets


@dataclass(frozen=True)
class CtcScorer(Scorer):
    """Turns a network's output into scores, adding a silence and a forbidden column.

    `network` is any scorer with a column for each token, and `features` are its input if it does
    not choose its own. `delimiter` is the token that ends words, if there is one.
    """

    kind: ClassVar[str] = "ctc"
    reads_features = False
    tokens: Sequence[str]
    blank: int = 0
    delimiter: int | None = None
    network: Scorer | None = None
    features: FeatureConfig = FeatureConfig()

    def __post_init__(self) -> None:
        require(0 <= self.blank < len(self.tokens), "the blank must be one of the tokens")
        require(len(set(self.tokens)) == len(self.tokens), "the tokens must differ from each other")

    @property
    def num_emissions(self) -> int:
        return len(self.tokens) * (1 + self._has_onsets) + 2

    @property
    def _has_onsets(self) -> bool:
        return len(self.tokens) > MAX_STRICT_TOKENS

    @property
    def context(self) -> tuple[int, int] | None:
        return self.network.context if self.network else None

    def with_network(self, network: Scorer) -> Self:
        return replace(self, network=network)

    def scores(self, sound: Sound) -> np.ndarray:
        if self.network is None:
            raise InputError("this CTC model has no network; give one as `scorer`")
        return self.of_utterance(scores_of(self.network, sound, self.features))

    def of_utterance(self, output: np.ndarray) -> np.ndarray:
        """Like `score`. Only some networks end the last word with a delimiter, so this adds a
        step where that is free."""
        scores = self.score(output)
        if self.delimiter is None:
            return scores
        ending = np.full((1, len(self.tokens)), -inf)
        ending[0, [self.blank, self.delimiter]] = 0
        return np.vstack([scores, self.score(ending) + np.float32(np.log(2))])

    def units(self, used: Collection[str]) -> Units:
        """A phone for each token in `used`."""
        own = [i for i, token in enumerate(self.tokens) if token in used and i not in self._silent]
        kind = OnsetTying if len(own) > MAX_STRICT_TOKENS else CtcTying
        tying = kind([len(self.tokens), *own], self.blank, len(self.tokens) + 1)
        phones = (SILENCE, *(self.tokens[i] for i in own))
        return Units(phones, (SILENCE_UNIT, *[TOKEN_UNIT] * len(own)), tying, 1.0)

    def score(self, features: np.ndarray, emissions: np.ndarray | None = None) -> np.ndarray:
        """From log-probabilities or logits, frames by tokens."""
        logits = np.asarray(features, np.float32)
        self._check_output(logits)
        logs = logits - logits.max(axis=1, keepdims=True)
        logs -= np.log(np.exp(logs).sum(axis=1, keepdims=True))
        forbidden = np.full(len(logs), -inf, np.float32)
        onsets = [onset_scores(logs, self.blank)] if self._has_onsets else []
        scores = np.column_stack([logs, logs[:, self._silent].max(axis=1), forbidden, *onsets])
        return scores if emissions is None else scores[:, emissions]

    @property
    def _silent(self) -> list[int]:
        return [self.blank, *([self.tokens.index(SILENCE)] if SILENCE in self.tokens else [])]

    def _check_output(self, logits: np.ndarray) -> None:
        require(
            logits.ndim == 2 and logits.shape[1] == len(self.tokens),
            f"the network's output must be frames by {len(self.tokens)} tokens, not {logits.shape}",
        )
        require(np.isfinite(logits.max(axis=1)).all(), "the network's output holds NaN or infinity")
        are_plain = len(logits) and logits.min() >= 0 and np.allclose(logits.sum(axis=1), 1, 0.01)
        require(not are_plain, "the network's output holds probabilities; take their logarithm")

    def check(self, features: FeatureConfig, phones: int) -> None:
        if self.network is not None:
            self.network.check(self.features, phones)

    def to_stored(self) -> tuple[Settings, Arrays]:
        settings: Settings = {
            "tokens": self.tokens,
            "blank": self.blank,
            "delimiter": self.delimiter,
        }
        arrays: Arrays = {}
        if self.network is not None:
            settings["features"] = asdict(self.features)
            store_part("network", self.network, settings, arrays)
        return settings, arrays

    @classmethod
    def from_stored(cls, settings: Settings, arrays: Arrays) -> Self:
        plain = cls(tuple(settings["tokens"]), settings["blank"], settings.get("delimiter"))
        if "network" not in settings:
            return plain
        network = load_part("network", settings, arrays, "CTC model")
        return replace(plain, network=network, features=FeatureConfig(**settings["features"]))
