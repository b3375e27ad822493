"""`wfst-asr tones`: the tone heard on each syllable."""

import json
import logging
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, cast

import typer

from wfst_asr.cli.options import ModelPath, OneChannel, Overwrite
from wfst_asr.corpus.channels import read_choice
from wfst_asr.io import origins
from wfst_asr.io.audio import read_audio
from wfst_asr.io.audio.read import Channel
from wfst_asr.io.outputs import Outputs
from wfst_asr.tools.tones.check import (
    MARK_BELOW,
    MAX_SECONDS,
    CheckedSyllable,
    ToneListener,
    check_length,
)
from wfst_asr.tools.tones.plot import plot_format, plot_tones

log = logging.getLogger(__name__)


def command(
    audio: Annotated[Path, typer.Argument(help="A syllable, a word or a few sentences.")],
    text: Annotated[
        str | None, typer.Option(help="Characters, or pinyin (ni3 hao3). By default, recognised.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the pitch over a spectrogram: a PNG, SVG or PDF.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list.")] = False,
    model: ModelPath = None,
    voice: Annotated[
        Path | None,
        typer.Option(help="A few seconds of the same speaker, to set the range of their pitch."),
    ] = None,
    mark_below: Annotated[
        float,
        typer.Option(min=0, max=1, help="Mark a tone whose chance of being right is below this."),
    ] = MARK_BELOW,
    channel: OneChannel = None,
    overwrite: Overwrite = False,
) -> None:
    """Show the tone expected and the tone heard on each syllable.

    A * marks a tone that is surely wrong, and a ? one that may be. In Mandarin, 5 is the neutral
    tone. The tones in the text have no effect on the tones heard.
    """
    outputs = Outputs("tones", lambda: [origins.of_recording(audio)], overwrite=overwrite)
    if plot:
        plot_format(plot)
        outputs.check(plot)
    samples = read_audio(
        audio, end=MAX_SECONDS + 1, channel=cast(Channel, read_choice(channel, False))
    )
    check_length(samples)
    check = ToneListener.load(model).check(samples, text, voice=voice, mark_below=mark_below)
    if not check.text_matches:
        log.warning(
            "%s: the text does not seem to be what was said, so the tones mean little", audio
        )
    if plot:
        plot_tones(check, plot, outputs)
    if as_json:
        print(json.dumps(list(map(asdict, check.syllables)), ensure_ascii=False))
    else:
        print("syllable   start     end  expected  heard  probability  word")
        print(*map(_row, check.syllables), sep="\n")


def _row(s: CheckedSyllable) -> str:
    expected = "/".join(map(str, s.accepted))
    mark = "*" if s.marked else " " if s.heard in s.accepted else "?"
    return (
        f"{s.syllable:<8}{s.start:8.2f}{s.end:8.2f}{expected:>10}{s.heard:>7}{mark}"
        f"{s.probability:12.2f}  {s.word}"
    )
