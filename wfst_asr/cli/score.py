"""`wfst-asr score`: error rates of hypotheses against references."""

import json
import logging
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.chinese.text import has_han
from wfst_asr.corpus.error_rate import (
    ErrorCounts,
    Pair,
    align_texts,
    count_pairs,
    has_no_spaces,
    tokenise,
)
from wfst_asr.corpus.error_report import GAP, confusions, format_alignment
from wfst_asr.corpus.normalise import Normaliser
from wfst_asr.corpus.results import read_results
from wfst_asr.io.errors import InputError
from wfst_asr.io.problems import examples
from wfst_asr.lexicon.language import Language
from wfst_asr.lexicon.lexicon import Lexicon

log = logging.getLogger(__name__)


class Unit(StrEnum):
    char = "char"
    word = "word"


def command(
    ref: Annotated[Path, typer.Argument(help="A corpus, or a file of `id word word` lines.")],
    hyp: Annotated[
        Path, typer.Argument(help="Such lines, or what `transcribe` or `decode` wrote.")
    ],
    unit: Annotated[
        Unit | None, typer.Option(help="By default word, but char for scripts without spaces.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    errors: Annotated[
        bool, typer.Option("--errors", help="Show each utterance that has errors, aligned.")
    ] = False,
    most_confused: Annotated[
        int, typer.Option("--confusions", min=0, metavar="N", help="List the N commonest errors.")
    ] = 0,
    present: Annotated[
        bool, typer.Option("--present", help="Leave out references that have no hypothesis.")
    ] = False,
    model: Annotated[
        Path | None, typer.Option(help="Normalise the texts as this model's language does.")
    ] = None,
    lexicon: Annotated[Path | None, typer.Option(help="Leave its words as they are.")] = None,
    language: Annotated[
        str | None, typer.Option(help="Any name but mandarin turns Mandarin's normalisation off.")
    ] = None,
) -> None:
    """Report the character or word error rate."""
    refs, hyps = read_results(ref), read_results(hyp)
    missing, extra = _unmatched(refs, hyps, hyp, present)
    unit = unit or (Unit.char if _lacks_spaces(refs, hyps) else Unit.word)
    normaliser = _normaliser(refs, model, lexicon, language)
    if unit == Unit.word and _is_unsegmented(refs):
        log.warning("%s is Chinese without spaces between words; --unit char suits it", ref)
    alignments = {
        key: align_texts(text, hyps.get(key, ""), unit, normaliser)
        for key, text in refs.items()
        if key in hyps or not present
    }
    total = sum(map(count_pairs, alignments.values()), ErrorCounts())
    if not total.reference_length:
        raise InputError("has no words to score against", ref)
    wrong = {key: pairs for key, pairs in alignments.items() if any(a != b for a, b in pairs)}
    confused = confusions(wrong.values(), most_confused)
    if as_json:
        report = {"error_rate": total.error_rate, **asdict(total), "unit": unit}
        report |= {"utterances": len(alignments), "missing": missing, "extra": extra}
        if errors:
            report["alignments"] = wrong
        if most_confused:
            report["confusions"] = [{"ref": a, "hyp": b, "count": n} for (a, b), n in confused]
        print(json.dumps(report, ensure_ascii=False))
    else:
        _print_details(wrong if errors else {}, confused)
        print(_summary(total, unit, len(wrong), len(alignments)))


def _unmatched(
    refs: dict[str, str], hyps: dict[str, str], path: Path, present: bool
) -> tuple[list[str], list[str]]:
    missing = [key for key in refs if key not in hyps]
    extra = [key for key in hyps if key not in refs]
    if len(extra) == len(hyps):
        raise InputError(
            f"has no id in common with the references: it has {examples(hyps, 2) or 'none'}, "
            f"they have {examples(refs, 2) or 'none'}; each line must be `id word word ...`",
            path,
        )
    if missing:
        fate = "left out" if present else "counted as deleted (--present leaves them out)"
        log.warning("references without a hypothesis are %s: %s", fate, examples(missing))
    if extra:
        log.warning("hypotheses without a reference are left out: %s", examples(extra))
    return missing, extra


def _normaliser(
    refs: dict[str, str], model: Path | None, lexicon: Path | None, name: str | None
) -> Normaliser:
    words, language = Lexicon({}), Language.of_texts(refs.values())
    if lexicon:
        words = Lexicon.read(lexicon)
        language = Language.of(words)
    if model:
        from wfst_asr.models.archive import Model  # slow to import

        loaded = Model.load(model)
        words, language = Lexicon(loaded.lexicon.entries | words.entries), loaded.language
    return Normaliser(words.entries, (Language.named(name) if name else language).reads_mandarin)


def _lacks_spaces(refs: dict[str, str], hyps: dict[str, str]) -> bool:
    """References of nothing but figures are in the language of the hypotheses."""
    has_words = any(c.isalpha() for text in refs.values() for c in text)
    return any(map(has_no_spaces, (refs if has_words else hyps).values()))


def _is_unsegmented(refs: dict[str, str]) -> bool:
    words = [word for text in refs.values() for word in tokenise(text, "word") if has_han(word)]
    return sum(map(len, words)) > 4 * len(words)


def _print_details(wrong: dict[str, list[Pair]], confused: list[tuple[Pair, int]]) -> None:
    for key, pairs in wrong.items():
        print(f"{key}\n{format_alignment(pairs)}\n")
    for (said, heard), count in confused:
        print(f"{count:6}  {said or GAP} -> {heard or GAP}")


def _summary(total: ErrorCounts, unit: Unit, wrong: int, utterances: int) -> str:
    name, tokens = ("CER", "characters") if unit == Unit.char else ("WER", "words")
    return (
        f"{name} {total.error_rate:.2%} of {total.reference_length} {tokens}: "
        f"{total.substitutions} substituted, {total.deletions} deleted, "
        f"{total.insertions} inserted; {wrong} of {utterances} utterances have errors"
    )
