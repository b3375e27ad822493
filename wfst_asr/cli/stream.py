"""`wfst-asr stream`: live audio to text."""

import json
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from wfst_asr.cli import options
from wfst_asr.formats.transcripts import meaning_record, word_records
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.audio.raw import read_raw
from wfst_asr.io.errors import require
from wfst_asr.io.microphone import Microphone
from wfst_asr.recognition.keywords.spotter import DEFAULT_THRESHOLD, Hit, Spotter
from wfst_asr.recognition.live.endpoint import Endpointing
from wfst_asr.recognition.live.streaming import Update
from wfst_asr.recognizer import Recognizer

_CLEAR_LINE = "\r\x1b[K"
_PARTIAL_WIDTH = 36  # Chinese characters that fit on a line


def command(
    rate: Annotated[int, typer.Option(help="Samples a second.")] = SAMPLE_RATE,
    silence: Annotated[
        float, typer.Option(help="Seconds of silence that end an utterance.")
    ] = Endpointing.silence,
    model: options.ModelPath = None,
    graph: options.GraphPath = None,
    grammar: options.Grammar = None,
    depth: options.Depth = None,
    reject: options.Reject = None,
    reject_threshold: options.RejectThreshold = None,
    fallback: options.Fallback = False,
    hotwords: options.HotwordsPath = None,
    speech_only: options.SpeechOnly = True,
    format: Annotated[str, typer.Option(help="text, or json with partial results too.")] = "text",
    written: options.Written = False,
    script: options.ScriptOption = options.Script.simplified,
    fillers: options.Fillers = True,
    proposals: options.Proposals = True,
    slot: options.Slots = None,
    mic: Annotated[bool, typer.Option("--mic", help="Listen to the microphone.")] = False,
    device: Annotated[
        str | None, typer.Option(help="Which microphone: a number, or part of its name.")
    ] = None,
    keywords: Annotated[
        Path | None, typer.Option(help="Report only these phrases, as soon as they are said.")
    ] = None,
    threshold: options.KeywordThreshold = DEFAULT_THRESHOLD,
) -> None:
    """Recognise a microphone, or mono 16-bit little-endian samples from standard input."""
    require(format in ("text", "json"), f"--format is text or json, not {format}")
    options.check_rejection(reject, reject_threshold, fallback)
    audio, endpointing = _source(mic, device, rate), Endpointing(silence)
    if keywords is not None:
        require(
            not any((graph, grammar, slot, hotwords, reject, reject_threshold, fallback, written)),
            "--keywords reports only its phrases, so it takes no options for transcripts",
        )
        spotter = Spotter.load(keywords, model, threshold=threshold, speech_only=speech_only)
        listener = spotter.stream()
        _run(listener, audio, lambda hits: _show_hits(hits, listener.time, format))
        return
    require(threshold == DEFAULT_THRESHOLD, "--threshold needs --keywords")
    stream = Recognizer.load(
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
    ).stream(endpointing)
    _run(stream, audio, _show_json if format == "json" else _show_text)
    if stream.is_foreign:
        raise typer.Exit(2)


def _source(mic: bool, device: str | None, rate: int) -> Iterable[np.ndarray]:
    if mic:
        return Microphone(device, rate)
    require(device is None, "--device needs --mic")
    require(
        not sys.stdin.isatty(),
        "use --mic, or pipe audio in, as from `arecord -t raw -f S16_LE -r 16000`",
    )
    return read_raw(sys.stdin.buffer, rate)


def _run(stream: Any, audio: Iterable[np.ndarray], show: Callable[[Any], None]) -> None:
    with suppress(KeyboardInterrupt):  # the usual way to stop a microphone
        for samples in audio:
            show(stream.feed(samples))
    show(stream.finish())


def _show_hits(hits: Iterable[Hit], time: float, format: str) -> None:
    for hit in hits:
        record = options.hit_record(hit) | {"time": round(time, 3)}
        print(
            json.dumps(record, ensure_ascii=False) if format == "json" else hit.keyword, flush=True
        )


def _show_text(updates: Iterable[Update]) -> None:
    for update in updates:
        if sys.stderr.isatty():
            partial = "" if update.final else update.text[-_PARTIAL_WIDTH:]
            print(_CLEAR_LINE + partial, end="", file=sys.stderr, flush=True)
        if update.final and update.text:
            print(update.text, flush=True)


def _show_json(updates: Iterable[Update]) -> None:
    for text, time, final in updates:
        record = {"final": final is not None, "time": round(time, 3), "text": text}
        words = {"words": word_records(final.words), **meaning_record(final)} if final else {}
        print(json.dumps(record | words, ensure_ascii=False), flush=True)
