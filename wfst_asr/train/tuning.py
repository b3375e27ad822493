"""Choosing weights on development lattices."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import islice, product
from typing import Any

import numpy as np
from scipy.ndimage import convolve1d

from wfst_asr.acoustic.inputs import for_model, sound_of
from wfst_asr.corpus.error_rate import ErrorCounts
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.features.sound import Sound
from wfst_asr.graph.flat import Graph
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.progress import progress
from wfst_asr.lattice.hypothesis import TONE, Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best_paths
from wfst_asr.models.archive import Model
from wfst_asr.recognition.corpus.decode import decode_all
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.recognition.references import References
from wfst_asr.recognition.second_pass import SecondPass
from wfst_asr.runtime.executor import Executor, LocalExecutor
from wfst_asr.train.calibration import fit_calibration
from wfst_asr.train.threshold import with_fitted_threshold

Lattices = Mapping[str, Lattice]

_LM_FACTORS = 1.1 ** np.arange(-4, 5)
_PENALTIES = np.arange(-2, 3.1, 0.5)
_TONE_WEIGHTS = np.array([0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0, 1.25, 1.5, 2.0])
_RESCORER_WEIGHTS = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0, 1.25, 1.5, 2.0])
_ROUNDS = 3
_KEPT_SECONDS = 3600  # of dev audio stay in memory, analysed, between the passes
_SILENT = Sound(np.zeros(0, np.float32))


class Judge:
    """Error rates of lattices against references. Unspaced text is scored by character."""

    def __init__(self, utterances: Sequence[Utterance], truth: References | None = None):
        """`truth` holds their texts, if those are to be normalised or counted in another way."""
        self._truth = truth or References.of({u.id: u.text or "" for u in utterances})
        self.unit = self._truth.unit
        self.references = {u.id: self._truth.tokens(u.text or "") for u in utterances}
        self._errors = cache(self._count)

    def errors(self, lattices: Lattices, weights: Weights, n: int = 1) -> ErrorCounts:
        """Of the best paths; with `n`, of the least wrong among the `n` best."""
        total = ErrorCounts()
        for name, lattice in lattices.items():
            paths = islice(best_paths(lattice, weights), n)
            strings = (tuple(lattice.words[w] for w in lattice.word[path] if w) for path in paths)
            total += min((self._errors(name, words) for words in strings), key=lambda c: c.errors)
        return total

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

    def tune_all(self, lattices: Lattices, start: Weights) -> Weights:
        """Every weight that the lattices have costs for, in turn. It never does worse."""
        names = dict.fromkeys(
            name for own in lattices.values() for name in own.costs if name != TONE
        )
        tried = [start]
        while len(tried) <= _ROUNDS and tried[-1] not in tried[:-1]:
            weights = tried[-1]
            for name in names:
                weights = weights.having(name, self.tune_rescorer(lattices, name, weights))
            tried.append(self.tune(lattices, weights))
        return min(tried, key=lambda weights: self.errors(lattices, weights).errors)

    def tune_rescorer(self, lattices: Lattices, name: str, weights: Weights) -> float:
        """The best weight for one rescorer's costs."""
        start = weights.of(name)
        options = np.unique(np.append(_RESCORER_WEIGHTS, start))
        errors = [self.errors(lattices, weights.having(name, option)).errors for option in options]
        return float(options[_smoothed_best(np.array(errors), np.abs(options - start))])

    def _best_on_grid(
        self, lattices: Lattices, start: Weights, axes: dict[str, np.ndarray]
    ) -> Weights:
        """Of equally good points, the nearest to `start`."""
        points = np.array(list(product(*axes.values())))
        values = (dict(zip(axes, point, strict=True)) for point in points.round(3).tolist())
        options = [replace(start, **own) for own in values]
        errors = np.array([self.errors(lattices, option).errors for option in options])
        distances = np.abs(points - [getattr(start, name) for name in axes]).sum(axis=1)
        shape = [len(axis) for axis in axes.values()]
        return options[_smoothed_best(errors.reshape(shape), distances)]

    def _count(self, name: str, words: tuple[str, ...]) -> ErrorCounts:
        return self._truth.errors(name, " ".join(words))


def tune_model(
    model: Model,
    graph: Graph,
    dev: Sequence[Utterance],
    executor: Executor,
    rescorers: Iterable[Any] = (),
) -> Model:
    """The model with the weights of both passes, and its confidences, tuned on `dev`.

    A user's `rescorers` get weights too, which the model keeps under their names.
    """
    judge, search, sounds = Judge(dev), model.settings.search, _Sounds()
    first_pass = FirstPass(model.acoustic, graph, search)
    lattices: Lattices
    if model.acoustic.adapts or not isinstance(executor, LocalExecutor):
        lattices = decode_all(first_pass, dev, executor)
    else:
        dev = for_model(dev, model.acoustic.features, executor)
        found = executor.map(FirstPass.lattice, first_pass, map(sounds.of, dev))
        lattices = dict(
            zip((u.id for u in dev), progress(found, len(dev), "decoding"), strict=True)
        )
    first = judge.tune(lattices, search.weights)
    start = replace(first, rescorers=model.settings.rescoring.rescorers)
    second = SecondPass.assemble(model, start, rescorers=rescorers, tuning=True)
    listens = any(member.needs_audio for member in second.members)
    lattices = {
        u.id: second.rescore_lattice(lattices[u.id], sounds.of(u) if listens else _SILENT)
        for u in progress(dev, len(dev), "rescoring")
    }
    weights = judge.tune_all(lattices, second.weights)
    calibration = fit_calibration(lattices, judge.references, judge.unit, weights)
    settings = replace(model.settings, search=replace(search, weights=first), rescoring=weights)
    tuned = model.with_settings(replace(settings, calibration=calibration))
    return with_fitted_threshold(tuned, dev)


class _Sounds:
    """So that the second pass need not read and analyse the audio again."""

    def __init__(self) -> None:
        self._kept: dict[str, Sound] = {}
        self._seconds = 0.0

    def of(self, utterance: Utterance) -> Sound:
        if utterance.id in self._kept:
            return self._kept[utterance.id]
        sound = sound_of(utterance)
        self._seconds += len(sound) / SAMPLE_RATE
        if self._seconds <= _KEPT_SECONDS:
            self._kept[utterance.id] = sound
        return sound


def _smoothed_best(errors: np.ndarray, distances: np.ndarray) -> int:
    """The flat index of the fewest errors on a grid; of equals, that at the least distance."""
    for axis in range(errors.ndim):
        # Neighbours vote too, since a small dev set makes the surface ragged.
        errors = convolve1d(errors, [1, 2, 1], axis, mode="nearest")
    ties = np.flatnonzero(errors == errors.min())
    return int(ties[distances[ties].argmin()])
