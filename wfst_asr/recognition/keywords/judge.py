"""From the places where a keyword's sounds may end to hits with confidences."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wfst_asr.graph.spotting import spotting_graph
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND
from wfst_asr.lattice.phrases import Occurrence
from wfst_asr.lexicon.lexicon import Pronunciation
from wfst_asr.models.archive import Model
from wfst_asr.recognition.keywords.listing import Keyword
from wfst_asr.runtime.logistic import logistic
from wfst_asr.search.alignment.realign import realign
from wfst_asr.search.phrases.spotting import ChainSearch, Ending
from wfst_asr.search.phrases.syllables import log_ranks

WEIGHTS = np.array([-18.912, 0.359, 7.273, -1.505, 0.671])
"""The log odds of a hit from `Judge.evidence`. `scripts/benchmarks/keywords.py fit` finds them."""

_SOFTENING = 0.8  # of the search's acoustic scale
_PAUSE_COST = 3.0  # for each second of silence within a keyword
_LEAST_SURPRISE = 13.0  # Even the commonest sounds are a hit when they are heard clearly.
_FLOOR, _FLOOR_BY_SURPRISE = -4.0, -0.5  # A lower log posterior is not worth judging.
_WELL_SAID = -3.6  # a syllable's log rank. A better one says no more.
_UNSEEN = 1e-3  # the posterior of a phrase that the lattice lacks
_TIME_SLACK = 0.15  # seconds
_SAME_TIME = 0.7  # the share of their joint span that rivals both cover


class Hit(NamedTuple):
    """`keyword` is as it was typed. Times are seconds from the start of the audio."""

    keyword: str
    start: float
    end: float
    confidence: float
    channel: int | None = None  # in a call


class Judge:
    """With `rivalry`, a keyword gives way to a likelier one that was heard at the same time."""

    def __init__(self, model: Model, keywords: Sequence[Keyword], rivalry: bool):
        acoustic, self.keywords, self._rivalry = model.acoustic, keywords, rivalry
        self._step = acoustic.subsampling / FRAMES_PER_SECOND
        self._scale = _SOFTENING / model.settings.search.weights.lm_weight
        ids = acoustic.units.phone_ids
        words = (
            [ids[phone] for phone in readings[0].phones if phone in ids]
            for readings in model.lexicon.entries.values()
        )
        self._acoustic, self._chains = acoustic, [way for k in keywords for way in k.readings]
        self._graph = spotting_graph(acoustic.units, words, self._chains, _PAUSE_COST * self._step)
        self.keyword_of = np.repeat(np.arange(len(keywords)), [len(k.readings) for k in keywords])
        self._surprise = np.maximum(self._graph.surprise, _LEAST_SURPRISE)
        thresholds = np.array([keyword.threshold for keyword in keywords])[self.keyword_of]
        self._least_odds = np.log(thresholds / (1 - thresholds))
        self._spelled = {k.typed: "".join(k.words).casefold() for k in keywords}

    def search(self, slack: float = 0.0, only: Iterable[int] | None = None) -> ChainSearch:
        """For the endings that could become hits, or would with a log posterior `slack` higher.
        `only` are places among the keywords."""
        floors = _FLOOR + _FLOOR_BY_SURPRISE * self._surprise + self._least_odds.clip(max=0) - slack
        if only is not None:
            floors[~np.isin(self.keyword_of, list(only))] = np.inf
        return ChainSearch(self._graph, np.exp(floors), self._scale)

    def evidence(
        self,
        endings: Iterable[Ending],
        scores: np.ndarray,
        in_lattice: Callable[[], Iterable[Occurrence]],
    ) -> list[tuple[Ending, np.ndarray]]:
        """Each keyword's best ending at each time, with 1 and the logs of: its posterior, its
        surprise, the rank of its weakest syllable, and its posterior in the lattice."""
        rows = []
        for ending in self._peaks(endings):
            sounds, surprise = np.log([min(ending.posterior, 1), self._surprise[ending.chain]])
            row = np.array([1, sounds, surprise, self._weakest(ending, scores), 0])
            if row @ WEIGHTS >= self._least_odds[ending.chain]:
                rows.append((ending, row))
        occurrences = list(in_lattice()) if rows else []  # Most speech needs no lattice.
        for ending, row in rows:
            keyword, (_, start, end, *_) = self.keyword_of[ending.chain], self.hit(ending)
            first, last = FRAMES_PER_SECOND * np.array([(start + end) / 2, end + _TIME_SLACK])
            own = (o for o in occurrences if o.phrase == keyword and first <= o.frame <= last)
            row[-1] = np.log(min(_UNSEEN + sum(o.posterior for o in own), 1))
        return rows

    def hits(self, evidence: Iterable[tuple[Ending, np.ndarray]]) -> list[Hit]:
        return [
            self.hit(ending, float(logistic(odds)))
            for ending, row in evidence
            if (odds := row @ WEIGHTS) >= self._least_odds[ending.chain]
        ]

    def hit(self, ending: Ending, confidence: float = 1.0) -> Hit:
        keyword = self.keywords[self.keyword_of[ending.chain]].typed
        return Hit(keyword, ending.start * self._step, ending.end * self._step, confidence)

    def unrivalled(self, hits: Iterable[Hit], reported: Sequence[Hit] = ()) -> list[Hit]:
        """In order of time, and without those that repeat any that were `reported`."""
        kept = list(reported)
        for hit in sorted(hits, key=lambda hit: -hit.confidence):
            if not self.is_displaced(hit, kept):
                kept.append(hit)
        return sorted(kept[len(reported) :], key=lambda hit: (hit.start, hit.end))

    def is_displaced(self, hit: Hit, others: Iterable[Hit]) -> bool:
        return any(self._displaces(other, hit) for other in others)

    def _peaks(self, endings: Iterable[Ending]) -> Iterator[Ending]:
        taken: dict[str, list[Hit]] = {}
        for ending in sorted(endings, key=lambda ending: -ending.posterior):
            hit = self.hit(ending)
            if not self.is_displaced(hit, others := taken.setdefault(hit.keyword, [])):
                others.append(hit)
                yield ending

    def _weakest(self, ending: Ending, scores: np.ndarray) -> float:
        """A long phrase's posterior hides one syllable that was not said. Its own steps show it."""
        units, scores = self._acoustic.units, scores[max(round(ending.start), 0) : ending.end]
        syllables = [tuple(units.phones[p] for p in own) for own in self._chains[ending.chain]]
        if not (path := realign(self._acoustic, scores, [(Pronunciation(s),) for s in syllables])):
            return 0.0
        ranks = log_ranks(scores, path.emissions(units))
        return max(_WELL_SAID, *(ranks[path.word == n].mean() for n in range(len(syllables))))

    def _displaces(self, first: Hit, second: Hit) -> bool:
        shared = min(first.end, second.end) - max(first.start, second.start)
        if first.keyword == second.keyword:
            return shared > min(first.end - first.start, second.end - second.start) / 3
        if not self._rivalry or first.confidence <= second.confidence:
            return False
        joint = max(first.end, second.end) - min(first.start, second.start)
        one, other = self._spelled[first.keyword], self._spelled[second.keyword]
        return shared > _SAME_TIME * joint and not _may_both_be_said(one, other)


def _may_both_be_said(one: str, other: str) -> bool:
    """Whether one holds the other, or runs on into it for over half of its length."""
    shorter = min(len(one), len(other))
    overlaps = range(shorter // 2 + 1, shorter)
    runs_on = any(one[-n:] == other[:n] or other[-n:] == one[:n] for n in overlaps)
    return one in other or other in one or runs_on
