"""Decoding graphs and OpenFst files in a few rows of text, and as drawings."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pywrapfst
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from wfst_asr.formats.kaldi.graph import read_fst
from wfst_asr.graph.arrays import FstArrays
from wfst_asr.graph.export import EMISSIONS_FILE, WORDS_FILE, emission_arrays
from wfst_asr.graph.flat import Graph
from wfst_asr.graph.origin import Origin
from wfst_asr.graph.restrict import spelling, with_only
from wfst_asr.graph.stages import stochasticity
from wfst_asr.io.dot import digraph, quote
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.problems import examples
from wfst_asr.io.text import read_lines
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lexicon.segment import Segmenter
from wfst_asr.tools.describe import Findings, Rows

MAX_DRAWN_ARCS = 500
"""Graphviz takes minutes over larger graphs, and nobody could read the result."""

Naming = Callable[[int], str]


def describe_fst(fst: FstArrays) -> Rows:
    return {
        "states": f"{len(fst.final):,}, of which {np.isfinite(fst.final).sum():,} are final",
        "arcs": f"{len(fst.cost):,}, of which {(fst.ilabel == 0).sum():,} read nothing",
        "stochasticity": "{:z.3f} to {:z.3f}".format(*stochasticity(fst)),
    }


def describe_graph(graph: Graph) -> Rows:
    origin, own = graph.origin, "the model's own"
    rows = describe_fst(emission_arrays(graph)) | {
        "words": f"{np.count_nonzero(np.unique(graph.network.word)):,}",
        "phones": str(len(graph.phones)),
        "fingerprint": graph.fingerprint or "none",
        "size": f"{sum(array.nbytes for array in graph.network) / 1e6:.1f} MB",
    }
    if not origin.kind:
        return rows | {"built from": "not recorded"}
    rows["lexicon"] = origin.lexicon_name or own
    rows["grammar" if origin.is_grammar else "LM"] = origin.g_name or own
    dropped = "words that wait for a slot" if origin.is_grammar else "words without phones"
    for name, words in (("added words", origin.added_words), (dropped, origin.dropped_words)):
        rows |= {name: f"{len(words):,}: {examples(words)}"} if words else {}
    return rows | ({"depth": str(origin.depth)} if origin.grammar else {})


def inspect_fst(path: Path) -> Findings:
    """Its own symbols name its labels, or else those of a graph's folder."""
    arrays, _ = read_fst(path)  # which refuses what would take OpenFst's reader down
    try:
        fst = pywrapfst.Fst.read(str(path))
    except pywrapfst.FstIOError as error:
        raise InputError("is damaged or cut off", path) from error
    rows, names = describe_fst(arrays), []
    for side, own, file, labels in (
        ("reads", fst.input_symbols(), EMISSIONS_FILE, arrays.ilabel),
        ("writes", fst.output_symbols(), WORDS_FILE, arrays.olabel),
    ):
        table = dict(own) if own is not None else _symbols(path.with_name(file))
        names.append(lambda label, table=table: table.get(label, str(label)))
        used = [names[-1](label) for label in np.unique(labels).tolist() if label]
        rows[side] = f"{len(used):,} symbols: {examples(used)}"
    return rows, lambda: draw_fst(arrays, *names)


def inspect_word(graph: Graph, word: str, lexicon: Lexicon | None) -> Findings:
    """Whether the graph can give `word`, or what lacks it. `lexicon` is the graph's, if known."""
    origin, known = graph.origin, Lexicon(dict.fromkeys(graph.words[1:], ()))
    words = Segmenter(known).split(word)
    require(words, "--word is empty")
    sentence = None
    if all(part in known for part in words):
        sentence = _sentence_with(graph, [graph.words.index(part) for part in words])
    if sentence and (len(words) == 1 or origin.is_grammar or " " in word.strip()):
        answer = "yes" if len(words) == 1 else f"yes, as the words {' '.join(words)}"
        rows = {"word": word, "can be recognised": answer}
    else:
        rows = {"word": word, "can be recognised": _why_not(origin, word, words, lexicon)}
        rows |= {"can be spelled": f"by the words {' '.join(words)}"} if sentence else {}
    if lexicon is not None and (variants := lexicon.entries.get(word)):
        rows["pronunciations"] = ", ".join(" ".join(variant.phones) for variant in variants)
    if sentence:
        rows["a sentence with it"] = " ".join(graph.words[label] for label in sentence)

    def drawing() -> str:
        small = sentence and with_only(graph, sentence)
        arcs = [(place, place + 1, label) for place, label in enumerate(sentence or ())]
        if not (small and (part := spelling(small, arcs, len(arcs)))):
            raise InputError(f"no sentence of the graph has {word}, so there is nothing to draw")
        return draw_graph(part)

    return rows, drawing


def draw_graph(graph: Graph) -> str:
    """Arcs show their phone and emission id, their word if any, and their cost."""

    def heard(label: int) -> str:
        return f"{graph.phones[graph.labels.phone[label]]} e{graph.labels.emission[label]}"

    return draw_fst(graph.to_arrays(), heard, graph.words.__getitem__)


def draw_fst(fst: FstArrays, inputs: Naming, outputs: Naming) -> str:
    size = f"the graph has {len(fst.cost):,} arcs; at most {MAX_DRAWN_ARCS} can be drawn"
    require(len(fst.cost) <= MAX_DRAWN_ARCS, f"{size}. --word draws one word of a graph's folder")
    lines = [f"{fst.start} [style=bold];"]
    lines += [f"{state} [peripheries=2];" for state in np.flatnonzero(np.isfinite(fst.final))]
    for source, target, ilabel, olabel, cost in zip(*(c.tolist() for c in fst[2:]), strict=True):
        text = inputs(ilabel) if ilabel else "ε"
        text += f" : {outputs(olabel)}" if olabel and outputs(olabel) != text else ""
        lines.append(f"{source} -> {target} [label={quote(text, f'{cost:z.2f}')}];")
    return digraph(lines)


def _why_not(origin: Origin, word: str, parts: list[str], lexicon: Lexicon | None) -> str:
    if not origin.kind:
        return "no: the lexicon or G lacks it"
    if origin.is_grammar:
        if {word, *parts} & set(origin.dropped_words):
            return "only in sentences with an open slot, once that is filled"
        return "no: the grammar lacks it"
    if word in origin.dropped_words:
        return "no: the lexicon lacks it"
    is_listed = lexicon is None or word in lexicon
    return "no: the LM lacks it" if is_listed else "no: the lexicon and the LM lack it"


def _symbols(path: Path) -> Mapping[int, str]:
    rows = (line.split() for _, line in read_lines(path)) if path.is_file() else ()
    return {int(row[1]): row[0] for row in rows if len(row) == 2 and row[1].isdecimal()}


def _sentence_with(graph: Graph, words: Sequence[int]) -> list[int] | None:
    """A short sentence of the graph in which `words` follow each other."""
    arcs = [(place, place + 1, label) for place, label in enumerate(words)]
    if (small := with_only(graph, words)) and spelling(small, arcs, len(words)):
        return list(words)
    # Any words may come before and after.
    others = [(end, end, label) for end in (0, len(words)) for label in range(1, len(graph.words))]
    if not (part := spelling(graph, arcs + others, len(words))):
        return None
    fst = part.to_arrays()
    links = csr_array((np.ones(len(fst.cost)), (fst.source, fst.target)), (len(fst.final),) * 2)
    order, before = breadth_first_order(links, 0)
    state, sentence = order[np.isfinite(fst.final[order])][0], []
    while state:
        sentence.append(int(fst.olabel[(fst.source == before[state]) & (fst.target == state)][0]))
        state = before[state]
    return [label for label in reversed(sentence) if label]
