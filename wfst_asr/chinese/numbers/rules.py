"""The notation in which the grammars are written. Labels are code points."""

from collections.abc import Iterable
from functools import reduce
from typing import TypeAlias

import pynini
from pynini.lib import pynutil

from wfst_asr.chinese.numbers.matcher import CLOSE, OPEN

Part: TypeAlias = str | pynini.Fst


def fst(part: Part) -> pynini.Fst:
    if isinstance(part, str):
        return pynini.accep(pynini.escape(part), token_type="utf8")
    return part


def seq(*parts: Part) -> pynini.Fst:
    return reduce(pynini.concat, map(fst, parts))


def either(*parts: Part) -> pynini.Fst:
    return pynini.union(*map(fst, parts)).optimize()


def words(listed: str) -> pynini.Fst:
    """Any of the words that spaces separate."""
    return either(*listed.split())


def maybe(*parts: Part) -> pynini.Fst:
    return seq(*parts).ques


def repeat(part: Part, least: int, most: int | None = None) -> pynini.Fst:
    if most is None:
        return seq(*[part] * least, fst(part).star)
    return pynini.closure(fst(part), least, most)


def swap(old: Part, new: Part) -> pynini.Fst:
    return pynini.cross(fst(old), fst(new))


def add(part: Part) -> pynini.Fst:
    return pynutil.insert(fst(part))


def drop(part: Part) -> pynini.Fst:
    return pynutil.delete(fst(part))


def but(part: Part, excluded: Part) -> pynini.Fst:
    return pynini.difference(fst(part), fst(excluded).copy().optimize()).optimize()


def only(inputs: Part, transducer: pynini.Fst) -> pynini.Fst:
    return pynini.compose(fst(inputs), transducer).optimize()


def rarer(part: Part, steps: int = 1) -> pynini.Fst:
    """A reading that is right, but not the first choice. The costs along a path stay below 1."""
    return pynutil.add_weight(fst(part), steps / 64)


def usually(first: Part, *others: Part) -> pynini.Fst:
    return either(first, *(rarer(other, steps) for steps, other in enumerate(others, 1)))


def say(*readings: str) -> pynini.Fst:
    """Insert any of `readings`, of which the first is the usual one."""
    return usually(*map(add, readings))


def table(entries: dict[str, str]) -> pynini.Fst:
    """From each word of a key to the readings in its value."""
    return either(*(seq(drop(words(key)), say(*value.split())) for key, value in entries.items()))


def rule(body: Part, *, after: Part = "", before: Part = "", kind: str = "=") -> pynini.Fst:
    """Rewrite by `body` between two contexts. Its output starts with the one character `kind`."""
    return seq(drop(after), swap(OPEN, kind), body, drop(CLOSE), drop(before))


def ranked(rules: Iterable[pynini.Fst]) -> pynini.Fst:
    """One transducer, in which the whole part of a path's cost is the place of its rule."""
    weighted = (pynutil.add_weight(each, rank) for rank, each in enumerate(rules))
    return pynini.union(*weighted).rmepsilon().arcsort("ilabel")
