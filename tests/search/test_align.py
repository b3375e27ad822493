import itertools
import math

import numpy as np
import pytest
from scipy.special import logsumexp

from tests import toy
from wfst_asr.search.alignment.forced import Aligner, AlignmentError


def phone_strings(words):
    for variants in itertools.product(*(toy.LEXICON.entries[word] for word in words)):
        for silences in itertools.product([(), ("SIL",)], repeat=len(words) + 1):
            pairs = zip(variants, silences[1:], strict=True)
            names = sum((variant.phones + silence for variant, silence in pairs), silences[0])
            probability = math.prod(v.probability for v in variants) / 2 ** len(silences)
            places = [3] * len(silences[0])
            for variant, silence in zip(variants, silences[1:], strict=True):
                inside = [0] * (len(variant.phones) - 2)
                places += ([1, *inside, 2] if len(variant.phones) > 1 else [3]) + [3] * len(silence)
            yield [toy.PHONES.index(name) for name in names], places, -math.log(probability)


def every_path(model, words, scores):
    """(cost, emissions) of each way to explain the frames, by enumeration."""
    units = model.units

    def walk(phones, table, place, state, cost, emitted):
        topology = units.topologies[phones[place]]
        leaving = cost + topology.final[state]
        if len(emitted) == len(scores):
            if place == len(phones) - 1 and leaving < math.inf:
                yield leaving, emitted
            return
        if leaving < math.inf and place + 1 < len(phones):
            yield from walk(phones, table, place + 1, 0, leaving, emitted)
        for arc in (arc for arc in topology.arcs if arc.source == state):
            emission = table[place, arc.slot]
            step = arc.cost - float(scores[len(emitted), emission])
            yield from walk(phones, table, place, arc.target, cost + step, [*emitted, emission])

    for phones, places, cost in phone_strings(words):
        if phones:
            padded = np.array([0, *phones, 0])
            table = units.tying.emissions(padded[:-2], padded[1:-1], padded[2:], np.array(places))
            yield from walk(phones, table, 0, 0, cost, [])


@pytest.mark.parametrize("context", toy.CONTEXTS)
@pytest.mark.parametrize("words", [[], ["x"], ["w", "x"], ["x", "x", "y"]])
def test_viterbi_and_baum_welch_equal_enumeration(context, words):
    rng = np.random.default_rng(len(words))
    model = toy.model(rng, context)
    scores = toy.scores(rng, model, 8)
    paths = list(every_path(model, words, scores))
    aligner = Aligner(model, toy.LEXICON, (np.inf,))

    alignment = aligner.align(scores, words)
    assert -alignment.log_likelihood == pytest.approx(min(paths)[0])
    assert alignment.emissions(model.units).tolist() == min(paths)[1]

    total, posteriors = logsumexp([-cost for cost, _ in paths]), np.zeros(scores.shape)
    for cost, emissions in paths:
        posteriors[np.arange(8), emissions] += np.exp(-cost - total)
    occupancy, counts, log_likelihood = aligner.expect(scores, words)
    found = np.zeros(scores.shape)
    found[occupancy.frame, occupancy.emission] = occupancy.weight
    assert log_likelihood == pytest.approx(total)
    assert found == pytest.approx(posteriors, abs=1e-7)
    flat = model.units.transitions
    arcs, exits = np.split(counts, [len(flat.cost)])
    assert (arcs.sum(), exits.sum()) == pytest.approx((8, arcs[flat.source == 0].sum()))


def test_audio_too_short_for_its_transcript_is_refused():
    rng = np.random.default_rng(0)
    model = toy.model(rng, "tri")
    with pytest.raises(AlignmentError):
        Aligner(model, toy.LEXICON).align(toy.scores(rng, model, 2), ["y"])
