"""A diagnosis for people and for programs, with what to try for each cause."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from wfst_asr.corpus.error_report import GAP
from wfst_asr.tools.diagnosis.causes import CAUSES, Path, Stretch
from wfst_asr.tools.diagnosis.folder import Diagnosis

_LISTED = 12


def record(found: Diagnosis) -> dict[str, Any]:
    causes = _causes(found)
    return {
        "error_rate": sum(causes.values()) / max(found.length, 1),
        "reference_length": found.length,
        "causes": causes,
        "errors": [_stretch_record(name, stretch) for name, stretch in found.stretches],
        "words_to_add": _words(found, "vocabulary"),
        "advice": {cause: _advice(found, cause) for cause in CAUSES if causes[cause]},
    }


def report_lines(found: Diagnosis) -> Iterator[str]:
    for name, own in found.stretches:
        change = f"{own.reference or GAP} -> {own.hypothesis or GAP}"
        yield f"{name} {own.start:.2f}-{own.end:.2f} s  {own.cause}: {change}"
        if own.heard and own.right:
            yield f"{'sound':>16}{'language':>10}{'total':>9}"
            for label, path in (("heard", own.heard), ("right", own.right)):
                words = " ".join(word.text for word in path.words) or GAP
                phones = " ".join(phone.name for word in path.words for phone in word.phones)
                costs = f"{path.sound:9.1f}{path.language:10.1f}{path.total:9.1f}"
                yield f"  {label}{costs}  {words}  ({phones})"
        elif own.missing:
            yield f"  no word of the graph spells {' '.join(own.missing)}"
        yield ""
    causes = _causes(found)
    total = sum(causes.values())
    yield f"{total} errors in a length of {found.length} ({total / max(found.length, 1):.2%})"
    for cause in sorted(filter(causes.get, CAUSES), key=lambda cause: -causes[cause]):
        yield f"{cause:10}{causes[cause]:6}{causes[cause] / total:5.0%}  {_advice(found, cause)}"


def _causes(found: Diagnosis) -> dict[str, int]:
    return {c: sum(own.errors for _, own in found.stretches if own.cause == c) for c in CAUSES}


def _words(found: Diagnosis, cause: str) -> list[str]:
    """The most frequent first."""
    wanted = (own for _, own in found.stretches if own.cause == cause)
    counts = Counter(word for own in wanted for word in own.missing or [own.reference] if word)
    return [word for word, _ in counts.most_common()]


def _advice(found: Diagnosis, cause: str) -> str:
    words, search = " ".join(_words(found, cause)[:_LISTED]), found.search
    wider = f"--beam {max(search.beam + 3, 10):g} --lattice-beam {search.lattice_beam + 2:g}"
    first = "" if found.is_rescored else "Run `rescore`. "
    return {
        "vocabulary": f"Add these to the lexicon and the LM, or to the grammar: {words}",
        "search": f"Decode with {wider} --max-active {max(2 * search.max_active, 4000)}.",
        "language": f"{first}Try `tune`, or `add-words` with sentences that have: {words}",
        "tone": "Try `tune` for the weights of the tone rescorers, and check the lexicon's tones.",
        "acoustic": "Try `--model accurate`, or `train --init` on speech like this, and check "
        "the lexicon's readings.",
    }[cause]


def _stretch_record(name: str, stretch: Stretch) -> dict[str, Any]:
    times = {"start": round(stretch.start, 2), "end": round(stretch.end, 2)}
    paths = {"heard": _path_record(stretch.heard), "right": _path_record(stretch.right)}
    return {"id": name} | stretch._asdict() | times | paths


def _path_record(path: Path | None) -> dict[str, Any] | None:
    if path is None:
        return None
    costs = {key: round(getattr(path, key), 3) for key in ("sound", "language", "total")}
    return {"words": [word.text for word in path.words], **costs}
