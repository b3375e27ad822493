"""The search for chains of phones, against sums over every path."""

from collections import defaultdict
from math import exp

import numpy as np
import pytest

from tests import toy
from wfst_asr.graph import spotting
from wfst_asr.graph.spotting import phone_bigram, spotting_graph
from wfst_asr.search.phrases.spotting import ChainSearch

WORDS = [[1], [1, 2], [3, 1], [2, 3, 3]]
CHAINS = [[[1, 2]], [[3], [1]], [[2]]]
PAUSE_COST = 0.5


def paths(units, scores):
    """Every path through the loop: its (phone, first step) pairs, last state and probability."""
    bigram = phone_bigram(WORDS, 4)

    def arcs(phones, state, row):
        left, centre = phones[-2][0] if len(phones) > 1 else 0, phones[-1][0]
        emissions = units.tying.emissions(*np.array([[left], [centre], [0]]))[0]
        for arc in units.topologies[centre].arcs:
            if arc.source == state:
                yield (phones, arc.target), exp(row[emissions[arc.slot]] - arc.cost)

    now = {((), 0): 1.0}
    for step, row in enumerate(scores):
        after = defaultdict(float)
        for (phones, state), chance in now.items():
            last = phones[-1][0] if phones else 0
            leaving = chance * (exp(-units.topologies[last].final[state]) if phones else 1)
            ways = [(phones, state, chance)] if phones else []
            ways += [((*phones, (p, step)), 0, leaving * bigram[last, p]) for p in range(4)]
            for own, source, so_far in ways:
                for key, factor in arcs(own, source, row) if so_far else ():
                    after[key] += so_far * factor
        yield (now := after)


def matches(chain, phones, end):
    """The first step and the weight of each way in which `phones` end with the chain."""
    names, starts = [phone for phone, _ in phones], [start for _, start in phones] + [end]
    plain = [phone for syllable in chain for phone in syllable]
    if names[-len(plain) :] == plain:
        yield starts[-len(plain) - 1], 1.0
    if len(chain) == 2 and names[-3:] == [plain[0], 0, plain[1]]:
        yield starts[-4], exp(-PAUSE_COST * (starts[-2] - starts[-3]))


@pytest.mark.parametrize("context", ["mono", "left"])
def test_posteriors_and_starts_are_those_of_all_paths(context):
    rng = np.random.default_rng(1)
    model = toy.model(rng, context)
    units, scores = model.units, toy.scores(rng, model, 5) / 2
    by_step = list(paths(units, scores))
    live, later = defaultdict(lambda: np.zeros(2)), defaultdict(float)
    for end, now in enumerate(by_step, 1):
        total = sum(now.values())
        for (phones, state), chance in now.items():
            leaving = chance / total * exp(-units.topologies[phones[-1][0]].final[state])
            for index, chain in enumerate(CHAINS):
                for start, weight in matches(chain, phones, end) if leaving else ():
                    live[index, end] += leaving * weight * np.array([1, start])
    for (phones, _), chance in now.items():
        for count, (_, end) in enumerate(phones[1:], 1):
            for index, chain in enumerate(CHAINS):
                for _, weight in matches(chain, phones[:count], end):
                    later[index, end] += weight * chance / total

    graph, floors = spotting_graph(units, WORDS, CHAINS, PAUSE_COST), np.full(3, 1e-12)
    search = ChainSearch(graph, floors, 1.0)
    found = search.advance(scores[:2]) + search.advance(scores[:0]) + search.advance(scores[2:])
    assert {(e.chain, e.end) for e in found} == set(live)
    for chain, start, end, posterior in found:
        assert [posterior, posterior * start] == pytest.approx(live[chain, end], 1e-3, 1e-9)
    found = ChainSearch(graph, floors, 1.0).advance(scores, hindsight=True)
    assert {(e.chain, e.end): e.posterior for e in found if e.end < 5} == pytest.approx(later, 1e-3)


@pytest.mark.parametrize("context", list(toy.CONTEXTS))
@pytest.mark.parametrize("most_in_bigram", [300, 2])
def test_the_phones_that_were_said_beat_others(context, most_in_bigram, monkeypatch):
    monkeypatch.setattr(spotting, "_MOST_IN_BIGRAM", most_in_bigram)
    model = toy.model(np.random.default_rng(2), context)
    said = np.array([0, 0, 3, 1, 2, 0, 0])
    rows = model.units.tying.emissions(said[:-2], said[1:-1], said[2:])
    path = np.where(said[1:-1, None] == 0, rows[:, :1], rows)[:, [0, 1, 1]].ravel()
    scores = np.full((len(path), model.scorer.num_emissions), -6, np.float32)
    scores[np.arange(len(path)), path] = 0
    graph = spotting_graph(model.units, WORDS, [[[3, 1], [2]], [[2, 1], [3]]], PAUSE_COST)
    found = ChainSearch(graph, np.full(2, 0.05), 1.0).advance(scores, hindsight=True)
    assert [(e.chain, round(e.start), e.end) for e in found] == [(0, 3, 12)]
