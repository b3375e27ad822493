"""`wfst-asr transcribe`: recordings to text."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli.options import (
    Depth,
    Grammar,
    GraphPath,
    HotwordsPath,
    Jobs,
    ModelPath,
    Reject,
    RejectThreshold,
    Script,
    ScriptOption,
    SpeechOnly,
    Written,
    exit_if_any_failed,
)
from wfst_asr.formats.transcripts import FORMATS, render
from wfst_asr.io.errors import InputError, require
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.recognizer import Recognizer
from wfst_asr.runtime.executor import LocalExecutor, available_cores

log = logging.getLogger(__name__)

_REPORT_EVERY = 600  # seconds of audio


def command(
    audio: Annotated[list[Path], typer.Argument(help="Audio or video files, of any length.")],
    model: ModelPath = None,
    graph: GraphPath = None,
    grammar: Grammar = None,
    depth: Depth = None,
    reject: Reject = False,
    reject_threshold: RejectThreshold = None,
    hotwords: HotwordsPath = None,
    speech_only: SpeechOnly = True,
    format: Annotated[str, typer.Option(help=f"One of {', '.join(FORMATS)}.")] = "text",
    jobs: Jobs = None,
    written: Written = False,
    script: ScriptOption = Script.simplified,
) -> None:
    """Turn recordings into text."""
    require(format in FORMATS, f"--format is one of {', '.join(FORMATS)}, not {format}")
    require(len(audio) == 1 or FORMATS[format].joinable, f"--format {format} takes one file")
    require(Path("-") not in audio, "`wfst-asr stream` reads raw audio from standard input")
    recognizer = Recognizer.load(
        model,
        graph=graph,
        grammar=grammar,
        depth=depth,
        hotwords=hotwords,
        reject=reject,
        reject_threshold=reject_threshold,
        speech_only=speech_only,
        written=written,
        script=script,
    )
    jobs = jobs or available_cores()
    task = partial(_transcribe, jobs=max(jobs // len(audio), 1))
    failed = 0
    for path, result in zip(audio, LocalExecutor(jobs).map(task, recognizer, audio), strict=True):
        if isinstance(result, InputError):
            log.error("%s", result)
            failed += 1
            continue
        if not result.words:
            cause = "rejected as outside the grammar" if recognizer.rejector else "no speech found"
            log.warning("%s: %s", path, cause)
        if not result.complete:
            log.warning("%s: no path reached the end of the graph; this is the best part", path)
        if format == "text" and len(audio) > 1:
            print(f"{path.stem}\t{result.text}", flush=True)
        else:
            print(render(format, path.stem, result.words, result.duration), end="", flush=True)
    exit_if_any_failed(failed, audio)


def _transcribe(recognizer: Recognizer, path: Path, jobs: int) -> Transcript | InputError:
    try:
        return recognizer.finished(Transcript.joined(_pieces(recognizer, path, jobs)))
    except InputError as error:
        return error


def _pieces(recognizer: Recognizer, path: Path, jobs: int) -> Iterator[Transcript]:
    for piece in recognizer.pieces(path, jobs):
        if piece.start // _REPORT_EVERY < piece.end // _REPORT_EVERY:
            log.info("%s: %d minutes done", path, piece.end // 60)
        # Phones would be most of what hours of words take up.
        yield replace(piece, words=tuple(word._replace(phones=()) for word in piece.words))
