"""`wfst-asr stream`: live audio to text."""

import json
import sys
from collections.abc import Iterable
from contextlib import suppress
from io import BufferedIOBase
from typing import Annotated, cast

import typer

from wfst_asr.cli.options import (
    Depth,
    Grammar,
    GraphPath,
    HotwordsPath,
    ModelPath,
    Reject,
    RejectThreshold,
    Script,
    ScriptOption,
    SpeechOnly,
    Written,
)
from wfst_asr.formats.transcripts import word_records
from wfst_asr.io.audio import SAMPLE_RATE
from wfst_asr.io.errors import require
from wfst_asr.io.pcm import read_pcm
from wfst_asr.recognition.endpoint import Endpointing
from wfst_asr.recognition.streaming import Update
from wfst_asr.recognizer import Recognizer

_CLEAR_LINE = "\r\x1b[K"
_PARTIAL_WIDTH = 36  # Chinese characters that fit on a line


def command(
    rate: Annotated[int, typer.Option(help="Samples a second.")] = SAMPLE_RATE,
    silence: Annotated[
        float, typer.Option(help="Seconds of silence that end an utterance.")
    ] = Endpointing.silence,
    model: ModelPath = None,
    graph: GraphPath = None,
    grammar: Grammar = None,
    depth: Depth = None,
    reject: Reject = False,
    reject_threshold: RejectThreshold = None,
    hotwords: HotwordsPath = None,
    speech_only: SpeechOnly = True,
    format: Annotated[str, typer.Option(help="text, or json with partial results too.")] = "text",
    written: Written = False,
    script: ScriptOption = Script.simplified,
) -> None:
    """Recognise mono 16-bit little-endian samples from standard input as they arrive."""
    require(format in ("text", "json"), f"--format is text or json, not {format}")
    require(not sys.stdin.isatty(), "pipe audio in, as from `arecord -t raw -f S16_LE -r 16000`")
    endpointing = Endpointing(silence)
    stream = Recognizer.load(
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
    ).stream(endpointing)
    show = _show_json if format == "json" else _show_text
    with suppress(KeyboardInterrupt):  # the usual way to stop a microphone
        for samples in read_pcm(cast(BufferedIOBase, sys.stdin.buffer), rate):
            show(stream.feed(samples))
    show(stream.finish())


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
        words = {"words": word_records(final.words)} if final else {}
        print(json.dumps(record | words, ensure_ascii=False), flush=True)
