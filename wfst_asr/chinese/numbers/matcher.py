"""Running a grammar at one place in a text. Grammars are compiled once and kept in the cache.

A grammar reads `context OPEN body CLOSE context`. The text is offered to it as an acceptor in
which the contexts may have any length, so that no rule needs to know the whole alphabet.
"""

import importlib
from collections.abc import Container
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pynini

from wfst_asr.io.archive import map_file, pack
from wfst_asr.io.atomic import write_bytes
from wfst_asr.io.cache import cache_path, cached
from wfst_asr.io.errors import InputError

OPEN, CLOSE, EDGE = "\x02", "\x03", "\x04"
"""EDGE stands before and after the text."""

LONGEST = 48
_LEFT, _RIGHT = 6, 10
_KIND, _VERSION = "number grammar", 1
_FREE = pynini.Weight.one("tropical")
_RESERVED = str.maketrans(dict.fromkeys(f"\0{OPEN}{CLOSE}{EDGE}", "\ufffd"))


class Match(NamedTuple):
    """The text up to `end` may become `output`. The rule looked at `context` characters after it,
    and at some before it if it `has_lead`."""

    end: int
    cost: float
    kind: str
    output: str
    context: int
    has_lead: bool

    @property
    def rule(self) -> int:
        return int(self.cost)


def matches(grammar: str, text: str, start: int, ends: Container[int], last: int) -> list[Match]:
    """Those that begin at `start` and stop at one of `ends`, up to `last`.

    The longest come first, and among them the cheapest.
    """
    stop = min(last, start + LONGEST) + _RIGHT
    left = (EDGE + text[max(start - _LEFT, 0) : start].translate(_RESERVED))[-_LEFT:]
    right = text[start:stop].translate(_RESERVED) + (EDGE if stop >= len(text) else "")
    closings = [n for n in range(1, min(last - start, LONGEST) + 1) if start + n in ends]
    lattice = pynini.compose(_offer(left, right, closings), _compiled(grammar))
    found = []
    paths = lattice.paths(output_token_type="utf8")
    while not paths.done():
        read, output = [label for label in paths.ilabels() if label], paths.ostring()
        opened, closed = read.index(ord(OPEN)), read.index(ord(CLOSE))
        end, context = start + closed - opened - 1, len(read) - closed - 1
        found.append(Match(end, float(paths.weight()), output[0], output[1:], context, opened > 0))
        paths.next()
    return sorted(found, key=lambda match: (-match.end, match.cost, -match.context, match.output))


def _offer(left: str, right: str, closings: list[int]) -> pynini.Fst:
    offer, labels = pynini.Fst(), list(map(ord, left + OPEN + right))
    offer.add_states(len(labels) + 1)
    offer.set_start(0)
    for state, label in enumerate(labels):
        offer.add_arc(state, pynini.Arc(label, label, _FREE, state + 1))
        if 0 < state <= len(left):
            offer.add_arc(0, pynini.Arc(label, label, _FREE, state + 1))
        offer.set_final(state + 1, _FREE)
    for length in closings:
        state = len(left) + 1 + length
        offer.add_arc(state, pynini.Arc(ord(CLOSE), ord(CLOSE), _FREE, state))
    return offer


@cache
def _compiled(grammar: str) -> pynini.Fst:
    """`grammar` names a module beside this one. Its source, and its parts', are the cache's key."""
    names = (grammar, "numerals", "rules", "matcher")
    sources = [Path(__file__).with_name(f"{name}.py").read_bytes() for name in names]
    path = cache_path("numbers", pynini.__version__.encode(), *sources)
    module = f"{__package__}.{grammar}"
    return cached(path, lambda: importlib.import_module(module).build(), _save, _load)


def _save(grammar: pynini.Fst, path: Path) -> None:
    stored = np.frombuffer(grammar.write_to_string(), np.uint8)
    write_bytes(path, pack(_KIND, _VERSION, {}, {"fst": stored}))


def _load(path: Path) -> pynini.Fst:
    _, arrays = map_file(path, _KIND, _VERSION)
    with suppress(KeyError, pynini.FstIOError):
        grammar = pynini.Fst.read_from_string(arrays["fst"].tobytes())
        if grammar.verify():  # OpenFst trusts the arcs' targets.
            return grammar
    raise InputError(f"is a damaged {_KIND}", path)
