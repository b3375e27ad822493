"""What a stream shows of an utterance that is still going on."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from wfst_asr.corpus.normalise import join_words
from wfst_asr.lattice.hypothesis import Phone, Weights, Word
from wfst_asr.recognition.pipeline import Pipeline
from wfst_asr.recognition.rejection import Fit, Rejector
from wfst_asr.search.decoder import BestPath, Decoder

if TYPE_CHECKING:
    from wfst_asr.recognition.hotwords import Hotwords


def partials_for(pipeline: Pipeline) -> "Partials":
    if pipeline.rejector and not pipeline.fallback:
        return VerifiedPartials(pipeline.rejector)
    if pipeline.hotwords:
        return HotwordPartials(pipeline.hotwords, pipeline.second_pass.weights)
    return Partials()


class Partials:
    """Shows the best path. It is given all that the live search is, and belongs to one stream."""

    def start(self) -> None:
        pass

    def advance(self, scores: np.ndarray) -> None:
        pass

    def text(self, decoder: Decoder, path: BestPath, guess: np.ndarray) -> str:
        """`path` also runs through the scores in `guess`, which are not yet settled."""
        return join_words(path.words)


class _ScoredPartials(Partials):
    def start(self) -> None:
        self._blocks: list[np.ndarray] = []

    def advance(self, scores: np.ndarray) -> None:
        self._blocks.append(scores)

    def _scores(self, guess: np.ndarray) -> np.ndarray:
        return np.concatenate([*self._blocks, guess])


class HotwordPartials(_ScoredPartials):
    def __init__(self, hotwords: "Hotwords", weights: Weights):
        self._hotwords, self._weights = hotwords, weights
        self._heard: list[Word] = []
        self._text = ""

    def text(self, decoder: Decoder, path: BestPath, guess: np.ndarray) -> str:
        if (heard := _timed_words(decoder, path)) != self._heard:
            words: Sequence[Word] = heard
            if heard:
                scores = self._scores(guess)[: heard[-1].end // decoder.subsampling]
                words, _ = self._hotwords.favoured(heard, scores, self._weights)
            self._heard, self._text = heard, join_words(word.text for word in words)
        return self._text


class VerifiedPartials(_ScoredPartials):
    """A grammar's graph names a whole command at its first sounds, and fits any speech to one.

    So only words that are over are shown, and only while the rejector would accept the path.
    """

    def __init__(self, rejector: Rejector):
        self._rejector, self._loop = rejector, rejector.live_loop()

    def start(self) -> None:
        super().start()
        self._loop.start()

    def advance(self, scores: np.ndarray) -> None:
        super().advance(scores)
        self._loop.advance(scores)

    def text(self, decoder: Decoder, path: BestPath, guess: np.ndarray) -> str:
        words, now = _timed_words(decoder, path), len(path.labels) * decoder.subsampling
        if not (over := [word for word in words if word.end < now]):
            return ""
        with self._loop.guessing(guess):
            free = self._loop.best_path(final=False)
        if not free.words:
            return ""
        scores = self._scores(guess)
        own, best = Fit.of(decoder, path, scores), Fit.of(self._loop, free, scores)
        # Any speech may be the free start of a command, so that shows nothing yet.
        is_begun = (own.spoken & path.fixed)[own.spoken.argmax()]
        fits = is_begun and self._rejector.fits(path, own, best.costs)
        return join_words(word.text for word in over) if fits else ""


def _timed_words(decoder: Decoder, path: BestPath) -> list[Word]:
    """Those that have both begun and been named. The last may not be over."""
    graph, step = decoder.graph, decoder.subsampling
    starts = np.flatnonzero(graph.labels.starts_phone[path.labels])
    times = (step * np.append(starts, len(path.labels))).tolist()
    spelled: list[list[Phone]] = []
    for index, label in enumerate(path.labels[starts].tolist()):
        if graph.labels.starts_word[label]:
            spelled.append([])
        if phone := graph.labels.phone[label]:
            spelled[-1].append(Phone(graph.phones[phone], *times[index : index + 2]))
    pairs = zip(path.words, spelled, strict=False)
    return [Word(text, phones[0].start, phones[-1].end, tuple(phones)) for text, phones in pairs]
