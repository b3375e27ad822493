"""A recurrent language model as an automaton for the lattice walk.

Its states are the nodes of a tree of character strings. The network reads a history once, and only
when something is priced after it. All that happens between two steps of the network is one call of
compiled code, so other threads are not held up.
"""

import numpy as np

from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lm.lstm import BOUNDARY, LstmLm
from wfst_asr.runtime.jit import vector_kernel

# The columns of the tree. Node 0 is before the sentence, and also stands for no node.
_PARENT, _CHARACTER, _CHILD, _SIBLING, _ROW = range(5)
_NODES, _ROWS = range(2)  # how many of each there are. Row 0 is the network's state before reading.


class Histories:
    """It has room for a walk that takes each arc once."""

    start = 1

    def __init__(self, lm: LstmLm, lattice: Lattice):
        used = np.flatnonzero(np.bincount(lattice.word))
        texts = [lattice.words[word] if word else "" for word in used.tolist()]
        self._lm, self._text = lm, np.array(lm.alphabet.ids(c for t in texts for c in (*t, "")))
        self._spans = np.zeros((used[-1] + 1, 2), np.int64)
        ends = np.cumsum([len(text) + 1 for text in texts])
        self._spans[used, 0], self._spans[used, 1] = np.append(0, ends[:-1]), ends - 1
        size = 2 + lattice.num_arcs + int(np.diff(self._spans)[lattice.word].sum())
        self._tree, self._sizes = np.zeros((size, 5), np.int64), np.array([2, 1])
        self._tree[self.start, _CHARACTER] = BOUNDARY
        # By row: the hidden state, the cell and the outlook. Few of the rows are ever touched.
        self._memory = np.empty((size, 2 * lm.width + lm.embedding.shape[1]), np.float32)
        self._memory[0] = 0
        self._nothing = [np.zeros((0, 0), np.float32)] * 3

    def advance(
        self, states: np.ndarray, words: np.ndarray, ends: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        lm, spans, news = self._lm, self._spans[words], self._nothing
        spans[:, 1] += ends  # In the text, a boundary follows every word.
        costs, nodes, ids = np.zeros(len(words)), states.copy(), np.empty(len(words), np.int64)
        inputs = np.empty((2, len(words), lm.width), np.float32)
        own = (self._tree, self._sizes, self._memory, self._text, lm.embedding, lm.base_costs)
        while count := _go_on(*own, spans, nodes, costs, inputs, ids, *news):
            news = lm.step(inputs[0, :count], inputs[1, :count], ids[:count])
        return costs, nodes


@vector_kernel
def _go_on(
    tree: np.ndarray,
    sizes: np.ndarray,
    memory: np.ndarray,
    text: np.ndarray,
    embedding: np.ndarray,
    base_costs: np.ndarray,
    spans: np.ndarray,
    nodes: np.ndarray,
    costs: np.ndarray,
    inputs: np.ndarray,
    ids: np.ndarray,
    hidden: np.ndarray,
    cell: np.ndarray,
    outlook: np.ndarray,
) -> int:
    """Keep what the network has just read, and go along each span of `text` as far as that allows.

    Returns how many histories it must read next, and leaves their `inputs` and `ids`.
    """
    width, read = inputs.shape[2], sizes[_ROWS]
    for i in range(len(hidden)):
        kept = memory[read - len(hidden) + i]
        for j in range(width):
            kept[j], kept[width + j] = hidden[i, j], cell[i, j]
        for j in range(outlook.shape[1]):
            kept[2 * width + j] = outlook[i, j]
    for i in range(len(nodes)):
        while spans[i, 0] < spans[i, 1] and 0 < tree[nodes[i], _ROW] < read:
            node, character = nodes[i], text[spans[i, 0]]
            ahead, own = memory[tree[node, _ROW], 2 * width :], embedding[character]
            score = np.float32(0)
            for j in range(len(own)):
                score += ahead[j] * own[j]
            child = tree[node, _CHILD]
            while child and tree[child, _CHARACTER] != character:
                child = tree[child, _SIBLING]
            if not child:
                child, sizes[_NODES] = sizes[_NODES], sizes[_NODES] + 1
                tree[child, _PARENT], tree[child, _CHARACTER] = node, character
                tree[child, _SIBLING], tree[node, _CHILD] = tree[node, _CHILD], child
            costs[i] += base_costs[character] - score
            nodes[i], spans[i, 0] = child, spans[i, 0] + 1
        if spans[i, 0] < spans[i, 1] and not tree[nodes[i], _ROW]:
            node, place = nodes[i], sizes[_ROWS] - read
            before = memory[tree[tree[node, _PARENT], _ROW]]
            for j in range(width):
                inputs[0, place, j], inputs[1, place, j] = before[j], before[width + j]
            ids[place], tree[node, _ROW] = tree[node, _CHARACTER], sizes[_ROWS]
            sizes[_ROWS] += 1
    return sizes[_ROWS] - read
