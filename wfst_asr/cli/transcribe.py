"""`wfst-asr transcribe`: recordings to text."""

import logging
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli import options
from wfst_asr.cli.history import settings_of
from wfst_asr.corpus.channels import Choice, Side, read_choice, sides
from wfst_asr.corpus.kaldi import is_kaldi
from wfst_asr.corpus.read import read_corpus
from wfst_asr.corpus.recordings import find_recordings
from wfst_asr.formats.subtitles import WRITERS, Layout
from wfst_asr.formats.transcripts import (
    FORMATS,
    CtmLine,
    ctm_lines,
    ctm_name,
    format_ctm,
    render_transcript,
)
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.outputs import Outputs
from wfst_asr.models.catalogue import NAMED
from wfst_asr.recognition.batch import transcribe_batch
from wfst_asr.recognition.calls import on_own_channels
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.recognizer import Recognizer
from wfst_asr.runtime.executor import available_cores
from wfst_asr.tools.transcript_files import TranscriptFiles

log = logging.getLogger(__name__)

_LONG, _MANY_WORDS, _SURE = 30, 30, 0.7  # seconds, words, and a word's confidence


def command(
    context: typer.Context,
    audio: options.Recordings,
    model: options.ModelPath = None,
    graph: options.GraphPath = None,
    grammar: options.Grammar = None,
    depth: options.Depth = None,
    reject: options.Reject = None,
    reject_threshold: options.RejectThreshold = None,
    fallback: options.Fallback = False,
    hotwords: options.HotwordsPath = None,
    speech_only: options.SpeechOnly = True,
    format: Annotated[
        str, typer.Option(help=f"{', '.join(FORMATS)}; with --out, also several, as in srt,json.")
    ] = "text",
    line_length: options.LineLength = None,
    lines: options.Lines = None,
    cue_seconds: options.CueSeconds = None,
    jobs: options.Jobs = None,
    written: options.Written = False,
    script: options.ScriptOption = options.Script.simplified,
    fillers: options.Fillers = True,
    proposals: options.Proposals = True,
    slot: options.Slots = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a file for each recording here.")
    ] = None,
    channel: options.Channels = None,
    overwrite: options.Overwrite = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Skip what --out has from the same audio and settings.")
    ] = False,
    scheduler: options.Scheduler = None,
) -> None:
    """Turn recordings into text."""
    formats = list(dict.fromkeys(name.strip() for name in format.replace("，", ",").split(",")))
    for format in formats:
        require(format in FORMATS, f"--format is one of {', '.join(FORMATS)}, not {format!r}")
    require(out or len(formats) == 1, "several formats need --out, a folder for their files")
    layout = Layout(line_length, lines, cue_seconds)
    require(WRITERS.keys() & formats or layout == Layout(), options.LAYOUT_NEEDS_SUBTITLES)
    require(out or not resume, "--resume needs --out, the folder that is to be completed")
    require(Path("-") not in audio, "`wfst-asr stream` reads raw audio from standard input")
    options.check_rejection(reject, reject_threshold, fallback)
    recordings = _sides(audio, choice := read_choice(channel))
    if format == "ctm" and not out:
        unique = {side.name: side for side in recordings}
        recordings = sorted(unique.values(), key=_ctm_place)
    require(
        out or len(recordings) == 1 or FORMATS[format].joinable,
        f"--format {format} takes one {'channel' if choice == 'each' else 'file'}; "
        "with --out, it writes a file for each",
    )
    is_alone = [side.path for side in recordings] == audio[:1] and choice != "each"
    recognizer = Recognizer.load(
        model,
        graph=graph,
        grammar=grammar,
        depth=depth,
        hotwords=hotwords,
        reject=reject,
        reject_threshold=reject_threshold,
        fallback=fallback,
        speech_only=speech_only,
        fillers=fillers,
        proposals=proposals,
        written=written,
        script=script,
        slots=options.slot_files(slot),
    ).with_lists()  # which names a slot that has no list, once and not for each recording
    files = None
    if out is not None:
        settings = _settings(context, recognizer)
        files = TranscriptFiles(out, formats, Outputs("transcribe", overwrite=overwrite), settings)
        listed, recordings = len(recordings), files.plan(recordings, resume)
        if resume:
            log.info("%d of %d recordings are already done", listed - len(recordings), listed)
    jobs, phones = jobs or available_cores(), "textgrid" in formats
    failed, ctm = 0, list[CtmLine]()
    may_suggest = recognizer.model.path == NAMED["default"] and not recognizer.has_grammar
    for side, result in transcribe_batch(recognizer.pipeline, recordings, jobs, scheduler, phones):
        if isinstance(result, InputError):
            log.error("%s", result)
            failed += 1
            continue
        if not result.words:
            cause = "rejected as outside the grammar" if result.rejected else "no speech found"
            log.warning("%s: %s", side, cause)
        if not result.complete:
            log.warning("%s: no path reached the end of the graph; this is the best part", side)
        if may_suggest and _is_long_and_unsure(result):
            log.warning("%s: most words are uncertain; --model accurate may do better", side)
            may_suggest = False
        if files:
            files.write(side, partial(_rendered, side=side, result=result, layout=layout))
        elif format == "ctm":  # The segments of a recording may overlap, so they are sorted as one.
            if ctm and ctm[-1].file != _ctm_place(side)[0]:
                print(format_ctm(ctm), end="", flush=True)
                ctm.clear()
            ctm += _ctm_lines(side, result)
        elif format == "text" and not is_alone:
            print(f"{side.name}\t{result.text}", flush=True)
        else:
            print(_rendered(format, side, result, layout), end="", flush=True)
    print(format_ctm(ctm), end="")
    options.exit_if_any_failed(failed, recordings)


def _settings(context: typer.Context, recognizer: Recognizer) -> object:
    """A model may be a folder, and a grammar may import files that the command does not name."""
    typed, graph = settings_of(context, "audio", "format", "resume", "model"), recognizer.graph
    texts = recognizer.grammar and recognizer.grammar.grammar.texts
    return typed, recognizer.model.identity, texts, graph and (graph.origin, graph.digest)


def _is_long_and_unsure(result: Transcript) -> bool:
    unsure = sum((word.confidence or 0) < _SURE for word in result.words)
    return result.duration > _LONG and _MANY_WORDS <= len(result.words) < 2 * unsure


def _sides(paths: list[Path], choice: Choice) -> list[Side]:
    """A Kaldi data directory stands for its utterances, and any other folder for its files."""
    corpora = dict.fromkeys(filter(is_kaldi, paths))
    found = sides(find_recordings(path for path in paths if path not in corpora), choice)
    for corpus in corpora:
        taken = {side.name for side in found}
        for u in on_own_channels(read_corpus(corpus), choice):
            if u.id in taken:
                raise InputError(f"has the id {u.id}, as another input does; run it apart", corpus)
            found.append(Side.of(u, "mix" if choice == "mix" else None))
    return found


def _ctm_place(side: Side) -> tuple[str, str]:
    file, channel = (side.segment and side.segment.file_and_channel) or (side.id, None)
    return ctm_name(file), str(channel or side.number or 1)


def _ctm_lines(side: Side, result: Transcript) -> Iterator[CtmLine]:
    file, channel = _ctm_place(side)
    return ctm_lines(file, result.words, channel, side.segment.start if side.segment else 0)


def _rendered(format: str, side: Side, result: Transcript, layout: Layout) -> str:
    if format == "ctm":
        return format_ctm(_ctm_lines(side, result))
    return render_transcript(format, side.id, result, side.number, layout)
