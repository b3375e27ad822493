"""`wfst-asr graph`: build HCLG."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli.options import Depth, Grammar, ModelPath, Overwrite
from wfst_asr.graph.export import graph_outputs, save_graph
from wfst_asr.models.archive import Model
from wfst_asr.models.graphs import custom_graph

log = logging.getLogger(__name__)


def command(
    out: Annotated[Path, typer.Option(help="The folder to write.")],
    model: ModelPath = None,
    lexicon: Annotated[Path | None, typer.Option(help="By default, the model's own.")] = None,
    lm: Annotated[Path | None, typer.Option(help="ARPA. By default, the model's own.")] = None,
    grammar: Grammar = None,
    depth: Depth = None,
    overwrite: Overwrite = False,
) -> None:
    """Build a decoding graph from a lexicon and an LM or a grammar."""
    outputs = graph_outputs(out, overwrite)
    graph = custom_graph(Model.load(model), lexicon, lm, grammar, depth)
    save_graph(graph, out, outputs)
    sizes = (f"{size:,}" for size in (len(graph.words) - 1, graph.num_states, graph.num_arcs))
    log.info("%s: %s words, %s states, %s arcs", out, *sizes)
