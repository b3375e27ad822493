"""`wfst-asr add-words`: a model that knows the user's words and sentences."""

from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli.options import ModelPath, Overwrite
from wfst_asr.io import origins
from wfst_asr.io.errors import require
from wfst_asr.io.outputs import Outputs
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.models.archive import Model, output_path
from wfst_asr.models.own_words import DEFAULT_WEIGHT, WordList, add_words, read_words
from wfst_asr.tools.sentences import read_sentences


def command(
    out: Annotated[Path, typer.Option(help="Where to write the new model.")],
    words: Annotated[Path | None, typer.Option(help="A word a line, phones optional.")] = None,
    sentences: Annotated[Path | None, typer.Option(help="A sentence a line, or a corpus.")] = None,
    weight: Annotated[float, typer.Option(help="The sentences' share of the LM.")] = DEFAULT_WEIGHT,
    model: ModelPath = None,
    overwrite: Overwrite = False,
) -> None:
    """Add words and sentences to a model's lexicon and LMs, and print the new pronunciations."""
    require(words or sentences, "give --words, --sentences or both")
    target, old = output_path(out), Model.load(model)
    made_from = [origins.of_file(old.path or target)]
    outputs = Outputs("add-words", made_from, overwrite=overwrite, inputs=[old.path])
    outputs.check(target)
    listed = read_words(words, old) if words else WordList(Lexicon({}))
    normaliser = old.language.normaliser(old.lexicon.entries | listed.lexicon.entries)
    new = add_words(old, listed, read_sentences(sentences, normaliser) if sentences else [], weight)
    outputs.write(target, new.to_bytes())
    changed = {w: v for w, v in new.lexicon.entries.items() if v != old.lexicon.entries.get(w)}
    print(Lexicon(changed).to_text(), end="")
