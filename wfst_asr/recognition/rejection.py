"""Rejecting speech outside a grammar.

The same scores are searched again through a free loop of syllables or phones. Whatever makes a
recording hard, such as noise or a new voice, lowers both results. Only words that were not said
make the grammar's path fall far behind the loop's. That is asked of the whole sentence, and then
of each syllable.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wfst_asr.features.config import FRAME_SECONDS
from wfst_asr.graph.flat import Graph
from wfst_asr.io.errors import require
from wfst_asr.lattice.hypothesis import Weights, Word
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best, best_paths
from wfst_asr.lexicon.lexicon import Lexicon, Pronunciation
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.models.archive import Model
from wfst_asr.models.cache import per_model
from wfst_asr.models.graphs import cached_graph, custom_graph
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.search.decoder import BestPath, Decoder
from wfst_asr.search.phrases.syllables import Syllables

_SHORTEST = 0.7  # seconds. One odd sound in one syllable is no more evidence than it is in two.
_CLEARLY_SAID = 2.0  # better than silence. The loop may miss a short word.
EXTRA_SOUND_COST = 8.0
"""The loop pays this if it has more phones than the grammar: it hears a drawl as two syllables."""

_LOOP_ACTIVE = 2000
# The log odds of a wrong syllable that are accepted at the usual threshold. So many more units of
# the threshold add one to them.
_MOST_DOUBT, _USUAL_THRESHOLD, _THRESHOLD_STEP = -0.65, 15.0, 5.0


class Fit(NamedTuple):
    """For each step of a path, its acoustic cost on the graph's scale, and if it is in a word;
    the number of its words' phones; and the scores that it was found in."""

    costs: np.ndarray
    spoken: np.ndarray
    phones: int
    scores: np.ndarray

    @classmethod
    def of(cls, decoder: Decoder, path: BestPath, scores: np.ndarray) -> "Fit":
        labels = decoder.graph.labels
        own = scores[np.arange(len(path.labels)), labels.emission[path.labels]].astype(float)
        spoken = labels.phone[path.labels] != 0
        costs = -own / decoder.config.weights.lm_weight
        return cls(costs, spoken, count_phones(decoder, path), scores)


def count_phones(decoder: Decoder, path: BestPath) -> int:
    labels = decoder.graph.labels
    return int(np.count_nonzero(labels.phone[path.labels] * labels.starts_phone[path.labels]))


class Verdict(NamedTuple):
    """Where nothing was said there is no `mismatch`, and nothing is `rejected`."""

    accepted: bool
    mismatch: float | None = None
    foreignness: float = 0.0

    @property
    def rejected(self) -> bool:
        return not self.accepted and self.mismatch is not None


class Rejector:
    """Threads may share it. Without a `threshold`, it has the model's own."""

    def __init__(self, model: Model, threshold: float | None = None):
        self.threshold = own_threshold(model) if threshold is None else threshold
        require(self.threshold >= 0, "the rejection threshold must not be negative")
        self._loop, self._scale = _free_loop(model), model.acoustic.scorer.mismatch_scale
        self.lm_weight, self._polyphones = self._loop.config.weights.lm_weight, _polyphones(model)

    def live_loop(self) -> Decoder:
        """A search of the free loop, for one stream to feed."""
        return Decoder(self._loop.graph, self._loop.config, self._loop.model.subsampling)

    def free_fit(self, scores: np.ndarray) -> Fit:
        decoder = self._loop.best_path_search()
        decoder.advance(scores)
        return Fit.of(decoder, decoder.best_path(), scores)

    def judge(self, lattice: Lattice, free: Fit, weights: Weights) -> Verdict:
        """Of the best path of a first pass's lattice, which was searched with `weights`."""
        path = best(lattice, weights)
        seconds = sum(word.end_seconds - word.start_seconds for word in lattice.fixed_words(path))
        excess = path.acoustic_cost / self.lm_weight - free.costs.sum()
        if not free.phones and excess > -_CLEARLY_SAID:  # Any words were forced onto silence.
            return Verdict(False)
        if lattice.dictated:
            excess -= self._dictated_excess(lattice, free, weights)
        elif free.phones > sum(len(word.phones) for word in path.words):
            excess -= EXTRA_SOUND_COST
        mismatch = self.mismatch(excess, seconds)
        is_sentence = lattice.complete and bool(path.words)
        return Verdict(is_sentence and mismatch <= self.threshold, mismatch)

    def fits(self, path: BestPath, own: Fit, free_costs: np.ndarray) -> bool:
        """Whether a path's fixed words fit as well as is asked, however short they are."""
        steps = np.count_nonzero(own.spoken & path.fixed) * self._loop.model.subsampling
        excess = np.sum(own.costs - free_costs, where=path.fixed)
        return bool(excess < self.allowance(1) * steps * FRAME_SECONDS)

    def has_every_syllable(self, lattice: Lattice, free: Fit) -> bool:
        """Of the best path of a first pass's lattice."""
        odds = self._syllables(best(lattice, lattice.weights).words, lattice, free).odds.sum()
        limit = _MOST_DOUBT + (self.threshold - _USUAL_THRESHOLD) / _THRESHOLD_STEP
        return not odds or np.log(odds) <= limit

    def doubted(self, words: Sequence[Word], lattice: Lattice, free: Fit) -> tuple[Word, ...]:
        """A lattice compares only the grammar's words. These confidences allow for all others."""
        found = self._syllables(words, lattice, free)
        shares = np.exp(-np.bincount(found.word, np.log1p(found.odds), len(words))).tolist()
        pairs = zip(words, shares, strict=True)
        return tuple(word._replace(confidence=word.confidence * share) for word, share in pairs)

    def _syllables(self, words: Sequence[Word], lattice: Lattice, free: Fit) -> Syllables:
        given = self._loop.model, self._polyphones, free.scores, free.costs, self.lm_weight
        found = Syllables.of(*given, words)
        fixed = [at for at, w in enumerate(words) if not lattice.is_dictated(w.start, w.end)]
        return found.of_words(fixed)

    def _dictated_excess(self, lattice: Lattice, free: Fit, weights: Weights) -> float:
        """Free speech fits anything, so it says nothing of whether a command was given."""
        arcs = [arc for arc in next(best_paths(lattice, weights)) if lattice.word[arc]]
        start, end = (times[arcs] for times in lattice.times())
        loop = np.add.reduceat(free.costs, np.append(0, start[1:]) // self._loop.model.subsampling)
        excess = lattice.acoustic_cost[arcs] / self.lm_weight - loop
        return float(excess[lattice.is_dictated(start, end)].sum())

    def mismatch(self, excess: float, seconds: float) -> float:
        """From a path's acoustic cost above the loop's, and the duration of its words."""
        return float(excess / max(seconds, _SHORTEST) / self._scale)

    def allowance(self, seconds: float) -> float:
        """The greatest excess that is accepted."""
        return self.threshold / self.mismatch(1, seconds)


def own_threshold(model: Model) -> float:
    """The stored one; for an older model or a user's scorer, the one that suits its kind."""
    stored = model.settings.reject_threshold if model.scorer is None else None
    return model.acoustic.scorer.reject_threshold if stored is None else stored


@per_model
def _polyphones(model: Model) -> Lexicon:
    entries = model.lexicon.entries.items()
    return Lexicon({word: ways for word, ways in entries if len(word) == 1 < len(ways)})


@per_model
def _free_loop(model: Model) -> FirstPass:
    def build() -> Graph:
        sounds = sorted(model.language.sounds(model.lexicon))
        units = Lexicon({"-".join(sound): [Pronunciation(sound)] for sound in sounds})
        lm = train_lm([list(units.entries)], order=1)
        return custom_graph(model.with_parts(lexicon=units, lm=lm))

    graph = cached_graph(model, build, b"free loop", model.parts.get("language", b""))
    search = replace(model.settings.search, lattice_beam=0, max_active=_LOOP_ACTIVE)
    return FirstPass(model.acoustic, graph, search)
