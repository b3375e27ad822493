"""A toy language with random units, whose "features" are the scores themselves."""

import math
from itertools import pairwise

import numpy as np

from wfst_asr.acoustic.dnn import DnnScorer, Shape
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.scorer import GivenScores
from wfst_asr.acoustic.topology import Arc, Topology, first_and_rest, left_to_right
from wfst_asr.acoustic.tree import CENTRE, LEFT, PLACE, RIGHT, Tree
from wfst_asr.acoustic.units import Units
from wfst_asr.features.config import FeatureConfig
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.lstm import BOUNDARY, Alphabet, LstmLm

# Homophones, a prefix of another word, a word of one phone, and weighted variants.
LEXICON = Lexicon.from_text("x 1 a\ny 1 a b\nz 1 a b\nw 0.8 c a\nw 0.2 b c c\n")
PHONES = ("SIL", "a", "b", "c")
CONTEXTS = {"mono": (CENTRE,), "left": (LEFT,), "right": (RIGHT,), "tri": (LEFT, RIGHT)}
CONTEXTS["places"] = (LEFT, PLACE)
# A cycle, two self-loops on one state, and two ways to end.
TANGLED = Topology(
    (Arc(0, 1, 0, 0.1), Arc(1, 1, 0, 1), Arc(1, 1, 1, 2), Arc(1, 2, 1, 0.7), Arc(2, 1, 0, 0.9)),
    (math.inf, 1.1, 0.4),
)


class Given(GivenScores):
    num_emissions = 0

    def __init__(self, num_emissions):
        self.num_emissions = num_emissions


def model(rng, context):
    """Every slot of every phone asks one random question about each position in `context`."""
    nodes, leaves = [], iter(range(-1, -999, -1))

    def grow(positions):
        if not positions:
            return next(leaves)
        question = rng.integers(1, 8) if positions[0] == PLACE else rng.integers(3)
        nodes.append((positions[0], question, grow(positions[1:]), grow(positions[1:])))
        return len(nodes) - 1

    roots = np.array([[grow(CONTEXTS[context]) for _ in range(2)] for _ in PHONES], np.int32)
    questions = np.array([[1, 0, 1, 0], [0, 1, 1, 0], [1, 1, 0, 0]], bool)
    tree = Tree(roots, np.array(nodes, np.int32), questions)
    topologies = (left_to_right(1), first_and_rest(), left_to_right(2), TANGLED)
    units = Units(PHONES, topologies, tree, transition_scale=1.0)
    return AcousticModel(FeatureConfig(), units, Given(tree.num_leaves))


def scores(rng, model, frames):
    return rng.normal(0, 2, (frames, model.scorer.num_emissions)).astype(np.float32)


def network(dim, seed=0):
    shape, rng = Shape(16, 4, ((-1, 1), (-2, 1), (-3, -2))), np.random.default_rng(seed)
    sizes = {"input.scale": dim, "input.shift": dim, "output.down": (4, 16)}
    sizes |= {"output.weight": (5, 4), "output.bias": 5}
    for layer in range(4):
        own = {"weight": (16, 8 if layer else 9 * dim), "down": (8, 16)}
        own |= dict.fromkeys(["bias", "scale", "shift"], 16)
        sizes |= {f"layers.{layer}.{name}": size for name, size in own.items()}
    return DnnScorer(shape, {name: rng.normal(0, 0.5, size) for name, size in sizes.items()})


def character_costs(lm, sentences):
    """For each sentence, an LSTM's cost of each character, and last that of its end."""
    ids = np.full((len(sentences), max(map(len, sentences)) + 2), BOUNDARY)
    for row, sentence in zip(ids, sentences, strict=True):
        row[1 : len(sentence) + 1] = lm.alphabet.ids(sentence)
    hidden = cell = np.zeros((len(ids), lm.width), np.float32)
    costs = []
    for read, following in pairwise(ids.T):
        hidden, cell, outlook = lm.step(hidden, cell, read)
        costs.append(lm.base_costs[following] - np.vecdot(outlook, lm.embedding[following]))
    return [
        row[: len(s) + 1].tolist() for row, s in zip(np.transpose(costs), sentences, strict=True)
    ]


def lstm(characters, seed=0):
    alphabet, rng = Alphabet(characters), np.random.default_rng(seed)
    sizes = {"embedding": (len(alphabet), 3), "bias": len(alphabet), "projection": (5, 3)}
    sizes |= {"input": (3, 20), "recurrent": (5, 20), "gate_bias": 20}
    return LstmLm(alphabet, {name: rng.normal(0, 1, size) for name, size in sizes.items()})
