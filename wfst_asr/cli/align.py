"""`wfst-asr align`: the times of a corpus's words, syllables and phones."""

import logging
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.acoustic.inputs import for_model, with_streams
from wfst_asr.cli import options
from wfst_asr.corpus.channels import read_choice
from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.formats.subtitles import WRITERS, Layout
from wfst_asr.formats.transcripts import FORMATS
from wfst_asr.io import origins
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.outputs import Outputs
from wfst_asr.io.problems import examples
from wfst_asr.io.progress import progress
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.models.archive import Model
from wfst_asr.recognition.calls import without_garbled_calls
from wfst_asr.runtime.executor import LocalExecutor, available_cores
from wfst_asr.tools.align.grids import (
    FAILED,
    PROBLEMS,
    UNKNOWN,
    Problem,
    Result,
    plan,
    problem_table,
)
from wfst_asr.tools.align.job import Aligned, AlignJob

log = logging.getLogger(__name__)

_SHOWN = 60  # characters of a problem's label


def command(
    corpus: options.Corpus,
    out: Annotated[Path, typer.Option(help="The folder for the results.")],
    format: Annotated[str, typer.Option(help="textgrid, or subtitles: srt or vtt.")] = "textgrid",
    line_length: options.LineLength = None,
    lines: options.Lines = None,
    cue_seconds: options.CueSeconds = None,
    model: options.ModelPath = None,
    lexicon: Annotated[Path | None, typer.Option(help="Words to add to the model's.")] = None,
    jobs: options.Jobs = None,
    force: Annotated[
        bool, typer.Option("--force", help="Trust the text: skip no word and no speech.")
    ] = False,
    by_recording: Annotated[
        bool, typer.Option("--by-recording", help="Put a recording's segments in one file.")
    ] = False,
    channel: options.OneChannel = None,
    stream: options.Streams = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Align transcripts with their audio, and write Praat TextGrids or subtitles.

    The exit status is 1 if text and speech differ somewhere, and 2 if an input failed.
    """
    require(format in ("textgrid", *WRITERS), f"--format is textgrid, srt or vtt, not {format}")
    layout = Layout(line_length, lines, cue_seconds)
    require(format in WRITERS or layout == Layout(), options.LAYOUT_NEEDS_SUBTITLES)
    listed, choice = read_corpus(corpus), read_choice(channel, may_be_each=False)
    given = with_streams(without_garbled_calls(listed, choice), stream)
    loaded, jobs = Model.load(model), jobs or available_cores()
    given = for_model(given, loaded.acoustic.features, LocalExecutor(jobs))
    grids = plan(given, out, by_recording, FORMATS[format].suffix)
    own = Lexicon.read(lexicon, loaded.acoustic.units.phones) if lexicon else None
    utterances = [utterance for grid in grids for utterance in grid.utterances]
    made_from = [origins.of_corpus(corpus, utterances)]
    outputs = Outputs("align", made_from, overwrite=overwrite)
    outputs.check(out / PROBLEMS)
    for grid in grids:
        outputs.check(out / grid.name, origins=grid.origins)
    job = AlignJob.of(loaded, utterances, own)
    task = partial(_align, force=force, jobs=max(jobs // len(utterances), 1))
    results = progress(LocalExecutor(jobs).map(task, job, utterances), len(utterances), "aligning")
    problems: list[Problem] = []
    unknown: Counter[str] = Counter()
    for grid in grids:
        done = {utterance.id: next(results) for utterance in grid.utterances}
        for utterance in grid.utterances:
            problems += _logged(grid.problems(utterance, done[utterance.id]))
        if aligned := [result for result in done.values() if isinstance(result, Aligned)]:
            unknown.update(word for result in aligned for word in result.unknown)
            if format in WRITERS:
                text = WRITERS[format](grid.cues(done, job, layout))
            else:
                text = grid.to_text(done, loaded.language.tones)
            outputs.write(out / grid.name, text, grid.origins)
    next(results, None)  # which ends the progress bar
    _summarise(problems, unknown, out / PROBLEMS, outputs)
    failed = len(listed) - len(given) + sum(problem.kind == FAILED for problem in problems)
    options.exit_if_any_failed(failed, listed)
    if any(problem.kind != UNKNOWN for problem in problems):
        raise typer.Exit(1)


def _align(job: AlignJob, utterance: Utterance, force: bool, jobs: int) -> Result:
    try:
        return job.align(utterance, force, jobs)
    except InputError as error:
        return error


def _logged(problems: list[Problem]) -> list[Problem]:
    for problem in problems:
        if problem.kind == FAILED:
            log.error("%s: %s", problem.utterance, problem.text)
        elif problem.kind != UNKNOWN:
            label = problem.label[:_SHOWN] + "…" * (len(problem.label) > _SHOWN)
            log.warning("%s: %.2f-%.2f s: %s", problem.utterance, problem.start, problem.end, label)
    return problems


def _summarise(
    problems: Sequence[Problem], unknown: Counter[str], table: Path, outputs: Outputs
) -> None:
    if unknown:
        listed = examples((f"{word} ({times})" for word, times in unknown.most_common()), 10)
        message = "words with no pronunciation, aligned as garbage: %d (%s); %s"
        log.warning(message, unknown.total(), listed, "add them with --lexicon")
    if skipped := sum(problem.kind not in (FAILED, UNKNOWN) for problem in problems):
        log.warning("stretches skipped because text and speech differ: %d", skipped)
    if problems:
        outputs.write(table, problem_table(problems))
        log.info("%s lists every problem", table)
    else:
        outputs.remove(table)  # an earlier run's
