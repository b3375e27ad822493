"""`wfst-asr lm`: train, mix, prune and judge n-gram language models."""

import json
import logging
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli.options import Overwrite
from wfst_asr.corpus.error_rate import has_no_spaces
from wfst_asr.io import origins
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.outputs import Outputs
from wfst_asr.io.problems import examples
from wfst_asr.lexicon.language import Language
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.lm.arpa import lm_blocks, read_lm
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.lm.matching import require_known
from wfst_asr.lm.mix import estimate_weights, in_one_case, mix
from wfst_asr.lm.ngram import NgramModel
from wfst_asr.lm.perplexity import perplexity
from wfst_asr.lm.prune import prune
from wfst_asr.lm.tokens import Tokens
from wfst_asr.tools.sentences import read_sentences, sentences_for

logger = logging.getLogger(__name__)
app = typer.Typer(help="Train, mix, prune and judge language models.", no_args_is_help=True)

LmPath = Annotated[Path, typer.Argument(help="An ARPA or compact language model.")]
Out = Annotated[Path, typer.Option(help="*.lm is compact, *.gz gzipped ARPA, the rest ARPA.")]
LanguageName = Annotated[
    str | None, typer.Option(help="Any name but mandarin turns Mandarin's normalisation off.")
]
_TEXT_HELP = "A file with a sentence a line, or a corpus."


@app.command("train")
def train_command(
    texts: Annotated[list[Path], typer.Argument(help=_TEXT_HELP)],
    out: Out,
    order: Annotated[int, typer.Option(help="The length of the longest n-grams.")] = 3,
    lexicon: Annotated[Path | None, typer.Option(help="Split the text into these words.")] = None,
    whole_lexicon: Annotated[
        bool, typer.Option("--whole-lexicon", help="Model all its words, and no others.")
    ] = False,
    language: LanguageName = None,
    overwrite: Overwrite = False,
) -> None:
    """Estimate an interpolated modified Kneser-Ney model."""
    outputs = _outputs("train", texts, out, overwrite)
    words = Lexicon.read(lexicon) if lexicon else Lexicon({})
    stated = Language.of(words, language) if lexicon or language else None
    normaliser = stated.normaliser(words.entries) if stated else None
    lines = [line for path in texts for line in read_sentences(path, normaliser)]
    covers = (stated or Language.of_texts(lines)).orthography.covers
    if not words and any(covers(line) and has_no_spaces(line) for line in lines):
        from wfst_asr.models.archive import Model  # slow to import

        words = Model.load().lexicon
    require(words or not whole_lexicon, "--whole-lexicon needs --lexicon")
    text = Tokens.of(map(str.split, lines), Segmenter(words).words if words else None)
    del lines
    if words and (unknown := [word for word in text.counts() if word not in words]):
        logger.warning("not in the lexicon: %s", examples(unknown))
    _save(train_lm(text, order, words.entries if whole_lexicon else None), out, outputs)


@app.command("mix")
def mix_command(
    models: Annotated[list[Path], typer.Argument(help="ARPA or compact language models.")],
    out: Out,
    weights: Annotated[str | None, typer.Option(help="One for each model: 0.7,0.3")] = None,
    held_out: Annotated[Path | None, typer.Option(help="Estimate them on this text.")] = None,
    language: LanguageName = None,
    overwrite: Overwrite = False,
) -> None:
    """Interpolate models into one, and print the weights. By default they are equal."""
    require(weights is None or held_out is None, "give --weights or --held-out, not both")
    outputs = _outputs("mix", models, out, overwrite)
    shares = [1.0] * len(models) if weights is None else _parse_weights(weights)
    parts = in_one_case([read_lm(path) for path in models])
    if held_out is not None:
        shares = estimate_weights(parts, sentences_for(parts, held_out, language))
    _save(mix(parts, shares), out, outputs)
    for path, share in zip(models, shares, strict=True):
        print(f"{share / sum(shares):.4f}\t{path}")


@app.command("prune")
def prune_command(
    model: LmPath,
    out: Out,
    threshold: Annotated[
        float | None, typer.Option(help="Drop n-grams that change perplexity less, as in 1e-7.")
    ] = None,
    size: Annotated[int | None, typer.Option(help="Keep this many above the unigrams.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Drop the n-grams that matter least, by relative entropy."""
    require((threshold is None) != (size is None), "give either --threshold or --size")
    outputs = _outputs("prune", [model], out, overwrite)
    _save(prune(read_lm(model), threshold, size), out, outputs)


@app.command("perplexity")
def perplexity_command(
    model: LmPath,
    text: Annotated[Path, typer.Argument(help=_TEXT_HELP)],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    language: LanguageName = None,
) -> None:
    """Measure how well a model predicts a text. Unknown words are counted, not scored."""
    lm = read_lm(model)
    sentences = sentences_for([lm], text, language)
    require_known(lm, sentences.counts(), model)
    result = perplexity(lm, sentences)
    if as_json:
        rates = {"per_word": result.per_word, "per_character": result.per_character}
        print(json.dumps(rates | asdict(result)))
    else:
        print(
            f"perplexity {result.per_word:.2f} per word, {result.per_character:.2f} per character "
            f"({result.sentences} sentences, {result.words} words, {result.unknown_words} unknown)"
        )


def _parse_weights(text: str) -> list[float]:
    try:
        return [float(field) for field in text.replace("，", " ").replace(",", " ").split()]
    except ValueError:
        raise InputError(f"--weights takes numbers such as 0.7,0.3, not {text!r}") from None


def _outputs(action: str, inputs: list[Path], out: Path, overwrite: bool) -> Outputs:
    in_place = [] if action == "train" else inputs  # An LM is no new version of its text.
    made_from = [*map(origins.of_file, inputs)]
    outputs = Outputs(f"lm {action}", made_from, overwrite=overwrite, inputs=in_place)
    outputs.check(out)
    return outputs


def _save(lm: NgramModel, path: Path, outputs: Outputs) -> None:
    outputs.write(path, lambda: lm_blocks(lm, path.suffix))
    sizes = ", ".join(f"{count:,} {k}-grams" for k, count in enumerate(lm.counts[1:], 2))
    logger.info("wrote %s: %s words, %s", path, f"{len(lm.words):,}", sizes or "unigrams only")
