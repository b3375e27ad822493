"""Errors laid out for reading: aligned sentences and the most frequent confusions."""

from collections import Counter
from collections.abc import Iterable, Sequence

from wfst_asr.corpus.error_rate import Pair
from wfst_asr.io.text import display_width

GAP = "*"
_COLUMNS = 100


def confusions(alignments: Iterable[Sequence[Pair]], limit: int) -> list[tuple[Pair, int]]:
    """The most frequent substitutions, deletions and insertions, with their counts."""
    wrong = (pair for pairs in alignments for pair in pairs if pair[0] != pair[1])
    return Counter(wrong).most_common(limit)


def format_alignment(pairs: Sequence[Pair]) -> str:
    """The reference above the hypothesis, with S, D or I under each error. Long ones wrap."""
    blocks: list[list[str]] = []
    for said, heard in pairs:
        width = max(display_width(said or GAP), display_width(heard or GAP))
        if not blocks or display_width(blocks[-1][0]) + 1 + width > _COLUMNS:
            blocks.append(["REF", "HYP", "   "])
        cells = (said or GAP * width, heard or GAP * width, _mark(said, heard))
        for row, cell in enumerate(cells):
            blocks[-1][row] += " " + cell + " " * (width - display_width(cell))
    return "\n".join(row.rstrip() for block in blocks for row in block)


def _mark(said: str | None, heard: str | None) -> str:
    if said is None or heard is None:
        return "I" if said is None else "D"
    return "" if said == heard else "S"
