"""`wfst-asr tones`: the tone heard on each syllable."""

import json
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli.options import ModelPath
from wfst_asr.io.audio import read_audio
from wfst_asr.io.errors import InputError
from wfst_asr.models.archive import Model
from wfst_asr.recognizer import Recognizer
from wfst_asr.tools.tone_check import MAX_SECONDS, HeardSyllable, ToneListener, check_length
from wfst_asr.tools.tone_plot import plot_format, plot_tones


def command(
    audio: Annotated[Path, typer.Argument(help="A syllable, a word or a few sentences.")],
    text: Annotated[
        str | None, typer.Option(help="Characters, or pinyin (ni3 hao3). By default, recognised.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the pitch: a PNG, SVG or PDF.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list.")] = False,
    model: ModelPath = None,
) -> None:
    """Show the tone expected and the tone heard on each Mandarin syllable.

    Tone 5 is the neutral tone. The tones in the text have no effect on the tones heard.
    """
    if plot:
        plot_format(plot)
    samples = read_audio(audio, end=MAX_SECONDS + 1)
    check_length(samples)
    loaded = Model.load(model)
    listener = ToneListener.of(loaded)
    if text is None:
        words = [word.text for word in Recognizer(loaded).transcribe(samples).words]
        if not words:
            raise InputError("no words were recognised; say what they are with --text", audio)
    else:
        words = listener.words(text)
    report = listener.listen(samples, words)
    if plot:
        plot_tones(report, plot)
    if as_json:
        print(json.dumps([s._asdict() for s in report.syllables], ensure_ascii=False))
    else:
        print("syllable   start     end  expected  heard  probability  word")
        print(*map(_row, report.syllables), sep="\n")


def _row(s: HeardSyllable) -> str:
    expected, mark = "/".join(map(str, s.accepted)), " " if s.heard in s.accepted else "*"
    return (
        f"{s.syllable:<8}{s.start:8.2f}{s.end:8.2f}{expected:>10}{s.heard:7}{mark}"
        f"{s.probability:12.2f}  {s.word}"
    )
