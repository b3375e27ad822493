"""H, C, L, G and their compositions with readable symbols, for people and for OpenFst's tools."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pynini

from wfst_asr.acoustic.tree import NUM_PLACES
from wfst_asr.acoustic.units import Units
from wfst_asr.graph.arrays import FstArrays, to_fst
from wfst_asr.graph.c import Hmms

NAMES = ("H", "C", "L", "G", "LG", "CLG")
EPSILON, BACKOFF = "<eps>", "#0"

_MOST_PHONES_NAMED = 3


class Stage(NamedTuple):
    """`inputs` and `outputs` are the symbols of the labels, from 0."""

    fst: FstArrays
    inputs: Sequence[str]
    outputs: Sequence[str]

    def to_bytes(self) -> bytes:
        """In the tropical semiring, and sorted so that it composes with what is to its left."""
        fst = to_fst(self.fst).arcsort("ilabel")
        fst.set_input_symbols(_table(self.inputs)).set_output_symbols(_table(self.outputs))
        return fst.write_to_string()


def with_symbols(
    fsts: Mapping[str, FstArrays], units: Units, hmms: Hmms, words: Sequence[str]
) -> dict[str, Stage]:
    """A stage reads what its first letter reads, and writes what its last writes."""
    names, words = _hmm_symbols(units, hmms), [EPSILON, *words, BACKOFF]
    phones = _phone_symbols(units, hmms.num_disambiguators - 1)
    inputs = {"H": emission_symbols(units), "C": names, "L": phones, "G": words}
    outputs = {"H": names, "C": phones, "L": words, "G": words}
    return {name: Stage(fsts[name], inputs[name[0]], outputs[name[-1]]) for name in NAMES}


def stochasticity(fst: FstArrays) -> tuple[float, float]:
    """The least and the greatest cost of all that leaves a state, as Kaldi's fstisstochastic has.

    Both are 0 if the probabilities at every state add up to one.
    """
    leaving = np.bincount(fst.source, np.exp(-fst.cost.astype(float)), len(fst.final))
    leaving = leaving + np.exp(-fst.final.astype(float))
    costs = -np.log(leaving[leaving > 0]) if leaving.any() else np.zeros(1)
    return float(costs.min()), float(costs.max())


def emission_symbols(units: Units) -> list[str]:
    """As in ian1_0_e12: the phones that have the emission, its state in their HMM, and its id."""
    size, (use_left, use_right) = len(units.phones), units.tying.context
    shape = (size if use_left else 1, size if use_right else 1, units.uses_places * NUM_PLACES or 1)
    left, right, place = np.indices(shape, np.int32).reshape(3, -1)
    owners: dict[int, list[tuple[str, int]]] = {}
    for centre, phone in enumerate(units.phones):
        rows = units.emissions(left, np.full_like(left, centre), right, place)
        for state, column in enumerate(rows.T):
            for emission in np.unique(column).tolist():
                owners.setdefault(emission, []).append((phone, state))
    symbols = [EPSILON]
    for emission in range(max(owners) + 1):
        phones, states = zip(*owners.get(emission, [("unused", 0)]), strict=True)
        symbols.append(f"{_some(phones)}_{_some(states)}_e{emission}")
    return symbols


def _phone_symbols(units: Units, disambiguators: int) -> list[str]:
    """L's input labels. _B marks the phone that begins a word."""
    phones = (phone + mark for phone in units.phones for mark in ("", "_B"))
    return _distinct([EPSILON, *phones, "</s>", *(f"#{i}" for i in range(disambiguators))])


def _hmm_symbols(units: Units, hmms: Hmms) -> list[str]:
    """C's input labels: a phone, and the emission ids that its context gives its states."""
    names = (
        "/".join([units.phones[phone] + "_B" * starts, *(f"e{e}" for e in emissions if e >= 0)])
        for phone, starts, emissions in zip(*(column.tolist() for column in hmms[:3]), strict=True)
    )
    marks = (f"#{i}" for i in (*range(hmms.num_disambiguators - 1), -1))
    return _distinct([EPSILON, *names, *marks])


def _some(items: Iterable[object]) -> str:
    names = list(dict.fromkeys(map(str, items)))
    return "+".join(names[:_MOST_PHONES_NAMED] + ["…"] * (len(names) > _MOST_PHONES_NAMED))


def _distinct(symbols: list[str]) -> list[str]:
    """A model may itself have a phone such as a_B or </s>."""
    first = {symbol: label for label, symbol in reversed(list(enumerate(symbols)))}
    return [s if first[s] == label else f"{s}({label})" for label, s in enumerate(symbols)]


def _table(symbols: Sequence[str]) -> pynini.SymbolTable:
    table = pynini.SymbolTable()
    for label, symbol in enumerate(symbols):
        table.add_symbol(symbol, label)
    return table
