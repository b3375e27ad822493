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
    Recordings,
    Reject,
    RejectThreshold,
    Script,
    ScriptOption,
    Slots,
    SpeechOnly,
    Written,
    exit_if_any_failed,
    slot_files,
)
from wfst_asr.corpus.recordings import Recording, find_recordings
from wfst_asr.formats.transcripts import FORMATS, render_transcript
from wfst_asr.io.atomic import write_text
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.outputs import claim
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.recognizer import Recognizer
from wfst_asr.runtime.executor import LocalExecutor, available_cores

log = logging.getLogger(__name__)

_REPORT_EVERY = 600  # seconds of audio


def command(
    audio: Recordings,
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
    slot: Slots = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a file for each recording here.")
    ] = None,
) -> None:
    """Turn recordings into text."""
    require(format in FORMATS, f"--format is one of {', '.join(FORMATS)}, not {format}")
    require(Path("-") not in audio, "`wfst-asr stream` reads raw audio from standard input")
    recordings = find_recordings(audio)
    require(
        out or len(recordings) == 1 or FORMATS[format].joinable,
        f"--format {format} takes one file; with --out, it writes a file for each",
    )
    show_ids = format == "text" and [recording.path for recording in recordings] != audio[:1]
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
        slots=slot_files(slot),
    ).with_lists()  # which names a slot that has no list, once and not for each recording
    files = {} if out is None else _claimed(out, recordings, FORMATS[format].suffix)
    jobs = jobs or available_cores()
    task = partial(_transcribe, jobs=max(jobs // len(recordings), 1))
    results = LocalExecutor(jobs).map(task, recognizer, [path for _, path in recordings])
    failed = 0
    for (id, path), result in zip(recordings, results, strict=True):
        if isinstance(result, InputError):
            log.error("%s", result)
            failed += 1
            continue
        if not result.words:
            cause = "rejected as outside the grammar" if recognizer.rejector else "no speech found"
            log.warning("%s: %s", path, cause)
        if not result.complete:
            log.warning("%s: no path reached the end of the graph; this is the best part", path)
        if out is not None:
            write_text(files[id], render_transcript(format, id, result))
        elif show_ids:
            print(f"{id}\t{result.text}", flush=True)
        else:
            print(render_transcript(format, id, result), end="", flush=True)
    exit_if_any_failed(failed, recordings)


def _claimed(out: Path, recordings: list[Recording], suffix: str) -> dict[str, Path]:
    """The file for each id. None of them may be someone else's, such as a true transcript."""
    files = {recording.id: out / f"{recording.id}{suffix}" for recording in recordings}
    names: dict[Path, list[str]] = {}
    for file in files.values():
        names.setdefault(file.parent, []).append(file.name)
    for folder, own in names.items():
        claim(folder, own)
    return files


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
