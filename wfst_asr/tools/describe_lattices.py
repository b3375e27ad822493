"""Lattices and decode folders in a few rows of text."""

import math
from dataclasses import asdict
from pathlib import Path

import numpy as np

from wfst_asr.formats.lattice_writers import to_dot
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Weights
from wfst_asr.lattice.mbr import consensus
from wfst_asr.lattice.nbest import nbest
from wfst_asr.recognition.corpus.folder import DecodeFolder, ModelId
from wfst_asr.tools.describe import Findings, in_a_row
from wfst_asr.tools.exchange import Lattices

_LEAST_SHOWN = 0.01  # of a posterior


def inspect_lattice(path: Path, paths: int, lm_weight: float | None) -> Findings:
    lattices = Lattices.at(path, lm_weight)
    lattice = lattices.whole(lattices.folder.utterances[0].id)
    weights = lattice.weights
    _, backward = lattice.distances(np.zeros(lattice.num_arcs), add=True)
    digits = -backward[0] / math.log(10)
    rows = {
        "duration": f"{lattice.num_frames / FRAMES_PER_SECOND:.2f} s",
        "size": f"{lattice.num_states:,} states, {lattice.num_arcs:,} arcs",
        "paths": f"{10**digits:,.0f}" if digits < 9 else f"about 10^{digits:.0f}",
        "complete": "yes" if lattice.complete else "no: the search reached no final state",
        "weights": _weights(weights),
        "rescorers": ", ".join(lattice.costs) or "none",
    }
    for rank, entry in enumerate(nbest(lattice, weights, paths), 1):
        rows[f"best {rank}"] = f"{entry.total():.2f}  {' '.join(entry.tokens)}"
    words, errors, network = consensus(lattice, weights)
    rows["mbr"] = f"{' '.join(word.text for word in words)}  ({errors:.2f} expected errors)"
    shown = ([(unit, p) for unit, p in slot if p >= _LEAST_SHOWN] for slot in network)
    for number, slot in enumerate((own for own in shown if any(unit for unit, _ in own)), 1):
        rows[f"confusion {number}"] = "  ".join(f"{unit or 'ε'} {p:.2f}" for unit, p in slot)
    return rows, lambda: to_dot(lattice, weights, paths)


def inspect_folder(path: Path) -> Findings:
    folder = DecodeFolder.load(path)
    rows = {"utterances": f"{len(folder.utterances):,}", "model": _model(folder.model)}
    if search := folder.search:
        rows["graph"] = str(folder.graph or "the model's own")
        rows["search"] = in_a_row(asdict(search) | {"weights": ()})
        rows["search weights"] = _weights(search.weights)
    if folder.spans:
        pieces = sum(map(len, folder.spans.values()))
        rows["cut"] = f"{len(folder.spans):,} utterances, into {pieces:,} pieces"
    if folder.rescored and folder.weights:
        rows["rescored by"] = _model(folder.rescored_by) + f", with {folder.lm}" * bool(folder.lm)
        rows["weights"] = _weights(folder.weights)
    rows["text"] = "the fewest expected errors" if folder.mbr else "the best paths"
    return rows, None


def _model(model: ModelId | None) -> str:
    return model.name + f" ({model.digest})" * bool(model.digest) if model else "no model"


def _weights(weights: Weights) -> str:
    return in_a_row(asdict(weights))
