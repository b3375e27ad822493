"""Graphviz drawings."""

import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path

from wfst_asr.io.errors import InputError

_SOURCES, _PICTURES = (".dot", ".gv"), (".svg", ".png", ".pdf")
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})


def quote(*lines: str) -> str:
    """A label that shows exactly these lines."""
    return '"' + "\\n".join(line.translate(_ESCAPES) for line in lines) + '"'


def digraph(statements: Iterable[str]) -> str:
    """A graph that runs from left to right."""
    style = "rankdir=LR; node [fontname=Helvetica]; edge [fontname=Helvetica];"
    return "\n".join(("digraph {", style, *statements, "}\n"))


def render_drawing(path: Path, source: str) -> bytes:
    """DOT source, or a picture of it, as the suffix of `path` says."""
    suffix = path.suffix.lower()
    if suffix in _SOURCES:
        return source.encode()
    if suffix not in _PICTURES:
        raise InputError(f"must end in one of {', '.join(_SOURCES + _PICTURES)}", path)
    if not shutil.which("dot"):
        raise InputError("needs Graphviz's `dot` program; install it, or write a .dot file", path)
    drawn = subprocess.run(["dot", f"-T{suffix[1:]}"], input=source.encode(), capture_output=True)
    if drawn.returncode:
        raise InputError(f"Graphviz failed: {drawn.stderr.decode(errors='replace').strip()}", path)
    return drawn.stdout
