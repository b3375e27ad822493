"""A DBN template: the variables of one acoustic unit, in a prologue, a chunk and an epilogue.

The prologue is drawn once, with `begin` = 1. Each frame then draws the chunk, and after it the
epilogue, whose `end` says whether the unit stops there or goes on to another frame.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from wfst_asr.io.errors import InputError

SECTIONS = ("prologue", "chunk", "epilogue")
STREAM = re.compile(r"(\w+)(?:\[(\d{0,6}):(\d{0,6})\])?")


class Parent(NamedTuple):
    name: str
    lag: int  # 0 for this frame, -1 for the last

    def __str__(self) -> str:
        return f"{self.name}[{self.lag}]" if self.lag else self.name


class Node(NamedTuple):
    """A variable's place in the step from one frame to the next.

    "last" is the frame before (or the prologue), "after" its epilogue and "now" the new frame.
    """

    name: str
    frame: str


_FRAMES = {
    "prologue": {0: "last"},
    "chunk": {0: "now", -1: "last"},
    "epilogue": {0: "after", -1: "last"},
}


@dataclass(frozen=True, eq=False)
class Variable:
    section: str
    name: str
    parents: tuple[Parent, ...]
    values: int  # 0 for a continuous observation
    table: np.ndarray  # starting probabilities, an axis per parent and then its own
    learned: bool
    per: str  # which units share a distribution: "context", "unit", "tone" or "model"
    same_as: str | None  # the label of the variable whose table this one uses
    observe: tuple[str, ...]  # streams of the features; none for a hidden variable
    when: str | None  # a column: frames in which it is 0 do not have this observation
    thresholds: tuple[float, ...]  # where a discrete observation's column is cut
    tree_state: np.ndarray | None  # the HMM state that each value of the parents stands for
    max_gaussians: int | None
    weight: float

    @property
    def label(self) -> str:
        return f"{self.section}.{self.name}"

    @cached_property
    def node(self) -> Node:
        return Node(self.name, _FRAMES[self.section][0])

    @cached_property
    def parent_nodes(self) -> tuple[Node, ...]:
        return tuple(Node(name, _FRAMES[self.section][lag]) for name, lag in self.parents)


@dataclass(frozen=True, eq=False)
class Template:
    """Made by `read.parse_template`, which checks it. Parents come before their children."""

    source: str
    text: str
    prologue: tuple[Variable, ...]
    chunk: tuple[Variable, ...]
    epilogue: tuple[Variable, ...]

    @property
    def name(self) -> str:
        return PurePath(self.source).name.removesuffix(".toml")

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.prologue + self.chunk + self.epilogue

    @cached_property
    def observed(self) -> tuple[Variable, ...]:
        return tuple(variable for variable in self.chunk if variable.observe)

    @property
    def stream_names(self) -> set[str]:
        read = (stream for v in self.observed for stream in (*v.observe, v.when) if stream)
        return {stream.partition("[")[0] for stream in read}

    @cached_property
    def interface(self) -> tuple[Variable, ...]:
        """The forward interface: what has a child in the next chunk or in the epilogue."""
        read = {p.name for child in self.chunk + self.epilogue for p in child.parents if p.lag}
        return tuple(variable for variable in self.chunk if variable.name in read)

    @cached_property
    def switches(self) -> frozenset[Node]:
        """Observations that only their own frame's observations depend on.

        The scorer reads them off the features, so they add nothing to the FST.
        """
        needed = {v.node for v in self.interface}
        needed.update(node for v in self.chunk if not v.observe for node in v.parent_nodes)
        return frozenset(v.node for v in self.observed) - needed

    def columns(self, variable: Variable, streams: Mapping[str, slice]) -> np.ndarray:
        """The columns of the features that `variable` observes."""
        columns = self._columns(variable, variable.observe, streams)
        if variable.values and len(columns) != 1:
            raise self.error(variable, f"is discrete, so it needs one column, not {len(columns)}")
        return np.array(columns)

    def when_column(self, variable: Variable, streams: Mapping[str, slice]) -> int | None:
        if variable.when is None:
            return None
        column, *others = self._columns(variable, [variable.when], streams)
        if others:
            raise self.error(variable, f"needs one column for when, not {1 + len(others)}")
        return column

    def _columns(
        self, variable: Variable, wanted: Sequence[str], streams: Mapping[str, slice]
    ) -> list[int]:
        known = {name: range(span.start, span.stop) for name, span in streams.items()}
        # A 0/1 column would ruin a Gaussian, so "features" stops short of voicing.
        known["features"] = range(known.get("periodicity", known["spectrum"]).stop)
        columns: list[int] = []
        for stream in wanted:
            name, start, stop = STREAM.findall(stream)[0]
            if name not in known:
                problem = f"observes {name}, but the streams are {', '.join(known)}"
                raise self.error(variable, f"{problem}; add your own with --stream {name}=FOLDER")
            width = len(known[name])
            first, end = int(start or 0), int(stop or width)
            if not first < end <= width:
                raise self.error(variable, f"observes {stream}, but {name} is {name}[0:{width}]")
            columns += known[name][first:end]
        return columns

    def error(self, variable: Variable, problem: str) -> InputError:
        return fault(variable.label, problem, self.text, self.source)


def fault(label: str, problem: str, text: str, source: str) -> InputError:
    """An error that names a variable, and the line where its entry starts."""
    header = re.search(rf"^[ \t]*\[\s*{re.escape(label)}\s*\]", text, re.MULTILINE)
    line = text.count("\n", 0, header.start()) + 1 if header else None
    return InputError(f"{label} {problem}", source, line)
