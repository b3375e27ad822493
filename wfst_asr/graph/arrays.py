"""FSTs to and from numpy arrays, through OpenFst's binary "const" format.

A Python loop over millions of arcs takes far longer than the graph algorithms themselves.
"""

import struct
from typing import NamedTuple

import numpy as np
import pynini
import pywrapfst

ARC = np.dtype([("ilabel", "<i4"), ("olabel", "<i4"), ("cost", "<f4"), ("target", "<i4")])
STATE_RECORD = np.dtype(
    [("final", "<f4"), ("first", "<u4"), ("count", "<u4"), ("ieps", "<u4"), ("oeps", "<u4")]
)
_MAGIC, _CONST_VERSION, _EXPANDED = 2125659606, 2, 1


class FstArrays(NamedTuple):
    """An FST as columns. `final` has one cost per state, infinite where it is not final."""

    start: int
    final: np.ndarray
    source: np.ndarray
    target: np.ndarray
    ilabel: np.ndarray
    olabel: np.ndarray
    cost: np.ndarray


def to_arrays(fst: pywrapfst.Fst) -> FstArrays:
    """The arcs come grouped by source state, in the FST's order."""
    header = 4 + 4 + len("const") + 4 + len(fst.arc_type()) + 16
    # Each form is let go before the next is made, if the caller does not hold it.
    fst = pywrapfst.convert(fst, "const")
    data = fst.write_to_string()
    del fst
    start, num_states, num_arcs = struct.unpack_from("<qqq", data, header)
    # Counting from the end steps over any symbol tables.
    arcs_at = len(data) - num_arcs * ARC.itemsize
    states = np.frombuffer(
        data, STATE_RECORD, num_states, arcs_at - num_states * STATE_RECORD.itemsize
    )
    arcs = np.frombuffer(data, ARC, num_arcs, arcs_at)
    source = np.repeat(np.arange(num_states, dtype=np.int32), states["count"])
    columns = (arcs[name].copy() for name in ("target", "ilabel", "olabel", "cost"))
    return FstArrays(start, states["final"].copy(), source, *columns)


def to_const_fst(fst: FstArrays, arc_type: str = "standard") -> pywrapfst.Fst:
    """An immutable FST. The arcs may come in any order; each state's keep theirs."""
    return pywrapfst.Fst.read_from_string(b"".join(const_parts(fst, arc_type)))


def const_parts(fst: FstArrays, arc_type: str = "standard") -> list[memoryview]:
    """The file's header, states and arcs."""
    source = np.asarray(fst.source)
    is_grouped = (source[1:] >= source[:-1]).all()
    order = slice(None) if is_grouped else np.argsort(source, kind="stable")
    arcs = np.empty(len(source), ARC)
    for name in ("ilabel", "olabel", "cost", "target"):
        arcs[name] = np.asarray(getattr(fst, name))[order]
    states = np.empty(len(fst.final), STATE_RECORD)
    states["final"], source = fst.final, source.astype(np.int32, copy=False)
    states["count"] = np.bincount(source, minlength=len(states))
    states["first"] = np.cumsum(states["count"]) - states["count"]
    for name, labels in (("ieps", fst.ilabel), ("oeps", fst.olabel)):
        states[name] = np.bincount(source[np.asarray(labels) == 0], minlength=len(states))
    names = b"".join(struct.pack("<i", len(name)) + name.encode() for name in ("const", arc_type))
    sizes = struct.pack("<iiQqqq", _CONST_VERSION, 0, _EXPANDED, fst.start, len(states), len(arcs))
    header = struct.pack("<i", _MAGIC) + names + sizes
    return [memoryview(header), states.view(np.uint8).data, arcs.view(np.uint8).data]


def to_fst(fst: FstArrays, arc_type: str = "standard") -> pynini.Fst:
    return pynini.Fst.from_pywrapfst(pywrapfst.convert(to_const_fst(fst, arc_type), "vector"))
