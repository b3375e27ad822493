"""`wfst-asr add-words`: a model that knows the user's words and sentences."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli.options import ModelPath, Overwrite
from wfst_asr.io import origins
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.outputs import Outputs
from wfst_asr.io.problems import refuse
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.models.archive import Model, output_path
from wfst_asr.models.own_words import DEFAULT_WEIGHT, WordList, add_words, read_words

log = logging.getLogger(__name__)


def command(
    out: Annotated[Path, typer.Option(help="Where to write the new model.")],
    words: Annotated[Path | None, typer.Option(help="A word a line, phones optional.")] = None,
    sentences: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE|FOLDER ...", help="Text, Markdown or a corpus's transcripts."),
    ] = None,
    weight: Annotated[float, typer.Option(help="The sentences' share of the LM.")] = DEFAULT_WEIGHT,
    model: ModelPath = None,
    overwrite: Overwrite = False,
    skip_bad: Annotated[
        bool, typer.Option("--skip-bad", help="List the entries and files that fail, and go on.")
    ] = False,
    more: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="")] = None,
) -> None:
    """Add words and sentences to a model's lexicon and LMs, and print the new pronunciations."""
    require(words or sentences, "give --words, --sentences or both")
    require(sentences or not more, "--words takes one file; only --sentences takes several")
    target, old = output_path(out), Model.load(model)
    made_from = [origins.of_file(old.path or target)]
    outputs = Outputs("add-words", made_from, overwrite=overwrite, inputs=[old.path])
    outputs.check(target)

    def report(problems: Sequence[InputError]) -> None:
        if not skip_bad:
            refuse(problems, "--skip-bad lists all that fails, and goes on without it")
        for problem in problems:
            log.warning("left out: %s", problem)

    listed, texts = read_words(words, old, report) if words else WordList(Lexicon({})), []
    if sentences:
        from wfst_asr.tools.documents import read_documents

        texts = read_documents([*sentences, *(more or ())], lambda error: report([error]))
        require(texts, f"there is no sentence in {sentences[0]}")
    new, changed = add_words(old, listed, texts, weight)
    outputs.write(target, new.to_bytes())
    print(changed.to_text(), end="")
