"""Options and habits that several commands share."""

import logging
from collections.abc import Sized
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

log = logging.getLogger(__name__)


class Script(StrEnum):
    simplified = "simplified"
    traditional = "traditional"


Corpus = Annotated[
    Path,
    typer.Argument(help="A Kaldi directory, Common Voice TSV, JSON Lines manifest or folder."),
]
ModelPath = Annotated[
    Path | None,
    typer.Option("--model", help="A model, or `accurate`. By default, the fast Mandarin one."),
]
GraphPath = Annotated[
    Path | None, typer.Option("--graph", help="From `wfst-asr graph`. By default, the model's own.")
]
Grammar = Annotated[Path | None, typer.Option(help="JSGF, or phrases, one a line.")]
Depth = Annotated[int | None, typer.Option(help="How deep a grammar's rules may embed themselves.")]
HotwordsPath = Annotated[Path | None, typer.Option(help="Phrases to favour, one a line.")]
Reject = Annotated[
    bool, typer.Option("--reject", help="Print nothing for speech outside the grammar.")
]
RejectThreshold = Annotated[float | None, typer.Option(help="Lower rejects more.")]
SpeechOnly = Annotated[
    bool, typer.Option("--speech-only/--all-audio", help="Skip what sounds like noise or music.")
]
Written = Annotated[
    bool, typer.Option("--written", help="Add punctuation, and write numbers in digits.")
]
ScriptOption = Annotated[Script, typer.Option("--script", help="Which Chinese characters to use.")]
Jobs = Annotated[int | None, typer.Option(min=1, help="Threads. By default, one for each core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
]
LmWeight = Annotated[float | None, typer.Option(help="Acoustic costs are divided by this.")]
InsertionPenalty = Annotated[float | None, typer.Option(help="The cost added for each word.")]


def exit_if_any_failed(failed: int, inputs: Sized) -> None:
    """For after the good inputs are done and the bad ones have been named."""
    if failed:
        if len(inputs) > 1:
            log.error("%d of %d inputs failed", failed, len(inputs))
        raise typer.Exit(2)
