from itertools import pairwise

import numpy as np
import pytest

from wfst_asr.features.sound import Sound
from wfst_asr.io.errors import InputError
from wfst_asr.lattice.hypothesis import Hypothesis, Phone, Weights, Word
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best
from wfst_asr.lattice.splice import of_hypotheses
from wfst_asr.rescore.duration import DurationRescorer
from wfst_asr.rescore.syllables import syllables_of, with_repeats

WEIGHTS = Weights(1.0)
READINGS = {
    "一": {"i1": 20},
    "二": {"er4": 24},
    "四": {"s": 12, "ii4": 12},
    "七": {"q": 12, "i1": 14},
    "八": {"b": 6, "a1": 18},
    "eight": {"EY": 16, "T": 8},
    "two": {"T": 8, "UW": 18},
}
DIGIT_COST = 3.8  # of one more word under lm/digits.jsgf


def said(texts, stretches=1.0, start=0):
    words = []
    for text, stretch in zip(texts, np.broadcast_to(stretches, len(texts)), strict=True):
        phones = []
        for name, frames in READINGS[text].items():
            phones.append(Phone(name, start, start := start + round(frames * stretch)))
        words.append(Word(text, phones[0].start, start, tuple(phones)))
    return words


def corpus(spread=0.2, lengthening=0.3):
    rng = np.random.default_rng(0)
    for _ in range(200):
        logs = rng.normal(rng.normal(0, 0.2), spread, 15)
        logs[-1] += lengthening
        yield said(rng.choice(list(READINGS), 15).tolist(), np.exp(logs))


@pytest.fixture(scope="module")
def model():
    return DurationRescorer.train(corpus())


def noise(frames=600):
    return np.random.default_rng(0).normal(0, 0.1, 160 * frames).astype(np.float32)


def winner(model, *rivals, samples=None):
    """Of paths that fit the audio equally well."""
    lattice = of_hypotheses([Hypothesis(tuple(w), DIGIT_COST * len(w)) for w in rivals])
    sound = Sound(noise() if samples is None else samples)
    return "".join(best(model.rescore(lattice, sound, WEIGHTS), WEIGHTS).tokens)


def test_training_finds_the_lengths_that_made_the_corpus(model):
    means = dict(zip(model.phones, model.means, strict=True))
    assert means["er4"][1] == pytest.approx(24, rel=0.12)
    assert means["i1"] == pytest.approx([14, 20], rel=0.12)
    assert model.lengthening == pytest.approx(0.3, abs=0.06)
    assert model.spread == pytest.approx(0.2 * np.sqrt(4 / 6), abs=0.02)


@pytest.mark.parametrize("rate", [0.6, 1.0, 1.8])
@pytest.mark.parametrize("digit", ["一", "二", "四", "eight"])
def test_length_tells_one_from_two_at_any_rate(model, digit, rate):
    def string(count, length):
        stretches = np.array([1, 1, *[length / count] * count, 1, 1.35])
        return said(["八", "七", *[digit] * count, "八", "七"], rate * stretches)

    for length in (1, 2):
        heard = winner(model, string(1, length), string(2, length))
        assert heard == f"八七{digit * length}八七"


def test_one_slow_word_is_not_split(model):
    assert winner(model, said("二", 2.2), said("二二", 1.1)) == "二"


def test_a_faint_syllable_gets_no_credit(model):
    short, long = said("八七"), [*said("八七"), *said("二", 1.35, start=100)]
    lattice = of_hypotheses([Hypothesis(tuple(short)), Hypothesis(tuple(long), 1.0)])
    faint = noise()
    faint[160 * 90 :] /= 10
    for samples, expected in ((noise(), "八七二"), (faint, "八七")):
        heard = best(model.rescore(lattice, Sound(samples), WEIGHTS), WEIGHTS)
        assert "".join(heard.tokens) == expected


def paths(lattice, state=0):
    if state == lattice.num_states - 1:
        yield []
    for arc in np.flatnonzero(lattice.source == state):
        yield from ([arc, *rest] for rest in paths(lattice, lattice.target[arc]))


def random_lattice(rng):
    """Words of one or two syllables between five states, some followed by a pause."""
    phones = ["SIL", "q", "s", "i1", "ii4"]
    choices = [[3], [1, 3], [2, 4], [4]]
    arcs, segments = [], []
    for source in np.repeat(np.arange(4), 3):
        target = source + 1 + (source < 3 and rng.random() < 0.3)
        own = [p for k in rng.integers(4, size=rng.integers(1, 3)) for p in choices[k]]
        edges = np.linspace(50 * source, 50 * target - rng.choice([0, 0, 5, 20]), len(own) + 1)
        arcs.append((source, target, len(arcs) + 1, len(segments), len(segments) + len(own)))
        segments += zip(own, edges[:-1], edges[1:], strict=True)
    source, target, word, first, end = np.array(arcs).T
    costs, words = rng.random((3, len(arcs))), list(map(str, range(len(arcs) + 1)))
    segments = np.array(segments).astype(int)
    return Lattice(source, target, word, *costs, first, end, segments, words, phones, 200)


def count_repeats(words):
    syllables = [[]]
    for phone in (phone for word in words for phone in word.phones):
        syllables[-1].append(phone)
        syllables += [[]] * phone.name[-1].isdigit()
    total = 0
    for before, after in pairwise(syllables[:-1]):
        old, new = ([phone.name for phone in own] for own in (before, after))
        total += after[0].start - before[-1].end < 10 and old[-len(new) :] == new
    return total


@pytest.mark.parametrize("seed", range(10))
def test_every_path_survives_with_its_own_count_of_repeats(seed):
    lattice = random_lattice(np.random.default_rng(seed))
    expected = {
        tuple(path): count_repeats(lattice.hypothesis(path).words) for path in paths(lattice)
    }
    split, arcs, repeats = with_repeats(lattice, syllables_of(lattice))
    found = [(tuple(arcs[path]), repeats[path].sum()) for path in paths(split)]
    assert sorted(found) == sorted(expected.items())
    assert any(expected.values())
    np.testing.assert_array_equal(split.graph_cost, lattice.graph_cost[arcs])


def test_lattices_with_nothing_to_judge_cost_nothing(model):
    foreign = Word("x", 0, 30, (Phone("word", 0, 30),))
    unaligned = [of_hypotheses([Hypothesis((word,))]) for word in (foreign, Word("x", 0, 30))]
    for lattice in (Lattice.empty(100), *unaligned):
        assert not model.rescore(lattice, Sound(noise()), WEIGHTS).costs["duration"].any()


def test_it_works_without_the_audio(model):
    merged, apart = said("八二七八", [1, 2, 1, 1.35]), said("八二二七八", [1, 1, 1, 1, 1.35])
    assert winner(model, merged, apart, samples=np.zeros(0)) == "八二二七八"


def test_it_is_stored_and_serves_a_grammar_too(model):
    loaded = DurationRescorer.from_bytes(model.to_bytes(), "model")
    lattice, sound = of_hypotheses([Hypothesis(tuple(said("七一四", [1, 2, 3])))]), Sound(noise())
    old, new = (m.rescore(lattice, sound, WEIGHTS).costs["duration"] for m in (model, loaded))
    np.testing.assert_array_equal(old, new)


def test_training_needs_speech():
    with pytest.raises(InputError, match="aligned speech"):
        DurationRescorer.train([[]])
