"""Lattices for other toolkits: Kaldi text, HTK SLF, OpenFst and Graphviz."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from itertools import islice, repeat
from operator import add

import numpy as np

from wfst_asr.acoustic.units import SILENCE
from wfst_asr.io.dot import digraph, quote
from wfst_asr.lattice.confidence import arc_posteriors
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Weights
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best_paths

EPSILON = "<eps>"
_SLF_ESCAPES = str.maketrans({c: f"\\{c}" for c in "\\\"'"})


def _state_frames(lattice: Lattice) -> np.ndarray:
    """When each state is reached: as the words that leave it start."""
    frames, (starts, ends) = np.zeros(lattice.num_states, np.int64), lattice.times()
    np.maximum.at(frames, lattice.source, starts * (lattice.source > 0))
    np.maximum.at(frames, lattice.target, ends)
    while (frames[lattice.source] > frames[lattice.target]).any():
        np.maximum.at(frames, lattice.target, frames[lattice.source])
    frames[-1] = max(frames[-1], lattice.num_frames)
    return frames


def to_kaldi(
    id: str, lattice: Lattice, word_ids: Mapping[str, int], phone_ids: Mapping[str, int]
) -> str:
    """One entry of a text archive of compact lattices.

    Where Kaldi has a transition id for each frame, this has a phone id, so times carry over.
    """
    numbers = [0, *(word_ids[word] for word in lattice.words[1:])]
    columns = (lattice.source, lattice.target, np.array(numbers)[lattice.word])
    costs = (lattice.weighted(lattice.weights), lattice.acoustic_cost)
    frames = _alignments(lattice, lambda phone, length: f"{phone_ids[phone]}_" * length)
    rows = zip(*(column.tolist() for column in (*columns, *costs)), frames, strict=True)
    lines = [
        f"{id} ",
        *(f"{s}\t{t}\t{w}\t{g:.4f},{a:.4f},{own[:-1]}" for s, t, w, g, a, own in rows),
    ]
    return "\n".join(lines) + f"\n{lattice.num_states - 1}\t0,0,\n\n"


def to_slf(id: str, lattice: Lattice, weights: Weights) -> str:
    """HTK's standard lattice format, with words on the links and scores as natural logs.

    HTK wants all links into a node to carry one word. Where several words end at a state, each
    gets a node of its own, from which a link without a word leads there.
    """
    states, graph = lattice.num_states, lattice.weighted(weights)
    arrivals = np.column_stack([lattice.target, lattice.word])
    pairs, pair = np.unique(arrivals, axis=0, return_inverse=True)
    ends, pair = pairs[:, 0], pair.ravel()
    is_shared = np.bincount(ends)[ends] > 1
    # Nodes are numbered in order of time, a state's own after those that lead to it.
    node = np.arange(states) + np.cumsum(np.bincount(ends, is_shared, states)).astype(int)
    arrival = np.where(is_shared, ends + np.cumsum(is_shared) - 1, node[ends])
    times = np.repeat(_state_frames(lattice), np.diff(node, prepend=-1)) / FRAMES_PER_SECOND
    words = ["!NULL", *(word.translate(_SLF_ESCAPES) for word in lattice.words[1:])]
    columns = (
        node[lattice.source],
        arrival[pair],
        lattice.word,
        0 - lattice.acoustic_cost,
        0 - graph,
    )
    divisions = _alignments(
        lattice, lambda phone, n: f"{phone.translate(_SLF_ESCAPES)},{n / FRAMES_PER_SECOND:.2f}:"
    )
    rows = zip(*(column.tolist() for column in columns), divisions, strict=True)
    links = [
        f"S={s} E={t} W={words[w]} a={a:.4f} l={g:.4f}{own and ' d=:'}{own}"
        for s, t, w, a, g, own in rows
    ]
    joins = zip(arrival[is_shared].tolist(), node[ends[is_shared]].tolist(), strict=True)
    links += (f"S={source} E={target} W=!NULL a=0 l=0" for source, target in joins)
    lines = [
        "VERSION=1.0",
        f"UTTERANCE={id.translate(_SLF_ESCAPES)}",
        f"lmscale={weights.lm_weight:g}",
        f"wdpenalty={0 - weights.insertion_penalty * weights.lm_weight:g}",
        f"N={len(times)} L={len(links)}",
        *(f"I={number} t={time:.2f}" for number, time in enumerate(times.tolist())),
        *(f"J={number} {link}" for number, link in enumerate(links)),
    ]
    return "\n".join(lines) + "\n"


def to_openfst(lattice: Lattice, weights: Weights) -> bytes:
    """A tropical word acceptor with its symbol table, whose weights are the total costs."""
    import pywrapfst

    from wfst_asr.graph.arrays import FstArrays, to_fst

    symbols = pywrapfst.SymbolTable("words")
    labels = np.array([symbols.add_symbol(word) for word in (EPSILON, *lattice.words[1:])])
    final = np.append(np.full(lattice.num_states - 1, np.inf), 0)
    word, costs = labels[lattice.word], lattice.totals(weights)
    fst = to_fst(FstArrays(0, final, lattice.source, lattice.target, word, word, costs))
    return fst.set_input_symbols(symbols).set_output_symbols(symbols).write_to_string()


def to_dot(lattice: Lattice, weights: Weights, paths: int) -> str:
    """The arcs of the best `paths`, with the very best in bold.

    States show their time, and arcs their word and their posterior in the whole lattice.
    """
    posteriors = arc_posteriors(lattice, weights)
    chosen = list(islice(best_paths(lattice, weights), paths))
    arcs = sorted({arc for path in chosen for arc in path})
    times, final = _state_frames(lattice) / FRAMES_PER_SECOND, lattice.num_states - 1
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


def _alignments(lattice: Lattice, spell: Callable[[str, int], str]) -> Iterator[str]:
    """Each arc's phones, padded with silence to span the time between its states.

    `spell` writes a phone that lasts for so many frames.
    """
    spelled = cache(lambda phone, length: spell(phone, length) if length > 0 else "")
    phone, start, end = lattice.segments.T

    def silences(lengths: np.ndarray) -> Iterator[str]:
        return map(spelled, repeat(SILENCE), lengths.tolist())

    own = list(
        map(spelled, map(lattice.phones.__getitem__, phone.tolist()), (end - start).tolist())
    )
    with_pause = list(map(add, own, silences(start[1:] - end[:-1])))
    spans = zip(lattice.first_segment.tolist(), lattice.end_segment.tolist(), strict=True)
    words = ("".join(with_pause[a : b - 1]) + own[b - 1] if a < b else "" for a, b in spans)
    frames, (starts, ends) = _state_frames(lattice), lattice.times()
    before = np.maximum(starts - frames[lattice.source], 0)
    after = frames[lattice.target] - np.where(ends > 0, ends, frames[lattice.source])
    return map("".join, zip(silences(before), words, silences(after), strict=True))
