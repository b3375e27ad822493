"""`wfst-asr inspect`: what is in a model, a graph, a lattice or a template."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.acoustic.dbn import draw as dbn
from wfst_asr.acoustic.dbn.compile import compile_template
from wfst_asr.acoustic.dbn.read import read_template, shipped_templates
from wfst_asr.cli import options
from wfst_asr.formats.lattice_drawing import to_dot
from wfst_asr.graph.flat import FILE_NAME, Graph
from wfst_asr.io.dot import render_drawing
from wfst_asr.io.errors import InputError
from wfst_asr.io.outputs import Outputs
from wfst_asr.lattice.lattice import SUFFIX, Lattice
from wfst_asr.models.archive import Model, is_model
from wfst_asr.tools import describe
from wfst_asr.tools.exchange import decoding_weights

Findings = tuple[describe.Rows, Callable[[], str]]
"""Rows to print, and what makes the drawing if one is wanted."""


def command(
    path: Annotated[
        Path | None,
        typer.Argument(help="A model, graph, lattice or template. By default, the bundled model."),
    ] = None,
    draw: Annotated[
        Path | None, typer.Option(help="Draw it in a .dot, .svg, .png or .pdf.")
    ] = None,
    phone: Annotated[str | None, typer.Option(help="Which of a model's phones to draw.")] = None,
    paths: Annotated[
        int, typer.Option(min=1, max=200, help="How many of a lattice's paths to list and draw.")
    ] = 10,
    lm_weight: options.LmWeight = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Describe or draw a model, a graph, a lattice or a DBN template."""
    if path is None or is_model(path):
        rows, drawing = _model(path, phone)
    elif path.suffix == SUFFIX:
        rows, drawing = _lattice(path, paths, lm_weight)
    elif path.name == FILE_NAME or (path / FILE_NAME).exists():
        rows, drawing = _graph(path)
    elif path.suffix == ".toml" or str(path) in shipped_templates():
        rows, drawing = _template(path)
    elif (path / "lattices").is_dir():
        raise InputError("is a decode folder; name one of the files in its lattices/", path)
    else:
        kinds = f"a model, a graph folder, a {SUFFIX} lattice or a .toml template"
        raise InputError(f"is damaged, or is not {kinds}" if path.exists() else "is missing", path)
    if draw:
        Outputs("inspect", overwrite=overwrite).write(draw, render_drawing(draw, drawing()))
    width = max(map(len, rows))
    for name, value in rows.items():
        print(f"{name:{width}}  {value}")


def _model(path: Path | None, phone: str | None) -> Findings:
    model = Model.load(path)
    return describe.describe_model(model), lambda: describe.draw_unit(model.acoustic, phone)


def _lattice(path: Path, paths: int, lm_weight: float | None) -> Findings:
    lattice, weights = Lattice.load(path), decoding_weights(path, lm_weight, None)
    rows = describe.describe_lattice(lattice, weights, paths)
    return rows, lambda: to_dot(lattice, weights, paths)


def _graph(path: Path) -> Findings:
    graph = Graph.load(path)
    return describe.describe_graph(graph), lambda: describe.draw_graph(graph)


def _template(path: Path) -> Findings:
    network = compile_template(read_template(path))
    return dbn.describe(network), lambda: dbn.to_dot(network)
