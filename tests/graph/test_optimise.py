import numpy as np
import pynini
import pytest

from wfst_asr.graph.arrays import FstArrays, to_arrays, to_fst
from wfst_asr.graph.optimise import determinise, minimise


def word_loop(rng):
    """Up to two words of a random prefix-free lexicon, some with two pronunciations alike."""
    spellings = {(*rng.integers(1, 4, rng.integers(1, 4)), 4 + n % 3) for n in range(14)}
    arcs, states = [], 3
    for word, spelling in [*enumerate(spellings, 1), *list(enumerate(spellings, 1))[:3]]:
        for loop in (0, 1):
            source = loop
            for place, label in enumerate(spelling):
                target = loop + 1 if place == len(spelling) - 1 else states
                arcs.append((source, target, label, 0 if place else word, rng.integers(4) / 2))
                source, states = target, states + 1
    final = np.full(states, np.inf)
    final[1:3] = 0.25
    *columns, costs = np.array(arcs).T
    return to_fst(FstArrays(0, final, *(c.astype(int) for c in columns), costs), "log").connect()


def relation(fst):
    paths, found = pynini.arcmap(fst, map_type="to_std").paths(), {}
    while not paths.done():
        key = tuple(paths.ilabels()), tuple(filter(None, paths.olabels()))
        found[key] = np.logaddexp(found.get(key, -np.inf), -float(paths.weight()))
        paths.next()
    return found


@pytest.mark.parametrize("seed", range(10))
def test_agrees_with_openfst(seed):
    fst = word_loop(np.random.default_rng(seed))
    ours = determinise(to_arrays(fst))
    assert len(set(zip(ours.source, ours.ilabel, strict=True))) == len(ours.source)
    assert len(ours.final) == pynini.determinize(fst, delta=1 / 1024).num_states()

    small = minimise(ours)
    assert relation(to_fst(small, "log")) == pytest.approx(relation(fst), abs=5e-3)
    mapper = pynini.EncodeMapper("log", encode_labels=True, encode_weights=True)
    theirs = to_fst(ours, "log").encode(mapper).minimize().decode(mapper)
    assert len(small.final) == theirs.num_states()


def test_states_with_one_future_merge():
    labels = np.array([1, 2, 3, 3], np.int32)
    source, target = np.array([[0, 0, 1, 2], [1, 2, 3, 4]], np.int32)
    final = np.array([np.inf] * 3 + [0, 0], np.float32)
    fork = FstArrays(0, final, source, target, labels, labels, np.zeros(4, np.float32))
    assert len(minimise(fork).final) == 3


def test_states_that_differ_only_far_ahead_stay_apart():
    chain = to_arrays(pynini.accep("a" * 100))
    assert len(minimise(chain).final) == 101
