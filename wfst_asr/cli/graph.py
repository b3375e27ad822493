"""`wfst-asr graph`: build HCLG."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli.options import Depth, Grammar, ModelPath, Overwrite
from wfst_asr.graph.export import emission_arrays, graph_outputs, save_graph
from wfst_asr.graph.stages import Stage, stochasticity
from wfst_asr.models.archive import Model
from wfst_asr.models.graphs import custom_graph, stored_grammar

log = logging.getLogger(__name__)


def command(
    out: Annotated[Path, typer.Option(help="The folder to write.")],
    model: ModelPath = None,
    lexicon: Annotated[Path | None, typer.Option(help="By default, the model's own.")] = None,
    lm: Annotated[Path | None, typer.Option(help="ARPA. By default, the model's own.")] = None,
    grammar: Grammar = None,
    depth: Depth = None,
    stages: Annotated[
        bool,
        typer.Option("--stages", help="Also write H, C, L, G, LG and CLG, and print their sizes."),
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Build a decoding graph from a lexicon and an LM or a grammar."""
    outputs, loaded = graph_outputs(out, overwrite, stages), Model.load(model)
    kept: dict[str, Stage] | None = {} if stages else None
    graph = custom_graph(loaded, lexicon, lm, grammar, depth, kept)
    save_graph(graph, loaded.acoustic.units, out, outputs, kept)
    if kept:
        print(f"{'stage':5} {'states':>11} {'arcs':>11}  stochasticity")
        fsts = {name: stage.fst for name, stage in kept.items()} | {"HCLG": emission_arrays(graph)}
        for name, fst in fsts.items():
            least, most = stochasticity(fst)
            print(f"{name:5} {len(fst.final):11,} {len(fst.cost):11,}  {least:z.3f} to {most:z.3f}")
    if (stored := stored_grammar(graph)) and stored.has_text:
        log.info("free speech joins the graph when it is loaded, so HCLG.fst lacks those sentences")
    if stored and stored.slots:
        slots = " ".join(f"<{slot}>" for slot in stored.slots)
        log.info("%s leaves %s open, to be filled at run time with --slot", grammar, slots)
    sizes = (f"{size:,}" for size in (len(graph.words) - 1, graph.num_states, graph.num_arcs))
    log.info("%s: %s words, %s states, %s arcs", out, *sizes)
