"""What must hold of a stored model's parts before compiled code may index them.

Parts that only numpy reads are given a short trial instead, in which a wrong shape raises.
"""

from dataclasses import astuple
from typing import TYPE_CHECKING, Any

import numpy as np

from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.tree import PLACE, Tree
from wfst_asr.acoustic.units import Units
from wfst_asr.features.config import FeatureConfig
from wfst_asr.io.checks import (
    check_array,
    check_indices,
    check_number,
    check_range,
    check_texts,
    has_cycle,
)
from wfst_asr.io.errors import require
from wfst_asr.lm.lstm import LstmLm

if TYPE_CHECKING:
    from wfst_asr.acoustic.dbn.scorer import DbnScorer
    from wfst_asr.acoustic.dbn.table import Table
    from wfst_asr.acoustic.dnn import DnnScorer
    from wfst_asr.acoustic.encoder import EncoderHead
    from wfst_asr.acoustic.gmm import GmmScorer
    from wfst_asr.acoustic.mixtures import Mixtures
    from wfst_asr.models.archive import ModelSettings
    from wfst_asr.tone.model import ToneModel

_MOST_COST = 1e4
_MOST_REACH = 1000  # frames or steps that a layer may look away


def check_acoustic(model: AcousticModel) -> None:
    check_number(model.subsampling, "subsampling", 1, 100, whole=True)
    _check_scorer(model.scorer, model.features)
    _check_units(model.units, model.scorer.num_emissions)
    if model.scorer.kind == "dbn":
        dbn: Any = model.scorer
        check_indices(dbn.network_of, "templates", len(dbn.networks), len(model.units.phones))


def check_head(head: "EncoderHead", base: AcousticModel) -> None:
    inputs = len(head.network._given["input.scale"])
    _check_network(head.network, inputs, base.scorer.num_emissions)


def check_settings(settings: "ModelSettings") -> None:
    for count in (settings.search.min_active, settings.search.max_active):
        check_number(count, "number of active tokens", 0, 2**62)
    check_number(settings.tone_beam or 0, "tone beam", 0, np.inf)
    for value in astuple(settings.calibration):
        check_number(value, "calibration", -_MOST_COST, _MOST_COST)


def _check_network(network: "DnnScorer", inputs: int, outputs: int) -> None:
    """`inputs` is the width of a step, after splicing."""
    shape, arrays = network.shape, network._given
    for reach in (shape.splice, *(tap for taps in shape.taps for tap in taps)):
        check_number(reach, "network's context", -_MOST_REACH, _MOST_REACH, whole=True)
    for size in (shape.width, shape.bottleneck):
        check_number(size, "network's width", 0, 2**31, whole=True)
    narrow = len(arrays["output.down"])
    sizes: dict[str, tuple[int, ...]] = {"input.shift": (len(arrays["input.scale"]),)}
    sizes |= {"input.scale": sizes["input.shift"], "output.down": (narrow, shape.width)}
    sizes |= {"output.weight": (outputs, narrow), "output.bias": (outputs,)}
    for index in range(len(shape.taps) + 1):
        at, reads = f"layers.{index}", (2 * shape.bottleneck or shape.width) if index else inputs
        sizes |= {f"{at}.{name}": (shape.width,) for name in ("bias", "scale", "shift")}
        sizes[f"{at}.weight"] = shape.width, reads
        if index and shape.bottleneck:
            sizes[f"{at}.down"] = reads, shape.width
    for name, wanted in sizes.items():
        check_array(arrays[name], "network's weights", "f", *wanted)


def check_neural_lm(lm: LstmLm) -> None:
    arrays, size = lm._given, len(lm.alphabet)
    width, embedded = arrays["projection"].shape
    sizes = {"embedding": (size, embedded), "bias": (size,), "gate_bias": (4 * width,)}
    sizes |= {"input": (embedded, 4 * width), "recurrent": (width, 4 * width)}
    for name, shape in sizes.items():
        check_array(arrays[name], "weights", "f", *shape)


def check_tone(model: "ToneModel") -> None:
    from wfst_asr.tone.inputs import PERIODICITY

    states, tones = len(model.hcrf.weights), len(model.tones)
    _check_floats(model.hcrf.transitions, "transitions", states, 2)
    _check_floats(model.hcrf.weights, "weights", states, None, None)
    check_array(model.log_priors, "priors", "f", tones + 1, tones + 1, tones)
    check_array(model.chains, "chains", "i", tones + 1, tones + 1, tones, None)
    check_range(model.chains, "chains", -1, states)
    check_range(model.chains[..., 0], "chains", 0, states)
    check_number(model.scale, "scale", 0, _MOST_COST)
    model.listen(np.ones((3, PERIODICITY + 1), np.float32))


def _check_floats(array: np.ndarray, name: str, *shape: int | None) -> None:
    check_array(array, name, "f", *shape)
    require(array.itemsize > 2, f"its {name} have a type that compiled code cannot read")


def _check_scorer(scorer: Any, features: FeatureConfig) -> None:
    if scorer.kind == "gmm":
        _check_gmm(scorer, features.dim)
    elif scorer.kind == "dnn":
        check_number(scorer.shape.splice, "network's context", 1, _MOST_REACH, whole=True)
        check_array(scorer._given["input.scale"], "network's inputs", "f", features.dim)
        _check_network(scorer, features.dim * len(scorer.shape.offsets), scorer.num_emissions)
    elif scorer.kind == "ensemble":
        for network, shifts in zip(scorer.networks, scorer.shifts, strict=True):
            _check_scorer(network, features)
            for shift in shifts:
                check_number(shift, "network's shift", -_MOST_REACH, _MOST_REACH, whole=True)
    elif scorer.kind == "dbn":
        require(scorer.features == features, "its templates are for other features")
        _check_dbn(scorer)
    elif scorer.kind == "ctc" and hasattr(scorer.network, "kind"):
        _check_scorer(scorer.network, scorer.features)
    if scorer.kind in ("dbn", "discrete"):
        trial = scorer.score(np.zeros((1, features.dim), np.float32))
        check_array(trial, "scores", "f", 1, scorer.num_emissions)


def _check_gmm(scorer: "GmmScorer", dim: int) -> None:
    if (projection := scorer.projection) is not None:
        check_indices(projection.columns, "projected columns", dim, None)
        check_array(projection.offsets, "spliced frames", "i", None)
        check_range(projection.offsets, "spliced frames", -_MOST_REACH, _MOST_REACH)
        spliced = len(projection.columns) * len(projection.offsets)
        require(spliced, "its projection reads nothing")
        _check_floats(projection.matrix, "projection's weights", None, spliced + 1)
        dim = len(projection.matrix)
    for mixtures in (scorer.mixtures, scorer.canonical):
        if mixtures is not None:
            _check_mixtures(mixtures, len(scorer.mixtures), dim)


def _check_mixtures(mixtures: "Mixtures", count: int, dim: int) -> None:
    offsets, size = mixtures.offsets, len(mixtures.weights)
    check_array(offsets, "mixtures", "i", count + 1)
    is_in_order = offsets[0] == 0 and offsets[-1] == size and (offsets[:-1] < offsets[1:]).all()
    require(is_in_order, "its mixtures' components are out of range")
    for name in ("weights", "counts"):
        _check_floats(getattr(mixtures, name), name, size)
    for name in ("means", "variances"):
        _check_floats(getattr(mixtures, name), name, size, dim)
    _check_floats(mixtures.global_variance, "variances", dim)


def _check_dbn(scorer: "DbnScorer") -> None:
    check_texts([network.template.name for network in scorer.networks], "templates' names")
    for table, _ in scorer.hidden.values():
        _check_table(table, None)
    for stream in scorer.streams.values():
        bank: Any = stream.bank
        for column in (stream.density, stream.value):
            check_array(column, "densities", "i", scorer.num_emissions)
        check_range(stream.density, "densities", -1, len(bank) - stream.width + 1)
        if stream.read.variable.values:
            _check_table(bank, stream.read.variable.values)
        else:
            _check_mixtures(bank, len(bank), len(stream.read.columns))


def _check_table(table: "Table", values: int | None) -> None:
    _check_floats(table.probabilities, "tables", None, values)
    for array in (table.floor, table.counts):
        _check_floats(array, "tables", *table.probabilities.shape)


def _check_units(units: Units, emissions: int) -> None:
    check_texts(units.phones, "phones")
    check_number(units.transition_scale, "transition scale", 0, _MOST_COST)
    for topology in units.topologies:
        require(topology.arcs, "one of its phones has no arcs")
        numbers = (number for arc in topology.arcs for number in arc[:3])
        require(all(isinstance(number, int) for number in numbers), "its topologies are malformed")
    flat, tying = units.transitions, units.tying
    check_range(flat.cost[flat.cost != np.inf], "transition costs", -_MOST_COST, _MOST_COST)
    check_range(flat.final[flat.final != np.inf], "transition costs", -_MOST_COST, _MOST_COST)
    if units.counts is not None:
        check_array(units.counts, "transition counts", "fiu", len(flat.cost) + len(flat.final))
    tree: Any = tying if tying.kind == "tree" else getattr(tying, "tree", None)
    if tree is not None:
        _check_tree(tree, len(units.phones))
    if tying.kind == "dbn-tying":
        _check_variants(tying, emissions)
    # Whether a slot has an emission does not depend on its context, so one context will do.
    if tying.kind == "tree":
        require(tree.num_leaves <= emissions, "its tree has too many leaves")
        rows = np.where(tree.roots == tree.ABSENT, -1, 0)  # spares loading the tree's kernel
    else:
        phones = np.arange(len(units.phones))
        rows = tying.emissions(0 * phones, phones, 0 * phones)
    check_range(flat.slot, "topologies' slots", 0, rows.shape[1])
    check_range(rows[flat.phone, flat.slot], "emission ids", 0, emissions)


def _check_variants(tying: Any, emissions: int) -> None:
    check_array(tying.keys, "variants", "i", None)
    check_array(tying.table, "emission ids", "i", len(tying.keys), None)
    check_range(tying.table, "emission ids", -1, emissions)


def _check_tree(tree: Tree, phones: int) -> None:
    nodes, onward = tree.nodes, tree.nodes[:, 2:]
    check_array(tree.roots, "tree's roots", "i", phones, None)
    check_array(nodes, "tree's nodes", "i", None, 4)
    check_array(tree.questions, "tree's questions", "biu", None, phones)
    check_range(nodes[:, 0], "tree's positions", 0, PLACE + 1)
    check_range(nodes[nodes[:, 0] != PLACE, 1], "tree's questions", 0, len(tree.questions))
    for links in (tree.roots[tree.roots != tree.ABSENT], onward):
        check_range(links, "tree's nodes", -(2**31), len(nodes))
    source, side = np.nonzero(onward >= 0)
    require(not has_cycle(source, onward[source, side], len(nodes)), "its tree has a cycle")
