"""`wfst-asr score`: error rates of hypotheses against references."""

import json
import logging
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from wfst_asr.chinese.text import has_han
from wfst_asr.cli import options
from wfst_asr.corpus.error_rate import ErrorCounts, Sides, align_tokens, count_errors, tokenise
from wfst_asr.corpus.error_report import GAP, confusions, format_alignment
from wfst_asr.corpus.normalise import Normaliser
from wfst_asr.corpus.results import read_results
from wfst_asr.io.errors import InputError, require
from wfst_asr.lexicon.language import Language
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.recognition.references import References
from wfst_asr.tools import intents, scoring

log = logging.getLogger(__name__)


class Unit(StrEnum):
    char = "char"
    word = "word"
    mixed = "mixed"


_TOKENS = {"char": "characters", "word": "words", "mixed": "characters and words"}


def command(
    ref: Annotated[Path, typer.Argument(help="A corpus, or a file of `id word word` lines.")],
    hyp: Annotated[
        Path, typer.Argument(help="Such lines, or what `transcribe` or `decode` wrote.")
    ],
    hyp2: Annotated[Path | None, typer.Argument(help="Another system's, to compare.")] = None,
    unit: Annotated[
        Unit | None, typer.Option(help="By default word, but mixed for scripts without spaces.")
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
    oracle: Annotated[
        bool, typer.Option("--oracle", help="Also the least error in the lattices or N-best lists.")
    ] = False,
    by_speaker: Annotated[bool, typer.Option("--by-speaker", help="A row for each.")] = False,
    grammar: Annotated[
        Path | None, typer.Option(help="Also score the intents and slots that it finds in texts.")
    ] = None,
    slot: options.Slots = None,
) -> None:
    """Report the character or word error rate, with its 95% interval."""
    paths = [hyp, hyp2] if hyp2 else [hyp]
    systems = [_texts(path) for path in paths]
    refs = References.read(ref, None, unit, systems[0].values())
    if model or lexicon or language:
        refs = replace(refs, normaliser=_normaliser(refs.texts, model, lexicon, language))
    require(refs.speakers or not by_speaker, f"--by-speaker needs speakers, and {ref} names none")
    if refs.unit == Unit.word and _is_unsegmented(refs.texts):
        log.warning("%s is Chinese without spaces between words; --unit char suits it", ref)
    keys = [key for key in refs.texts if not present or all(key in own for own in systems)]
    fate = "left out" if present else "counted as deleted (--present leaves them out)"
    require(grammar or not slot, "--slot fills a rule of --grammar, so give one")
    reader = intents.grammar_reader(model, grammar, options.slot_files(slot)) if grammar else None
    meant = intents.meanings(ref, refs.texts, reader)
    reports, counts = list[dict[str, Any]](), []
    for path, texts in zip(paths, systems, strict=True):
        missing, extra = refs.unmatched(list(texts), path, fate)
        sides = {key: refs.sides(key, texts.get(key, "")) for key in keys}
        counts.append({key: count_errors(*own) for key, own in sides.items()})
        if not any(own.reference_length for own in counts[-1].values()):
            raise InputError("has no words to score against", ref)
        report = _report(refs, sides, counts[-1]) | {"missing": missing, "extra": extra}
        wrong = [key for key in keys if (errors or most_confused) and counts[-1][key].errors]
        alignments = {key: align_tokens(*sides[key]) for key in wrong}
        if errors:
            report["alignments"] = alignments
        if most_confused:
            confused = confusions(alignments.values(), most_confused)
            report["confusions"] = [{"ref": a, "hyp": b, "count": n} for (a, b), n in confused]
        if by_speaker:
            report["speakers"] = _by_speaker(refs, counts[-1])
        if oracle:
            report |= _oracle(refs, sides, counts[-1], path)
        if meant and (heard := intents.meanings(path, texts, reader)):
            report["intents"] = intents.intent_report(keys, meant, heard)
        elif meant:
            log.warning("%s has no intents to score; --grammar finds them in its texts", path)
        reports.append(report)
    if hyp2:
        gain = refs.rate(counts[0], less=counts[1])
        reports[0]["comparison"] = {
            "gain": gain.value,
            "interval": [gain.low, gain.high],
            "chance_of_gain": gain.above_zero,
            "significant": gain.low > 0 or gain.high < 0,
        }
    if as_json:
        print(json.dumps(reports[0] | ({"second": reports[1]} if hyp2 else {}), ensure_ascii=False))
        return
    for path, report in zip(paths, reports, strict=True):
        print(*[f"{path}:"] * bool(hyp2), *_lines(report), sep="\n")
    if hyp2:
        print(_comparison(reports[0]["comparison"], hyp2))


def _texts(path: Path) -> dict[str, str]:
    return {key: own[0] for key, own in scoring.read_nbest(path).items()} or read_results(path)


def _normaliser(
    refs: Mapping[str, str], model: Path | None, lexicon: Path | None, name: str | None
) -> Normaliser:
    words, language = Lexicon({}), Language.of_texts(refs.values())
    if lexicon:
        words = Lexicon.read(lexicon)
        language = Language.of(words)
    if model:
        from wfst_asr.models.archive import Model  # slow to import

        loaded = Model.load(model)
        words, language = Lexicon(loaded.lexicon.entries | words.entries), loaded.language
    return (Language.named(name) if name else language).normaliser(words.entries)


def _is_unsegmented(refs: Mapping[str, str]) -> bool:
    words = [word for text in refs.values() for word in tokenise(text, "word") if has_han(word)]
    return sum(map(len, words)) > 4 * len(words)


def _report(
    refs: References, sides: Mapping[str, Sides], counts: Mapping[str, ErrorCounts]
) -> dict[str, Any]:
    total, rate, unit = ErrorCounts.total(counts.values()), refs.rate(counts), refs.unit
    words = (token for said, _ in sides.values() if isinstance(said, list) for token in said)
    if unit == Unit.mixed and all(len(token) == 1 for token in words):
        unit = Unit.char
    return _rates(total) | {
        "interval": [rate.low, rate.high],
        "resampled": "speakers" if refs.groups(counts) else "utterances",
        "unit": unit,
        "utterances": len(counts),
        "wrong_utterances": sum(own.errors > 0 for own in counts.values()),
    }


def _rates(counts: ErrorCounts) -> dict[str, Any]:
    return {"error_rate": counts.error_rate, **asdict(counts)}


def _by_speaker(refs: References, counts: Mapping[str, ErrorCounts]) -> dict[str, dict[str, Any]]:
    groups: dict[str, list[ErrorCounts]] = {}
    for key, own in counts.items():
        groups.setdefault(refs.speakers.get(key, key), []).append(own)
    return {
        speaker: _rates(ErrorCounts.total(own)) | {"utterances": len(own)}
        for speaker, own in sorted(groups.items())
    }


def _oracle(
    refs: References,
    sides: Mapping[str, Sides],
    counts: Mapping[str, ErrorCounts],
    path: Path,
) -> dict[str, float]:
    said = {key: list(tokens) for key, (tokens, _) in sides.items()}
    fewest, depth = scoring.oracle(refs, said, path)
    errors = sum(min(own.errors, fewest.get(key, own.errors)) for key, own in counts.items())
    return {"oracle_error_rate": errors / sum(map(len, said.values())), "depth": depth}


def _lines(report: dict[str, Any]) -> Iterator[str]:
    for key, pairs in report.get("alignments", {}).items():
        yield f"{key}\n{format_alignment(pairs)}\n"
    for row in report.get("confusions", ()):
        yield f"{row['count']:6}  {row['ref'] or GAP} -> {row['hyp'] or GAP}"
    name = "WER" if report["unit"] == Unit.word else "CER"
    if "speakers" in report:
        yield f"{name:>7}  length    sub    del    ins  speaker"
        row = "{error_rate:7.2%}{reference_length:8}{substitutions:7}{deletions:7}{insertions:7}"
        yield from (f"{row.format(**own)}  {who}" for who, own in report["speakers"].items())
    yield (
        "{name} {error_rate:.2%} of {reference_length} {tokens}: {substitutions} substituted, "
        "{deletions} deleted, {insertions} inserted; "
        "{wrong_utterances} of {utterances} utterances have errors"
    ).format(name=name, tokens=_TOKENS[report["unit"]], **report)
    if report["utterances"] > 1:
        low, high = report["interval"]
        yield f"95% interval: {low:.2%} to {high:.2%}, over {report['resampled']}"
    if "depth" in report:  # It is 0 where lattices have no times, as Kaldi's have not.
        depth = f", at a depth of {report['depth']:.1f}" if report["depth"] else ""
        yield f"oracle: {report['oracle_error_rate']:.2%}{depth}"
    if own := report.get("intents"):
        shares = {key: "-" if rate is None else f"{rate:.1%}" for key, rate in own.items()}
        yield (
            "{0[commands]} commands: {0[right]} right ({accuracy}), {0[wrong]} wrong, "
            "{0[false_rejects]} falsely rejected ({false_reject_rate})\n"
            "{0[others]} other utterances: {0[false_accepts]} falsely accepted "
            "({false_accept_rate})\nintents: {intent_accuracy} right; "
            "slots: {slot_precision} precision, {slot_recall} recall"
        ).format(own, **shares)


def _comparison(found: dict[str, Any], second: Path) -> str:
    sign, word = (1, "better") if found["gain"] >= 0 else (-1, "worse")
    low, high = sorted(100 * sign * end + 0.0 for end in found["interval"])
    verdict = "significant" if found["significant"] else "not significant"
    return (
        f"{second} is {100 * abs(found['gain']):.2f} points {word} "
        f"(95% interval: {low:.2f} to {high:.2f}), which is {verdict}"
    )
