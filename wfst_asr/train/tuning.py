"""Choosing weights on development lattices, and measuring what lattices hold."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import islice, product

import numpy as np
from scipy.ndimage import convolve1d

from wfst_asr.chinese.text import has_han
from wfst_asr.corpus.error_rate import ErrorCounts, count_errors, tokenise
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.graph.flat import Graph
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best_paths
from wfst_asr.lattice.oracle import oracle_errors
from wfst_asr.models.archive import Model
from wfst_asr.recognition.decode_corpus import decode_all
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.recognition.second_pass import SecondPass
from wfst_asr.runtime.executor import Executor
from wfst_asr.train.calibration import fit_calibration

Lattices = Mapping[str, Lattice]

_LM_FACTORS = 1.1 ** np.arange(-4, 5)
_PENALTIES = np.arange(-2, 3.1, 0.5)
_TONE_WEIGHTS = np.array([0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0, 1.25, 1.5, 2.0])


class Judge:
    """Error rates of lattices against references. Chinese is scored by character."""

    def __init__(self, utterances: Sequence[Utterance]):
        texts = {utterance.id: utterance.text or "" for utterance in utterances}
        self.unit = "char" if any(map(has_han, texts.values())) else "word"
        self.references = {name: tokenise(text, self.unit) for name, text in texts.items()}
        self._errors, self._split = cache(self._count), cache(self._tokens)

    def errors(self, lattices: Lattices, weights: Weights, n: int = 1) -> ErrorCounts:
        """Of the best paths; with `n`, of the least wrong among the `n` best."""
        total = ErrorCounts()
        for name, lattice in lattices.items():
            paths = islice(best_paths(lattice, weights), n)
            strings = (tuple(lattice.words[w] for w in lattice.word[path] if w) for path in paths)
            total += min((self._errors(name, words) for words in strings), key=lambda c: c.errors)
        return total

    def oracle_rate(self, lattices: Lattices) -> float:
        references = [self.references[name] for name in lattices]
        pairs = zip(lattices.values(), references, strict=True)
        errors = sum(oracle_errors(lattice, tokens, self._split) for lattice, tokens in pairs)
        return errors / sum(map(len, references))

    def tune(self, lattices: Lattices, start: Weights) -> Weights:
        """The LM and tone weights together, then the penalty, twice over.

        More tone weight calls for more LM weight, so neither can find its way alone. The tone
        weight stays as it is if there are no tone costs.
        """
        weights, has_tones = start, any(lattice.tone_cost.any() for lattice in lattices.values())
        tones = {"tone_weight": _TONE_WEIGHTS} if has_tones else {}
        for _ in range(2):
            lm = {"lm_weight": weights.lm_weight * _LM_FACTORS}
            weights = self._best_on_grid(lattices, weights, lm | tones)
            weights = self._best_on_grid(lattices, weights, {"insertion_penalty": _PENALTIES})
        return weights

    def _best_on_grid(
        self, lattices: Lattices, start: Weights, axes: dict[str, np.ndarray]
    ) -> Weights:
        """Of equally good points, the nearest to `start`."""
        points = np.array(list(product(*axes.values())))
        values = (dict(zip(axes, point, strict=True)) for point in points.round(3).tolist())
        options = [replace(start, **own) for own in values]
        errors = np.array([self.errors(lattices, option).errors for option in options])
        errors = errors.reshape([len(axis) for axis in axes.values()])
        for axis in range(errors.ndim):
            # Neighbours vote too, since a small dev set makes the surface ragged.
            errors = convolve1d(errors, [1, 2, 1], axis, mode="nearest")
        ties = np.flatnonzero(errors == errors.min())
        distances = np.abs(points[ties] - [getattr(start, name) for name in axes]).sum(axis=1)
        return options[ties[distances.argmin()]]

    def _tokens(self, word: str) -> list[str]:
        return tokenise(word, self.unit)

    def _count(self, name: str, words: tuple[str, ...]) -> ErrorCounts:
        return count_errors(self.references[name], self._tokens(" ".join(words)))


def rescore_all(second: SecondPass, lattices: Lattices, corpus: Sequence[Utterance]) -> Lattices:
    def samples(utterance: Utterance) -> np.ndarray:
        return utterance.samples() if second.tone else np.zeros(0)

    return {u.id: second.rescore_lattice(lattices[u.id], samples(u)) for u in corpus}


def tune_model(model: Model, graph: Graph, dev: Sequence[Utterance], executor: Executor) -> Model:
    """The model with the weights of both passes, and its confidences, tuned on `dev`."""
    judge, search = Judge(dev), model.settings.search
    lattices: Lattices = decode_all(FirstPass(model.acoustic, graph, search), dev, executor)
    first = judge.tune(lattices, search.weights)
    second = SecondPass.of(model, model.rescoring_lm, replace(first, tone_weight=1))
    lattices = rescore_all(second, lattices, dev)
    rescoring = judge.tune(lattices, first)
    # The weights are not tuned again: they must also suit sentences that keep the n-gram's costs.
    if neural := second.with_neural_lm(model).neural:
        lattices = {name: neural.rescore_lattice(own, rescoring) for name, own in lattices.items()}
    calibration = fit_calibration(lattices, judge.references, judge.unit, rescoring)
    settings = replace(model.settings, search=replace(search, weights=first), rescoring=rescoring)
    return model.with_settings(replace(settings, calibration=calibration))
