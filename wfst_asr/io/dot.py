"""Graphviz drawings."""

import re
import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path

from wfst_asr.io.atomic import write_text
from wfst_asr.io.errors import InputError
from wfst_asr.io.ours import check_picture, head_of, refuse_foreign, write_picture

_SOURCES, _PICTURES = (".dot", ".gv"), (".svg", ".png", ".pdf")
_OPENING = re.compile(rb"digraph .*\nrankdir=LR; node \[fontname=Helvetica\]; edge \[fontname=Helv")
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})


def quote(*lines: str) -> str:
    """A label that shows exactly these lines."""
    return '"' + "\\n".join(line.translate(_ESCAPES) for line in lines) + '"'


def digraph(statements: Iterable[str]) -> str:
    """A graph that runs from left to right."""
    style = "rankdir=LR; node [fontname=Helvetica]; edge [fontname=Helvetica];"
    return "\n".join(("digraph {", style, *statements, "}\n"))


def write_drawing(path: Path, source: str) -> None:
    """Write DOT source, or a picture of it, as the suffix says."""
    suffix = path.suffix.lower()
    if suffix in _SOURCES:
        refuse_foreign(path, _is_our_source, "a drawing that wfst-asr wrote")
        write_text(path, source)
        return
    if suffix not in _PICTURES:
        raise InputError(f"must end in one of {', '.join(_SOURCES + _PICTURES)}", path)
    check_picture(path)
    if not shutil.which("dot"):
        raise InputError("needs Graphviz's `dot` program; install it, or write a .dot file", path)
    drawn = subprocess.run(["dot", f"-T{suffix[1:]}"], input=source.encode(), capture_output=True)
    if drawn.returncode:
        raise InputError(f"Graphviz failed: {drawn.stderr.decode(errors='replace').strip()}", path)
    write_picture(path, drawn.stdout)


def _is_our_source(path: Path) -> bool:
    return _OPENING.match(head_of(path, 4096)) is not None
