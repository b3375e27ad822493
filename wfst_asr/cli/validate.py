"""`wfst-asr validate`: every problem in a corpus, a lexicon and a language model at once."""

from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.io.errors import require
from wfst_asr.models.archive import Model
from wfst_asr.tools.validate import validate


def command(
    corpus: Annotated[Path | None, typer.Argument(help="A corpus in any layout.")] = None,
    lexicon: Annotated[Path | None, typer.Option(help="A pronunciation lexicon.")] = None,
    lm: Annotated[Path | None, typer.Option(help="An ARPA or compact language model.")] = None,
    model: Annotated[
        Path | None, typer.Option(help="Check against its phones, and by default its lexicon.")
    ] = None,
    audio: Annotated[bool, typer.Option(help="Decode every recording.")] = True,
    language: Annotated[
        str | None, typer.Option(help="mandarin, or any other name. By default, the lexicon tells.")
    ] = None,
) -> None:
    """List all problems in the given files. Exits with 2 if any is an error."""
    require(corpus or lexicon or lm, "give a corpus, --lexicon or --lm to check")
    loaded = Model.load(model) if model else None
    phones = loaded.acoustic.units.phones if loaded else None
    words = lexicon or (loaded.lexicon if loaded else None)
    spoken = language or (loaded.language if loaded else None)
    report = validate(corpus, words, lm, phones, audio, spoken)
    for kind, problems in (("error", report.errors), ("warning", report.warnings)):
        for problem in problems:
            print(f"{kind}: {problem}")
    counts = f"errors: {len(report.errors)}, warnings: {len(report.warnings)}"
    print(*report.summary, counts, sep="\n")
    if report.errors:
        raise typer.Exit(2)
