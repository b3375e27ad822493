"""`wfst-asr inspect`: what is in a model, or in a file that goes into one or comes out of it."""

from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.acoustic.dbn import draw as dbn
from wfst_asr.acoustic.dbn.compile import compile_template
from wfst_asr.acoustic.dbn.read import read_template, shipped_templates
from wfst_asr.cli import options
from wfst_asr.formats.kaldi.binary import FST_MARK
from wfst_asr.graph.export import HCLG_FILE
from wfst_asr.graph.flat import FILE_NAME, Graph
from wfst_asr.io.archive import read_bytes
from wfst_asr.io.dot import render_drawing
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.outputs import Outputs
from wfst_asr.io.text import display_width
from wfst_asr.lattice.lattice import SUFFIX
from wfst_asr.models.archive import Model, is_model
from wfst_asr.models.graphs import lexicon_of, own_graph, stored_grammar
from wfst_asr.recognition.corpus.folder import INDEX
from wfst_asr.tools import describe, describe_graphs
from wfst_asr.tools.describe import Findings
from wfst_asr.tools.describe_lattices import inspect_folder, inspect_lattice
from wfst_asr.tools.describe_texts import draw_grammar, inspect_text


def command(
    path: Annotated[
        Path | None,
        typer.Argument(help="What to describe. Without it, the default model."),
    ] = None,
    draw: Annotated[
        Path | None, typer.Option(help="Draw it in a .dot, .svg, .png or .pdf.")
    ] = None,
    phone: Annotated[str | None, typer.Option(help="Which of a model's phones to draw.")] = None,
    word: Annotated[
        str | None, typer.Option(help="Say whether it can be recognised, and draw only its part.")
    ] = None,
    paths: Annotated[
        int, typer.Option(min=1, max=200, help="How many of a lattice's paths to list and draw.")
    ] = 10,
    lm_weight: options.LmWeight = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Describe or draw a model, graph, FST, LM, grammar, lexicon, lattice, result or template."""
    if word and path and path.name == HCLG_FILE and path.with_name(FILE_NAME).exists():
        path = path.parent
    if path is None or is_model(path):
        rows, drawing = _model(path, phone, word)
    elif path.suffix == SUFFIX:
        rows, drawing = inspect_lattice(path, paths, lm_weight)
    elif path.name == FILE_NAME or (path / FILE_NAME).exists():
        rows, drawing = _graph(path, word)
    elif path.suffix == ".toml" or str(path) in shipped_templates():
        rows, drawing = _template(path)
    elif (path / INDEX).is_file() or path.name == INDEX:
        rows, drawing = inspect_folder(path if path.is_dir() else path.parent)
    elif path.is_file() and (found := _file(path, word)):
        rows, drawing = found
    else:
        kinds = "a model, a graph, an FST, an LM, a grammar, a lexicon, a lattice or a template"
        raise InputError(f"is damaged, or is not {kinds}" if path.exists() else "is missing", path)
    if draw:
        if drawing is None:
            advice = (
                "draw one of its lattices"
                if path and path.is_dir()
                else "`graph --stages` makes an FST of it"
            )
            raise InputError(f"has no drawing; {advice}", path)
        Outputs("inspect", overwrite=overwrite).write(draw, render_drawing(draw, drawing()))
    width = max(map(display_width, rows))
    for name, value in rows.items():
        print(name + " " * (width - display_width(name)), value, sep="  ")


def _model(path: Path | None, phone: str | None, word: str | None) -> Findings:
    model = Model.load(path)
    if word:
        return describe_graphs.inspect_word(own_graph(model), word, model.lexicon)
    return describe.describe_model(model), lambda: describe.draw_unit(model.acoustic, phone)


def _graph(path: Path, word: str | None) -> Findings:
    graph = Graph.load(path)
    if word:
        return describe_graphs.inspect_word(graph, word, lexicon_of(graph, Model.load()))

    def drawing() -> str:
        is_small = graph.num_arcs <= describe_graphs.MAX_DRAWN_ARCS
        if not is_small and (grammar := stored_grammar(graph)):
            return draw_grammar(grammar, graph.origin.depth)
        return describe_graphs.draw_graph(graph)

    return describe_graphs.describe_graph(graph), drawing


def _file(path: Path, word: str | None) -> Findings | None:
    if path.suffix != ".fst" and not read_bytes(path).startswith(FST_MARK):
        return inspect_text(path, word)
    require(not word, "--word needs a graph's folder, not one of its stages")
    return describe_graphs.inspect_fst(path)


def _template(path: Path) -> Findings:
    network = compile_template(read_template(path))
    return dbn.describe(network), lambda: dbn.to_dot(network)
