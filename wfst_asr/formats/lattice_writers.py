"""Lattices for other toolkits: Kaldi text, HTK SLF and OpenFst."""

from collections.abc import Iterator, Mapping

import numpy as np

from wfst_asr.acoustic.units import SILENCE
from wfst_asr.lattice.hypothesis import FRAMES_PER_SECOND, Phone, Weights
from wfst_asr.lattice.lattice import Lattice

EPSILON = "<eps>"
_SLF_ESCAPES = str.maketrans({c: f"\\{c}" for c in "\\\"'"})


def state_frames(lattice: Lattice) -> np.ndarray:
    """When each state is reached: as the words that leave it start."""
    frames = np.zeros(lattice.num_states, int)
    for arc in range(lattice.num_arcs):
        word, source, target = lattice.arc_word(arc), lattice.source[arc], lattice.target[arc]
        if source:
            frames[source] = max(frames[source], word.start)
        frames[target] = max(frames[target], frames[source], word.end)
    frames[-1] = max(frames[-1], lattice.num_frames)
    return frames


def to_kaldi(
    id: str, lattice: Lattice, word_ids: Mapping[str, int], phone_ids: Mapping[str, int]
) -> str:
    """One entry of a text archive of compact lattices.

    Where Kaldi has a transition id for each frame, this has a phone id, so times carry over.
    """
    lines = [f"{id} "]
    for arc, source, target, phones in _timed_arcs(lattice):
        word = word_ids[lattice.words[lattice.word[arc]]] if lattice.word[arc] else 0
        costs = f"{lattice.graph_cost[arc]:.4f},{lattice.acoustic_cost[arc]:.4f}"
        frames = "_".join(str(phone_ids[p.name]) for p in phones for _ in range(p.start, p.end))
        lines.append(f"{source}\t{target}\t{word}\t{costs},{frames}")
    return "\n".join(lines) + f"\n{lattice.num_states - 1}\t0,0,\n\n"


def to_slf(id: str, lattice: Lattice, weights: Weights) -> str:
    """HTK's standard lattice format, with words on the links and scores as natural logs."""
    lines = [
        "VERSION=1.0",
        f"UTTERANCE={id.translate(_SLF_ESCAPES)}",
        f"lmscale={weights.lm_weight:g}",
        f"wdpenalty={0 - weights.insertion_penalty * weights.lm_weight:g}",
        f"N={lattice.num_states} L={lattice.num_arcs}",
    ]
    times = state_frames(lattice) / FRAMES_PER_SECOND
    lines += (f"I={state} t={time:.2f}" for state, time in enumerate(times))
    for arc, source, target, phones in _timed_arcs(lattice):
        word = lattice.words[lattice.word[arc]] if lattice.word[arc] else "!NULL"
        scores = f"a={-lattice.acoustic_cost[arc]:.4f} l={-lattice.graph_cost[arc]:.4f}"
        division = "".join(f"{p.name},{(p.end - p.start) / FRAMES_PER_SECOND:.2f}:" for p in phones)
        link = f"J={arc} S={source} E={target} W={word} {scores}" + f" d=:{division}" * bool(phones)
        lines.append(link.translate(_SLF_ESCAPES))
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


def _timed_arcs(lattice: Lattice) -> Iterator[tuple[int, int, int, list[Phone]]]:
    """Each arc with its states, and its phones padded with silence to span the time between."""
    frames = state_frames(lattice).tolist()
    ends = zip(lattice.source.tolist(), lattice.target.tolist(), strict=True)
    for arc, (source, target) in enumerate(ends):
        phones, time = [], frames[source]
        for phone in (
            *lattice.arc_word(arc).phones,
            Phone(SILENCE, frames[target], frames[target]),
        ):
            phones += [Phone(SILENCE, time, phone.start), phone]
            time = phone.end
        yield arc, source, target, [phone for phone in phones if phone.end > phone.start]
