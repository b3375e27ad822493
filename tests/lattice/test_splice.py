"""Joining the pieces of a long utterance, against an enumeration of every path."""

from dataclasses import replace
from itertools import product

import pytest

from tests.rescore.test_walk import every_path, random_lattice
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import nbest, path_of
from wfst_asr.lattice.splice import concatenated
from wfst_asr.recognition.corpus.lists import extended


def totals(lattice):
    lowest = {}
    for entry in map(lattice.hypothesis, every_path(lattice)):
        words = tuple(entry.tokens)
        lowest[words] = min(entry.total(), lowest.get(words, entry.total()))
    return lowest


@pytest.mark.parametrize("seed", range(3))
def test_a_joined_lattice_has_each_path_followed_by_each_other(seed, tmp_path):
    first, last = (random_lattice(seed + n) for n in (0, 9))
    first, last = (own.pruned(own.weights, 1.5) for own in (first, last))
    last = last.with_costs("own", last.word)
    concatenated([(0, first), (10, Lattice.empty()), (20, last)]).save(tmp_path / "a.lat")
    whole, expected = Lattice.load(tmp_path / "a.lat"), {}
    for (a, x), (b, y) in product(totals(first).items(), totals(last).items()):
        expected[a + b] = min(x + y, expected.get(a + b, x + y))
    assert totals(whole) == pytest.approx(expected)
    for words, total in expected.items():
        found = whole.hypothesis(path_of(whole, whole.weights, words))
        assert (tuple(found.tokens), found.total()) == (words, pytest.approx(total))
    assert path_of(whole, whole.weights, ["无"]) is None


def test_free_speech_keeps_its_place_among_joined_pieces():
    piece = replace(Lattice.empty(10), dictated=((2, 8),))
    assert concatenated([(5, piece), (20, piece)]).dictated == ((7, 13), (22, 28))


@pytest.mark.parametrize("size", [1, 7, 30])
def test_the_best_of_several_pieces_are_the_best_of_all_combinations(size):
    lists = [nbest(own, own.weights, size) for own in map(random_lattice, range(3))]
    entries = [(0.0, ())]
    for own in lists:
        entries = extended(entries, own, size)
    expected = sorted(sum(entry.total() for entry in parts) for parts in product(*lists))
    assert [total for total, _ in entries] == pytest.approx(expected[:size])
