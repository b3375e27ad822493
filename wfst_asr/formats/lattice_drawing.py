"""A lattice as a Graphviz drawing."""

from itertools import islice

import numpy as np

from wfst_asr.formats.lattice_writers import state_frames
from wfst_asr.io.dot import digraph, quote
from wfst_asr.lattice.confidence import arc_posteriors
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best_paths


def to_dot(lattice: Lattice, weights: Weights, paths: int) -> str:
    """The arcs of the best `paths`, with the very best in bold.

    States show their time, and arcs their word and their posterior in the whole lattice.
    """
    posteriors = arc_posteriors(lattice, weights)
    chosen = list(islice(best_paths(lattice, weights), paths))
    arcs = sorted({arc for path in chosen for arc in path})
    times, final = state_frames(lattice) / FRAMES_PER_SECOND, lattice.num_states - 1
    lines = [
        f'{state} [label="{times[state]:.2f}", peripheries={1 + (state == final)}];'
        for state in np.union1d(lattice.source[arcs], lattice.target[arcs]).tolist()
    ]
    for arc in arcs:
        word = lattice.words[lattice.word[arc]] if lattice.word[arc] else "ε"
        label = quote(word, f"{posteriors[arc]:.2g}")
        style = "penwidth=3, weight=10" if arc in chosen[0] else "color=gray50"
        lines.append(f"{lattice.source[arc]} -> {lattice.target[arc]} [label={label}, {style}];")
    return digraph(lines)
