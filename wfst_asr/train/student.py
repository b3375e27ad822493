"""Fine-tuning a model on what a teacher makes of recordings that have no transcripts."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

from wfst_asr.corpus.channels import Side
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io.errors import InputError, require
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.models.archive import Model
from wfst_asr.models.own_words import WordList, add_words
from wfst_asr.recognition.batch import transcribe_batch
from wfst_asr.recognition.references import References
from wfst_asr.recognizer import Recognizer
from wfst_asr.runtime.executor import Executor
from wfst_asr.train.data import digest
from wfst_asr.train.labels import Teacher
from wfst_asr.train.recipe import Recipe, import_hybrid, train_model

log = logging.getLogger(__name__)

_LM_WEIGHT = 0.15
_ONE_IN, _MOST_ASIDE = 15, 200


def train_student(
    corpus: Sequence[Utterance], teacher: Teacher, recipe: Recipe, work: Path, executor: Executor
) -> tuple[Model, list[Utterance]]:
    """`recipe.init` learns the speech and its words. Also returns the clips that it never heard."""
    start = cast(Model, recipe.init)
    import_hybrid()  # so that its absence shows before the long work
    given = [utterance for utterance in corpus if utterance.text is not None]
    log.info("%d of %d recordings have transcripts, which are used", len(given), len(corpus))
    clips = teacher.labelled([utterance for utterance in corpus if utterance.text is None], work)
    require(given or clips, "the teacher is sure of nothing in these recordings")
    count = min(len(clips) // _ONE_IN, _MOST_ASIDE) if recipe.held_out is None else recipe.held_out
    aside = set(sorted(clips, key=lambda clip: digest(clip.id))[:count])
    taught = given + [clip for clip in clips if clip not in aside]
    require(taught, f"--held-out {count} leaves nothing to train on")
    lines, known = (line.text for u in taught for line in u.passages()), start.lexicon
    sentences = [s for s in lines if start.language.with_phonetic_words(known, [s]) is known]
    start, _ = add_words(start, WordList(Lexicon({})), sentences, _LM_WEIGHT)
    recipe = replace(recipe, init=start, held_out=0)
    student = train_model(taught, None, None, recipe, work, executor, teacher.jobs)
    return student, [clip for clip in clips if clip in aside]


def report_agreement(start: Model, student: Model, clips: Sequence[Utterance], jobs: int) -> None:
    if not clips:
        log.info("too little was labelled to set any aside, so the gain is not measured")
        return
    labels = References.of({clip.id: clip.text or "" for clip in clips})
    sides = [Side(clip.id, clip.audio, None, clip.id) for clip in clips]

    def differences(model: Model) -> int:
        results = transcribe_batch(Recognizer(model).pipeline, sides, jobs)
        texts = {side.id: "" if isinstance(r, InputError) else r.text for side, r in results}
        return sum(labels.errors(*pair).errors for pair in texts.items())

    before, after = differences(start), differences(student)
    length = sum(len(labels.tokens(text)) for text in labels.texts.values())
    log.info(
        "on %d stretches that were set aside, the model differs from the teacher in %.1f%% of "
        "%d %s; before training, in %.1f%%",
        *(len(clips), 100 * after / length, length),
        *("words" if labels.unit == "word" else "characters", 100 * before / length),
    )
