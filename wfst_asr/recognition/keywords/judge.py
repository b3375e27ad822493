"""From the places where a keyword's sounds may end to hits with confidences."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wfst_asr.graph.spotting import spotting_graph
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND
from wfst_asr.lattice.phrases import Occurrence
from wfst_asr.models.archive import Model
from wfst_asr.recognition.keywords.listing import Keyword
from wfst_asr.runtime.logistic import logistic
from wfst_asr.search.phrases.spotting import ChainSearch, Ending

_SOFTENING = 0.8  # of the search's acoustic scale
_PAUSE_COST = 3.0  # for each second of silence within a keyword
_LEAST_SURPRISE = 12.0  # Even the commonest sounds are a hit when they are heard clearly.
_UNSEEN = 1e-3  # the posterior of a phrase that the lattice lacks
_LEAST_AIDED = -14.0  # log posterior. A lattice does not hold what sounds less likely than this.
_TIME_SLACK = 0.15  # seconds
_SAME_TIME = 0.7  # the share of their joint span that rivals both cover


class Hit(NamedTuple):
    """`keyword` is as it was typed. Times are seconds from the start of the audio."""

    keyword: str
    start: float
    end: float
    confidence: float
    channel: int | None = None  # in a call


@dataclass(frozen=True)
class Regression:
    """The log odds of a hit, from the logs of its evidence."""

    bias: float
    sounds: float
    surprise: float
    lattice: float = 0.0


# `scripts/benchmarks/keywords.py fit` finds these.
IN_RECORDINGS = Regression(-14.42, 0.539, 8.433, 0.721)
LIVE = Regression(-14.75, 0.714, 7.274)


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
        chains = [reading for keyword in keywords for reading in keyword.readings]
        self._graph = spotting_graph(acoustic.units, words, chains, _PAUSE_COST * self._step)
        self.keyword_of = np.repeat(np.arange(len(keywords)), [len(k.readings) for k in keywords])
        self._surprise = np.log(np.maximum(self._graph.surprise, _LEAST_SURPRISE))
        thresholds = np.array([keyword.threshold for keyword in keywords])[self.keyword_of]
        self._least_odds = np.log(thresholds / (1 - thresholds))
        self._spelled = {k.typed: "".join(k.words).casefold() for k in keywords}

    def search(self, regression: Regression) -> ChainSearch:
        """One that gives only the endings which could become hits."""
        needed = self._least_odds - regression.bias - regression.surprise * self._surprise
        unaided = (needed - regression.lattice * np.log(_UNSEEN)) / regression.sounds
        aided = np.maximum(needed / regression.sounds, _LEAST_AIDED)
        return ChainSearch(self._graph, np.exp(np.minimum(unaided, aided)), self._scale)

    def evidence(
        self, endings: Sequence[Ending], in_lattice: Iterable[Occurrence] = ()
    ) -> np.ndarray:
        """A row for each ending, and a column for each field of a `Regression`."""
        chain, start, end, posterior = np.array(endings, ndmin=2).reshape(-1, 4).T
        chain, seen = chain.astype(int), np.full(len(chain), _UNSEEN)
        keyword, middle = self.keyword_of[chain], self._step * (start + end) / 2
        last = self._step * end + _TIME_SLACK
        for phrase, frame, share in in_lattice:
            time = frame / FRAMES_PER_SECOND
            seen[(keyword == phrase) & (middle <= time) & (time <= last)] += share
        sounds, lattice = np.log(np.minimum([posterior, seen], 1))
        return np.column_stack([np.ones(len(chain)), sounds, self._surprise[chain], lattice])

    def hits(
        self,
        endings: Sequence[Ending],
        regression: Regression,
        in_lattice: Iterable[Occurrence] = (),
        reported: Sequence[Hit] = (),
    ) -> list[Hit]:
        """In order of time, and without those that repeat any that were `reported`."""
        evidence = self.evidence(endings, in_lattice)
        odds = evidence @ list(vars(regression).values())
        kept, ranked = list(reported), np.argsort(-odds, kind="stable")
        least = self._least_odds[[ending.chain for ending in endings]]
        for index in ranked[(odds >= least)[ranked]]:
            keyword = self.keywords[self.keyword_of[endings[index].chain]].typed
            hit = Hit(keyword, *self._span(endings[index]), float(logistic(odds[index])))
            if not any(self._displaces(other, hit) for other in kept):
                kept.append(hit)
        return sorted(kept[len(reported) :], key=lambda hit: (hit.start, hit.end))

    def _span(self, ending: Ending) -> tuple[float, float]:
        return round(ending.start * self._step, 2), round(ending.end * self._step, 2)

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
