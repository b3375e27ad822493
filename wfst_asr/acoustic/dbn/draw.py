"""A template and its compiled FST, as a Graphviz drawing and in words."""

import math

from wfst_asr.acoustic.dbn.compile import Network, Slot
from wfst_asr.acoustic.dbn.template import SECTIONS, Template, Variable
from wfst_asr.acoustic.topology import Topology
from wfst_asr.features.config import AUDIO_STREAMS
from wfst_asr.io.dot import quote


def describe(network: Network) -> dict[str, str]:
    """Rows for `inspect`."""
    template = network.template
    rows = {variable.label: _summary(variable) for variable in template.variables}
    if own := sorted(template.stream_names - set(AUDIO_STREAMS)):
        rows["needs"] = " ".join(f"--stream {name}=FOLDER" for name in own)
    rows["forward interface"] = ", ".join(v.name for v in template.interface) or "empty"
    rows["compiled FST"] = (
        f"{len(network.states)} states, {len(network.arcs)} arcs, {len(network.slots)} emissions"
    )
    return rows


def to_dot(network: Network, topology: Topology | None = None) -> str:
    """The FST shows the template's starting probabilities, unless given a trained `topology`."""
    topology = topology or network.topologies(network.initial_parameters()[None])[0]
    name = network.template.name
    lines = [
        f"digraph {quote(name)} {{",
        "rankdir=LR; node [fontname=Helvetica]; edge [fontname=Helvetica, fontsize=10];",
        *_cluster("fst", "compiled FST", _fst(network, topology)),
        *_cluster("template", f"{name}, unrolled for two frames", _unrolled(network.template)),
        "}",
    ]
    return "\n".join(lines) + "\n"


def _summary(variable: Variable) -> str:
    parts = [f"{variable.values} values" if variable.values else "Gaussian mixture"]
    if variable.observe:
        parts.append(f"observes {' + '.join(variable.observe)}")
    if variable.when:
        parts.append(f"when {variable.when} is not 0")
    if variable.parents:
        parts.append(f"given {', '.join(map(str, variable.parents))}")
    if variable.same_as:
        parts.append(f"same as {variable.same_as}")
    elif variable.learned:
        parts.append(f"learned per {variable.per}")
    else:
        parts.append("deterministic" if _is_deterministic(variable) else "fixed")
    return "; ".join(parts)


def _is_deterministic(variable: Variable) -> bool:
    return bool(variable.values and ((variable.table > 0).sum(-1) <= 1).all())


def _unrolled(template: Template) -> list[str]:
    """Boxes are discrete, shaded nodes are observed, and dashed arrows are deterministic."""
    prologue, chunk, epilogue = SECTIONS
    lines, arrows = [], []
    for time, section in enumerate((prologue, chunk, chunk, epilogue)):
        nodes = []
        for variable in getattr(template, section):
            node = quote(f"{variable.name}@{time}")
            shape = "box" if variable.values else "ellipse"
            style = "filled" if variable.observe else "solid"
            nodes.append(f"{node} [label={quote(variable.name)}, shape={shape}, style={style}];")
            style = "dashed" if _is_deterministic(variable) else "solid"
            for name, lag in variable.parents:
                arrows.append(f"{quote(f'{name}@{time + lag}')} -> {node} [style={style}];")
        lines += _cluster(f"frame{time}", section, nodes)
    return lines + arrows


def _fst(network: Network, topology: Topology) -> list[str]:
    template, lines = network.template, []
    for state, (values, cost) in enumerate(zip(network.states, topology.final, strict=True)):
        label = [f"{v.name} = {x}" for v, x in zip(template.interface, values, strict=False)]
        ends = math.isfinite(cost)
        label += [f"end {math.exp(-cost):.2g}"] if ends else []
        text = quote(*label) if state else "entry"
        lines.append(f"{state} [label={text}, peripheries={1 + ends}];")
    for source, target, slot, cost in topology.arcs:
        label = [*_factors(template, network.slots[slot]), f"{math.exp(-cost):.2g}"]
        lines.append(f"{source} -> {target} [label={quote(*label)}];")
    return lines


def _factors(template: Template, slot: Slot) -> list[str]:
    factors = []
    for variable, (parents, value) in zip(template.observed, slot, strict=True):
        given = zip(variable.parent_nodes, parents, strict=True)
        condition = ", ".join(n.name if n in template.switches else str(x) for n, x in given)
        factors.append(f"{variable.name}({condition})" + (f" = {value}" if value >= 0 else ""))
    return factors


def _cluster(name: str, label: str, lines: list[str]) -> list[str]:
    body = [f"label={quote(label)};", *lines]
    return [f"subgraph cluster_{name} {{", *(f"  {line}" for line in body), "}"]
