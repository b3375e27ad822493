"""Telling when a Mandarin model has been given another language, of which it would make up words.

The first pass has most of the evidence: other languages fit its sounds and words badly. So does
hard Mandarin, and where that leaves doubt a second opinion is asked, of Whisper if the model has
it and otherwise of a small network. Short speech says little, and gets the benefit of the doubt.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from wfst_asr.acoustic.dnn import SUBSAMPLING, DnnScorer
from wfst_asr.features.config import FeatureConfig
from wfst_asr.features.sound import Sound
from wfst_asr.graph.flat import Graph
from wfst_asr.io.archive import map_file
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import InputError
from wfst_asr.lattice.confidence import word_posteriors
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Hypothesis, Weights, Word
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best
from wfst_asr.models.archive import Model
from wfst_asr.models.catalogue import FOLDER, NAMED
from wfst_asr.models.graphs import has_own_lm, own_graph
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.recognition.transcript import Transcript

if TYPE_CHECKING:
    from wfst_asr.rescore.attention import AttentionRescorer

PATH, FORMAT, VERSION = FOLDER / "detector" / "language.safetensors", "language network", 1
MESSAGE = (
    "the speech does not seem to be Mandarin, the only language of this model. "
    "For English, try --model english; --all-audio recognises it as Mandarin all the same"
)

# The log odds of Mandarin from `LanguageCheck.evidence`; `scripts/benchmarks/languages.py --fit`.
WEIGHTS = {
    "default": (5.151, 4.686, 4.012, -2.509, -0.143, -0.223, 0.706, 1.184),
    "accurate": (5.0, -3.284, 3.221, -0.214, -0.057, -0.17, 1.41, 1.892),  # fitted bias + 0.6
    "other LM": (5.05, 0.416, 0, 0, 0, 0, 0, 1.277),
}
_AGAINST = -3.5  # No opinion is asked where even this one would not stop the speech.
_DOUBTING = -1.5  # A bad fit alone, as of speech over music, stops nothing.
_LEAST_ODDS, _MOST_ODDS = -3.0, 12.0  # So a fifth of a recording in clear Mandarin saves it.
_ENOUGH, _LISTENED = 6.0, 30  # seconds. A longer piece is no surer, as it is all in one voice.
_WORST_FIT = 40.0  # nats a second


@dataclass(frozen=True, eq=False)
class LanguageCheck:
    """`name` is its row of `WEIGHTS`, and `search` has the weights of the first pass that the row
    was fitted to. That is `stand_in` for the GMM, whose own fit says little."""

    name: str
    search: Weights
    whisper: "AttentionRescorer | None" = None
    stand_in: FirstPass | None = None

    @classmethod
    def of(cls, model: Model, graph: Graph) -> Self | None:
        """Only for the bundled models' sounds, since a user's may well be those of a dialect, and
        not under a grammar, which rejects by itself."""
        name = _bundled_sounds().get(_sounds(model))
        if not name or model.scorer is not None or graph.origin.is_grammar:
            return None
        search, part = model.settings.search.weights, model.rescorer_parts.get("attention")
        if not has_own_lm(model, graph) or (name == "accurate" and not part):
            return cls("other LM", search)
        if name == "gmm":
            return cls("default", _default_pass().config.weights, stand_in=_default_pass())
        if name == "default" or not part:
            return cls(name, search)
        from wfst_asr.rescore.attention import AttentionRescorer

        return cls(name, search, AttentionRescorer.from_bytes(part, name))

    def foreignness(
        self, sound: Sound, scores: np.ndarray, lattice: Lattice, is_command: bool = False
    ) -> float:
        """Above 0 for another language. Those of a recording's pieces add up."""
        if self.stand_in and not is_command:
            lattice = self.stand_in.search(scores := self.stand_in.scores(sound))
        if not (path := best(lattice, self.search)).words:
            return 0.0
        row, weights, odds = self.evidence(scores, lattice, path), WEIGHTS[self.name], _MOST_ODDS
        if row @ weights <= 0 and not is_command:
            row[-1] = row[1] * (opinion := self.opinion(sound, path.words))
            odds = np.clip(row @ weights, _LEAST_ODDS if opinion < _DOUBTING else 0, _MOST_ODDS)
        return float(-odds * _seconds(path.words))

    def evidence(self, scores: np.ndarray, lattice: Lattice, path: Hypothesis) -> np.ndarray:
        """1, and times the root of the duration: 1; the words' mean posterior; their share of
        English ones; for each second, the best path's cost above the best score of each step, its
        LM cost and its other costs; and an opinion that is against it."""
        words, seconds = path.words, _seconds(path.words)
        misfit = (path.acoustic_cost + scores.max(axis=1).sum()) / self.search.lm_weight
        costs = np.array([misfit, path.first_lm_cost, path.fixed_cost]) / seconds
        sure = word_posteriors(lattice, words, self.search, 0.7).mean()
        english = np.mean([word.text.isascii() for word in words])
        row = np.array([1, sure, english, *costs.clip(max=_WORST_FIT), _AGAINST])
        return np.append(1, row * np.sqrt(min(seconds, _ENOUGH)))

    def opinion(self, sound: Sound, words: Iterable[Word]) -> float:
        """Log odds of Mandarin, of which Whisper's are scaled to be like the network's."""
        if self.whisper:
            is_long = len(sound) > (most := _LISTENED * SAMPLE_RATE)
            reading = self.whisper.reading(sound.part(0, most) if is_long else sound)
            own, other = reading.language(), max(1 - reading.language() - reading.no_speech(), 0)
            return float(np.log((own + 1e-5) / (other + 1e-5)) / 2)
        network, config = _network()
        odds = network.score(sound.features(config))
        spoken = (odds[w.start // SUBSAMPLING : -(-w.end // SUBSAMPLING)] for w in words)
        return float(np.concatenate(list(spoken)).mean())


def unless_foreign(pieces: Iterable[Transcript], name: str | Path = "") -> Iterator[Transcript]:
    """The pieces of one recording, which wait for as long as it seems to be in another language.
    If it still does at its end, that is an error."""
    held, total = [], 0.0
    for piece in pieces:
        held.append(piece)
        if (total := total + piece.foreignness) <= 0:
            yield from held
            held.clear()
    require_mandarin(total, name)


def require_mandarin(foreignness: float, name: str | Path = "") -> None:
    if foreignness > 0:
        raise InputError(MESSAGE, name or None)


def _seconds(words: Iterable[Word]) -> float:
    return max(sum(word.end - word.start for word in words) / FRAMES_PER_SECOND, 0.3)


def _sounds(model: Model) -> tuple[str, ...]:
    return tuple(model.digest(part) for part in ("acoustic", "encoder") if part in [*model.parts])


@cache
def _bundled_sounds() -> dict[tuple[str, ...], str]:
    return {_sounds(Model.load(NAMED[name])): name for name in ("default", "accurate", "gmm")}


@cache
def _default_pass() -> FirstPass:
    model = Model.load()
    return FirstPass(model.acoustic, own_graph(model), model.settings.search)


@cache
def _network() -> tuple[DnnScorer, FeatureConfig]:
    config = FeatureConfig("fbank", 40, deltas=0, normalise="utterance", pitch=True)
    return DnnScorer.from_stored(*map_file(PATH, FORMAT, VERSION)).quick, config
