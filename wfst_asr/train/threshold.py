"""Choosing a model's threshold of rejection on held-out speech."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from wfst_asr.acoustic.inputs import for_model, sound_of
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.grammar.user_grammar import Grammar
from wfst_asr.io.errors import InputError
from wfst_asr.models.archive import Model
from wfst_asr.models.graphs import custom_graph
from wfst_asr.models.vocabulary import Vocabulary
from wfst_asr.recognition.first_pass import FirstPass
from wfst_asr.recognition.rejection import Rejector
from wfst_asr.runtime.executor import INLINE

log = logging.getLogger(__name__)

_FEWEST_TEXTS, _MOST_CLIPS, _MOST_CHARACTERS = 10, 200, 100
_FACTORS = 1.05 ** np.arange(-25, 26)


def with_fitted_threshold(model: Model, dev: Sequence[Utterance]) -> Model:
    """Half of the transcripts make a grammar, so the other clips are speech outside it."""
    vocabulary, texts = Vocabulary.of(model), {}
    for utterance in dev[:: 1 + len(dev) // _MOST_CLIPS]:
        with suppress(InputError):
            if words := vocabulary.split(utterance.text or ""):
                texts[utterance] = " ".join(words).replace('"', "")
    texts = {clip: text for clip, text in texts.items() if len(text) <= _MOST_CHARACTERS}
    if len(distinct := sorted(set(texts.values()))) < _FEWEST_TEXTS:
        return model
    listed = distinct[::2]
    graph = custom_graph(model, grammar=Grammar.from_phrases(f'"{text}"' for text in listed))
    first_pass = FirstPass(model.acoustic.by_sound, graph, model.settings.search)
    rejector, mismatches = Rejector(model, np.inf), []
    for clip in for_model(list(texts), model.acoustic.features, INLINE):
        scores = first_pass.scores(sound_of(clip))
        lattice, free = first_pass.search(scores), rejector.free_fit(scores)
        verdict = rejector.judge(lattice, free, first_pass.config.weights)
        mismatches.append(verdict.mismatch if verdict.accepted else np.inf)
    inside = np.isin(list(texts.values()), listed)
    usual = model.acoustic.scorer.reject_threshold
    threshold = best_threshold(np.array(mismatches), inside, usual)
    log.info("the threshold of rejection is %g", threshold)
    return model.with_settings(replace(model.settings, reject_threshold=threshold))


def best_threshold(mismatches: np.ndarray, inside: np.ndarray, usual: float) -> float:
    """The nearest to the `usual` one of those that make at most one error more than the best."""
    options = usual * _FACTORS
    errors = ((mismatches <= options[:, None]) != inside).sum(axis=1)
    good = options[errors <= errors.min() + 1]
    return round(float(good[np.abs(np.log(good / usual)).argmin()]), 1)
