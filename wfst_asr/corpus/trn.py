"""The `trn` files of sclite: each line is a transcript, and then its id in brackets."""

import re
from pathlib import Path

from wfst_asr.io.errors import InputError
from wfst_asr.io.text import numbered_lines

# Sphinx writes a score after the id.
_LINE = re.compile(r"(?P<text>.*)[(（]\s*(?P<id>[^\s()（）]+)(?: +-?[\d.]+)?\s*[)）]")
_LIKE_AN_ID = re.compile(r"[!-~]*[0-9_-][!-~]*")
_ALTERNATIVES = re.compile(r"\{[^{}/]*/[^{}]*\}")


def is_trn(path: Path, text: str) -> bool:
    """Lines of `id word word` may end in brackets too, but around remarks such as (laughs)."""
    lines = [line for _, line in _lines(text)]
    last = [match["id"] for line in lines if line[-1] in ")）" and (match := _LINE.fullmatch(line))]
    if path.suffix.lower() == ".trn":
        return bool(last)
    return 2 * len(last) > len(lines) and _merit(last) >= _merit(
        [line.split()[0] for line in lines]
    )


def read_trn(path: Path, text: str) -> dict[str, str]:
    texts: dict[str, str] = {}
    for number, line in _lines(text):
        if not (match := _LINE.fullmatch(line)):
            raise InputError(
                "expected the id in brackets at the end, as in (spk1_001)", path, number
            )
        if choice := _ALTERNATIVES.search(said := match["text"].strip()):
            raise InputError(f"has the alternatives {choice[0]}; keep one of them", path, number)
        if texts.setdefault(match["id"], said) != said:
            raise InputError(f"two different texts have the id {match['id']}", path, number)
    return texts


def _lines(text: str) -> list[tuple[int, str]]:
    return [(number, line) for number, line in numbered_lines(text) if not line.startswith(";;")]


def _merit(ids: list[str]) -> float:
    """As ids, they should differ, and look like ids."""
    distinct = set(ids)
    return (len(distinct) + sum(bool(_LIKE_AN_ID.fullmatch(id)) for id in distinct)) / len(ids)
