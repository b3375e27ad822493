"""G, the word-level FST: from an n-gram model, or from any acceptor over words.

Both kinds are deterministic on their input and have no input epsilons, which is what makes
L∘G determinisable.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pynini

from wfst_asr.graph.arrays import FstArrays, to_arrays, to_fst
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.problems import examples
from wfst_asr.lm.ngram import END, ROOT, START, NgramModel, is_possible

_SPARE_STATES, _SPARE_WORK = 2000, 1_000_000

_Subset = tuple[tuple[int, float], ...]
"""States, each with the part of its cost that no arc has charged yet."""


def ngram_fst(lm: NgramModel, word_ids: Mapping[str, int], backoff_label: int) -> pynini.Fst:
    """One state per history that has continuations. Words outside `word_ids` are left out."""
    labels = np.array([word_ids.get(symbol, 0) for symbol in lm.symbols], np.int32)
    labels[[START, END]] = 0
    ngrams = _usable_ngrams(lm, labels)
    is_state = np.zeros(len(lm.keys), bool)
    is_state[lm.parent[ngrams]] = True
    is_state[ROOT] = True
    state, toll = _nearest_states(lm, is_state)
    start = lm.start_state
    if toll[start] != 0:  # There is no arc into the start state that could carry the toll.
        is_state[start] = True
        state, toll = _nearest_states(lm, is_state)

    ends, words = ngrams[lm.last_word[ngrams] == END], ngrams[lm.last_word[ngrams] != END]
    final = np.full(is_state.sum(), np.inf, np.float32)
    final[state[lm.parent[ends]]] = lm.costs[ends]
    histories = np.flatnonzero(is_state)[1:]
    shorter = lm.suffix[histories]
    label = labels[lm.last_word[words]]
    columns = (
        np.append(state[lm.parent[words]], state[histories]),
        np.append(state[words], state[shorter]),
        np.append(label, np.full(len(histories), backoff_label)),
        np.append(label, np.zeros(len(histories), np.int32)),
        np.append(lm.costs[words] + toll[words], lm.backoffs[histories] + toll[shorter]),
    )
    possible = is_possible(columns[-1])
    fst = to_fst(FstArrays(int(state[start]), final, *(column[possible] for column in columns)))
    return fst.connect().arcsort("ilabel")


def _usable_ngrams(lm: NgramModel, labels: np.ndarray) -> np.ndarray:
    """The n-grams that can occur, given which words have labels."""
    usable = (labels[lm.last_word] != 0) | (lm.last_word == END)
    usable[[ROOT, lm.start_state]] = True
    for order in range(2, lm.order + 1):
        usable[lm.nodes(order)] &= usable[lm.parent[lm.nodes(order)]]
    usable[[ROOT, lm.start_state]] = False
    return np.flatnonzero(usable & is_possible(lm.costs))


def _nearest_states(lm: NgramModel, is_state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each n-gram, the first FST state on its back-off path, and the cost of getting there."""
    state = np.cumsum(is_state) - 1
    toll = np.zeros(len(state), np.float32)
    for order in range(1, lm.order + 1):
        nodes = lm.bounds[order] + np.flatnonzero(~is_state[lm.nodes(order)])
        state[nodes] = state[lm.suffix[nodes]]
        toll[nodes] = lm.backoffs[nodes] + toll[lm.suffix[nodes]]
    return state, toll


def acceptor_words(acceptor: pynini.Fst) -> list[str]:
    """The words on the acceptor's paths, sorted."""
    return sorted(_words_by_label(acceptor, to_arrays(_trimmed(acceptor))).values())


def without_words(acceptor: pynini.Fst, words: Collection[str]) -> pynini.Fst:
    """The sentences that have none of `words`."""
    if not words:
        return acceptor
    arcs, table = to_arrays(acceptor), acceptor.input_symbols()
    kept = ~np.isin(arcs.ilabel, [table.find(word) for word in words])
    fst = to_fst(FstArrays(arcs.start, arcs.final, *(column[kept] for column in arcs[2:])))
    return fst.connect().set_input_symbols(table)


def acceptor_fst(
    acceptor: pynini.Fst, word_ids: Mapping[str, int], backoff_label: int
) -> pynini.Fst:
    """G for a word acceptor. Each word string keeps the cost of its best path."""
    arcs = to_arrays(_trimmed(acceptor))
    words = _words_by_label(acceptor, arcs)
    if missing := sorted(set(words.values()) - set(word_ids)):
        raise InputError(f"the lexicon lacks words of the grammar: {examples(missing, 20)}")
    _refuse_negative_epsilon_cycles(arcs)
    old, inverse = np.unique(arcs.ilabel, return_inverse=True)
    labels = np.array([word_ids[words[i]] if i else 0 for i in old.tolist()], np.int32)[inverse]
    columns = (arcs.source, arcs.target, labels, labels, arcs.cost)
    fst = to_fst(FstArrays(arcs.start, arcs.final, *(c[arcs.cost < np.inf] for c in columns)))
    require(fst.rmepsilon().num_states() > 0, "the grammar accepts no sentence")
    arcs = to_arrays(_minimised(to_fst(_determinised_if_small(to_arrays(fst)))))
    return to_fst(_separate_rivals(arcs, backoff_label)).arcsort("ilabel")


def _trimmed(acceptor: pynini.Fst) -> pynini.Fst:
    standard = acceptor.arc_type() == "standard"
    fst = (acceptor.copy() if standard else pynini.arcmap(acceptor, map_type="to_std")).connect()
    require(fst.num_states() > 0, "the grammar accepts no sentence")
    return fst


def _words_by_label(acceptor: pynini.Fst, arcs: FstArrays) -> dict[int, str]:
    require((arcs.ilabel == arcs.olabel).all(), "the grammar must be an acceptor, not a transducer")
    table = acceptor.input_symbols() or acceptor.output_symbols()
    require(table is not None, "the acceptor needs a symbol table that names its words")
    words = {label: table.find(label) for label in np.unique(arcs.ilabel).tolist() if label}
    if unnamed := [label for label, word in words.items() if not word]:
        raise InputError(f"label {unnamed[0]} of the acceptor is not in its symbol table")
    return words


def _refuse_negative_epsilon_cycles(arcs: FstArrays) -> None:
    """Bellman-Ford. With such a cycle no path is best, and epsilon removal would never end."""
    empty = arcs.ilabel == 0
    source, target, cost = arcs.source[empty], arcs.target[empty], arcs.cost[empty]
    best = np.zeros(len(arcs.final))
    for _ in range(len(cost) + 1):
        reached = best[source] + cost
        if not (reached < best[target] - 1e-7).any():
            return
        np.minimum.at(best, target, reached)
    raise InputError("the grammar has a cycle of negative cost that reads no word")


def _determinised_if_small(fst: FstArrays) -> FstArrays:
    """The weighted subset construction, or `fst` itself where that grows too large.

    An ambiguous acceptor may have a huge deterministic equivalent, or none. OpenFst can limit
    the number of states, but not the work spent on each.
    """
    leaving: list[list[tuple[int, int, float]]] = [[] for _ in fst.final]
    columns = (fst.source, fst.ilabel, fst.target, fst.cost)
    for source, label, target, cost in zip(*(column.tolist() for column in columns), strict=True):
        leaving[source].append((label, target, cost))
    subsets: list[_Subset] = [((fst.start, 0.0),)]
    number, arcs, work = {subsets[0]: 0}, [], 0
    for source, subset in enumerate(subsets):  # The list grows as we go.
        work += sum(len(leaving[state]) for state, _ in subset)
        if work > len(fst.cost) + _SPARE_WORK or len(subsets) > 2 * len(leaving) + _SPARE_STATES:
            return fst
        for label, cost, following in _successors(subset, leaving):
            if number.setdefault(following, len(subsets)) == len(subsets):
                subsets.append(following)
            arcs.append((source, number[following], label, cost))
    final = [min(fst.final[state] + owed for state, owed in subset) for subset in subsets]
    table = np.array(arcs).reshape(-1, 4).T
    sources, targets, labels = table[:3].astype(np.int32)
    return FstArrays(0, np.array(final), sources, targets, labels, labels, table[3])


def _successors(
    subset: _Subset, leaving: list[list[tuple[int, int, float]]]
) -> Iterator[tuple[int, float, _Subset]]:
    """Each label that leaves `subset`, with its least cost and the subset that it leads to."""
    by_label: dict[int, dict[int, float]] = defaultdict(dict)
    for state, owed in subset:
        for label, target, cost in leaving[state]:
            by_label[label][target] = min(owed + cost, by_label[label].get(target, np.inf))
    for label, costs in by_label.items():
        least = min(costs.values())
        yield label, least, tuple(sorted((s, round(c - least, 6)) for s, c in costs.items()))


def _minimised(fst: pynini.Fst) -> pynini.Fst:
    mapper = pynini.EncodeMapper(fst.arc_type(), encode_labels=True, encode_weights=True)
    return fst.encode(mapper).minimize(allow_nondet=True).decode(mapper)


def _separate_rivals(arcs: FstArrays, backoff_label: int) -> FstArrays:
    """Make a state's arcs for the same word differ: the n-th comes after n back-off arcs."""
    order = np.lexsort((arcs.ilabel, arcs.source))
    source, target, label, _, cost = (column[order] for column in arcs[2:])
    index = np.arange(len(order))
    is_first = (np.diff(source, prepend=-1) != 0) | (np.diff(label, prepend=-1) != 0)
    rank = index - np.maximum.accumulate(np.where(is_first, index, 0))
    # Each state becomes a chain of copies, one for each rank.
    copies = np.ones(len(arcs.final), np.int64)
    np.maximum.at(copies, source, rank + 1)
    head = np.cumsum(copies) - copies
    final = np.full(copies.sum(), np.inf, np.float32)
    final[head] = arcs.final
    links = np.setdiff1d(np.arange(len(final)), head)
    return FstArrays(
        int(head[arcs.start]),
        final,
        np.append(head[source] + rank, links - 1),
        np.append(head[target], links),
        np.append(label, np.full(len(links), backoff_label)),
        np.append(label, np.zeros(len(links), np.int32)),
        np.append(cost, np.zeros(len(links))),
    )
