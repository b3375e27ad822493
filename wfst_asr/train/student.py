"""Fine-tuning a model on what a teacher makes of recordings that have no transcripts."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from math import ceil, sqrt
from pathlib import Path
from typing import cast

from wfst_asr.corpus.channels import Side
from wfst_asr.corpus.error_rate import ErrorCounts
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io.audio.read import declared_seconds
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.settings import overridden
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.models.archive import Model
from wfst_asr.models.own_words import WordList, add_words
from wfst_asr.recognition.batch import transcribe_batch
from wfst_asr.recognition.references import References
from wfst_asr.recognizer import Recognizer
from wfst_asr.runtime.executor import Executor
from wfst_asr.train.data import digest
from wfst_asr.train.dnn.config import DnnConfig
from wfst_asr.train.labels import Teacher
from wfst_asr.train.recipe import Recipe, import_hybrid, train_model

log = logging.getLogger(__name__)

_LM_WEIGHT = 0.15
_FEWEST_MINUTES, _MOST_MINUTES = 20, 40  # of speech over all epochs, at the full learning rate
_FAR = 0.5  # the error rate against the teacher at which all of the change is kept
_ONE_IN, _MOST_JUDGED = 15, 200  # stretches


def train_student(
    corpus: Sequence[Utterance],
    teacher: Teacher,
    recipe: Recipe,
    work: Path,
    executor: Executor,
    epochs: int | None = None,
) -> tuple[Model, list[Utterance]]:
    """`recipe.init` learns the speech and its words. Also returns the clips that it never heard."""
    start = cast(Model, recipe.init)
    import_hybrid()  # so that its absence shows before the long work
    given = [utterance for utterance in corpus if utterance.text is not None]
    log.info("%d of %d recordings have transcripts, which are used", len(given), len(corpus))
    clips = teacher.labelled([utterance for utterance in corpus if utterance.text is None], work)
    require(given or clips, "the teacher is sure of nothing in these recordings")
    clips.sort(key=lambda clip: digest(clip.id))
    count = min(len(clips) // _ONE_IN, _MOST_JUDGED) if recipe.held_out is None else recipe.held_out
    aside, taught = clips[:count], clips[count:] + given
    require(taught, f"--held-out {count} leaves nothing to train on")
    distance = _error_rate(start, taught[:_MOST_JUDGED], teacher.jobs)
    minutes = sum((u.end or declared_seconds(u.audio)) - u.start for u in taught) / 60
    dnn = overridden(_suited(recipe.dnn, max(minutes, 1), distance), epochs=epochs)
    lines, known = (line.text for u in taught for line in u.passages()), start.lexicon
    sentences = [s for s in lines if start.language.with_phonetic_words(known, [s]) is known]
    start, _ = add_words(start, WordList(Lexicon({})), sentences, _LM_WEIGHT)
    recipe = replace(recipe, init=start, dnn=dnn, held_out=0)
    return train_model(taught, None, None, recipe, work, executor, teacher.jobs), aside


def report_agreement(start: Model, student: Model, clips: Sequence[Utterance], jobs: int) -> None:
    if not clips:
        log.info("no stretch was set aside, so the gain is not measured")
        return
    before, after = (100 * _error_rate(model, clips, jobs) for model in (start, student))
    message = "on %d stretches set aside, errors against the teacher went from %.1f%% to %.1f%%"
    log.info(message, len(clips), before, after)


def _suited(config: DnnConfig, minutes: float, distance: float) -> DnnConfig:
    """What a network forgets grows with the square of its move, however little it has to learn.

    So its `distance` from the teacher says how far it may move. More speech makes smaller steps.
    """
    epochs = min(ceil(_MOST_MINUTES / minutes), max(ceil(_FEWEST_MINUTES / minutes), 4), 8)
    rate = config.learning_rate * min(_MOST_MINUTES / (epochs * minutes), 1)
    share = round(sqrt(min(distance / _FAR, 1)), 2)
    message = "the model errs on %.1f%% of the labels, so it will keep %.2f of what it learns"
    log.info(message, 100 * distance, share)
    return replace(config, epochs=epochs, learning_rate=rate, share=share)


def _error_rate(model: Model, utterances: Sequence[Utterance], jobs: int) -> float:
    truth = References.of({u.id: u.text or "" for u in utterances})
    pipeline = Recognizer(model, check_language=False).pipeline
    results = transcribe_batch(pipeline, list(map(Side.of, utterances)), jobs)
    heard = (truth.errors(s.id, r.text) for s, r in results if not isinstance(r, InputError))
    return sum(heard, ErrorCounts()).error_rate
