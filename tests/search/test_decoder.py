import numpy as np
import pynini
import pytest

from wfst_asr.graph.arrays import FstArrays, to_arrays, to_fst
from wfst_asr.graph.flat import flatten
from wfst_asr.graph.labels import Labels
from wfst_asr.io.errors import InputError
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lattice.nbest import best, nbest
from wfst_asr.search import decoder as decoder_module
from wfst_asr.search.decoder import Decoder, SearchConfig

WORDS = ["<eps>", "a", "b", "c"]
EMISSIONS = 5
WEIGHTS = Weights(lm_weight=2.0, insertion_penalty=0.3)
OPEN = SearchConfig(beam=np.inf, lattice_beam=np.inf, max_active=10**9, weights=WEIGHTS)


def from_emission_fst(fst, words):
    """A graph from any FST whose input labels are emission ids plus one.

    A word starts at the arc that carries its label, which must consume a frame.
    """
    has_word = fst.olabel != 0
    ilabel = np.where(fst.ilabel == 0, 0, 2 * fst.ilabel - 1 + has_word).astype(np.int32)
    label = np.arange(ilabel.max(initial=0) + 1)
    labels = Labels.of_emissions((label - 1) // 2, (label > 0) & (label % 2 == 0))
    source, target = fst.source.astype(np.int32), fst.target.astype(np.int32)
    return flatten(fst._replace(source=source, target=target, ilabel=ilabel), labels, words)


def random_fst(rng, states=8, arcs=30):
    source = np.append(np.arange(states), rng.integers(states, size=arcs))
    target = np.append((np.arange(states) + 1) % states, rng.integers(states, size=arcs))
    # Epsilons only go backwards: never a cycle, but against the order tokens are made in.
    epsilon = (source > target) & (rng.random(len(source)) < 0.4)
    ilabel = np.where(epsilon, 0, rng.integers(1, EMISSIONS + 1, len(source)))
    olabel = rng.integers(1, len(WORDS), len(source)) * ~epsilon * (rng.random(len(source)) < 0.4)
    final = np.where(rng.random(states) < 0.4, rng.random(states), np.inf)
    final[2] = 0.5
    return FstArrays(0, final, source, target, ilabel, olabel, rng.uniform(-0.2, 2, len(source)))


def pynini_nbest(fst, scores, n):
    frames, emissions = scores.shape
    source, label = np.divmod(np.arange(scores.size), emissions)
    final = np.append(np.full(frames, np.inf), 0)
    costs = -scores.ravel() / WEIGHTS.lm_weight
    audio = to_fst(FstArrays(0, final, source, source + 1, label + 1, label + 1, costs))
    graph = to_fst(fst._replace(cost=fst.cost + WEIGHTS.insertion_penalty * (fst.olabel != 0)))
    strings = pynini.compose(audio, graph.arcsort()).project("output").rmepsilon()
    paths = pynini.shortestpath(pynini.determinize(strings, delta=1e-6), nshortest=n).paths()
    found = []
    while not paths.done():
        found.append((float(paths.weight()), [WORDS[w] for w in paths.olabels() if w]))
        paths.next()
    return sorted(found)


def case(seed, frames=8):
    rng = np.random.default_rng(seed)
    return random_fst(rng), rng.normal(0, 3, (frames, EMISSIONS)).astype(np.float32)


@pytest.mark.parametrize("seed", range(30))
def test_open_beam_equals_pynini(seed):
    fst, scores = case(seed)
    expected = pynini_nbest(fst, scores, 15)
    decoder = Decoder(from_emission_fst(fst, WORDS), OPEN)
    decoder.advance(scores)
    path = decoder.best_path()
    assert (path.cost, path.words) == (pytest.approx(expected[0][0], abs=1e-3), expected[0][1])
    found = nbest(decoder.finish(), WEIGHTS, 15)
    assert [h.total(WEIGHTS) for h in found] == pytest.approx([c for c, _ in expected], abs=2e-3)
    costs = {tuple(words): cost for cost, words in pynini_nbest(fst, scores, 40)}
    for hypothesis in found:
        assert hypothesis.total(WEIGHTS) == pytest.approx(costs[tuple(hypothesis.tokens)], abs=2e-3)
    assert len({tuple(h.tokens) for h in found}) == len(found)


@pytest.mark.parametrize("seed", range(15))
def test_lattice_holds_every_string_within_its_beam(seed):
    fst, scores = case(seed, frames=10)
    everything = pynini_nbest(fst, scores, 3000)
    expected = {tuple(words): cost for cost, words in everything if cost < everything[0][0] + 3}
    config = SearchConfig(beam=np.inf, lattice_beam=3.01, weights=WEIGHTS)
    lattice = Decoder(from_emission_fst(fst, WORDS), config).decode(scores)
    found = {tuple(h.tokens): h.total(WEIGHTS) for h in nbest(lattice, WEIGHTS, len(expected))}
    assert found == pytest.approx(expected, abs=2e-3)


def test_acoustic_cost_is_kept_apart_and_unscaled():
    fst, scores = case(1, frames=40)
    graph = from_emission_fst(fst, WORDS)
    decoder = Decoder(graph, SearchConfig(weights=WEIGHTS, lattice_beam=2))
    decoder.advance(scores)
    emitted = scores[np.arange(40), graph.labels.emission[decoder.best_path().labels]]
    assert best(decoder.finish(), WEIGHTS).acoustic_cost == pytest.approx(-emitted.sum(), abs=1e-3)


def test_blocks_and_a_tiny_pool_change_nothing(monkeypatch):
    fst, scores = case(3, frames=300)
    graph = from_emission_fst(fst, WORDS)
    config = SearchConfig(beam=6, lattice_beam=1.5, max_active=5, min_active=2, weights=WEIGHTS)
    whole = nbest(Decoder(graph, config).decode(scores), WEIGHTS, 10)
    monkeypatch.setattr(decoder_module, "_POOL_SIZE", 8)
    decoder = Decoder(graph, config)
    for block in np.array_split(scores, 41):
        decoder.advance(block)
    pieces = nbest(decoder.finish(), WEIGHTS, 10)
    assert [h.total(WEIGHTS) for h in pieces] == pytest.approx([h.total(WEIGHTS) for h in whole])
    assert pieces[0].tokens == whole[0].tokens


def test_narrow_beams_prune():
    fst, scores = case(5, frames=200)
    graph = from_emission_fst(fst, WORDS)

    def cost(**settings):
        decoder = Decoder(graph, SearchConfig(min_active=0, weights=WEIGHTS, **settings))
        decoder.advance(scores)
        return decoder.best_path(final=False).cost

    assert cost(beam=100) + 1 < min(cost(beam=0.5), cost(beam=100, max_active=1))


def chain():
    fst = to_arrays(pynini.accep("[1][2][3]"))
    return from_emission_fst(fst._replace(olabel=np.array([1, 0, 2])), WORDS)


@pytest.mark.parametrize(("frames", "words"), [(0, []), (2, ["a"]), (3, ["a", "b"]), (5, [])])
def test_a_path_that_does_not_end_is_marked(frames, words):
    lattice = Decoder(chain()).decode(np.zeros((frames, 3)))
    assert (best(lattice, WEIGHTS).tokens, lattice.complete) == (words, frames == 3)


def test_too_few_score_columns_are_refused():
    with pytest.raises(InputError, match="3 scores a frame"):
        Decoder(chain()).advance(np.zeros((4, 2)))


@pytest.mark.parametrize("seed", range(5))
def test_a_widening_beam_keeps_what_no_beam_would(seed):
    """Unreachable states make a graph count as large, and change nothing else."""
    rng = np.random.default_rng(seed)
    fst, scores = random_fst(rng, 300, 6000), rng.normal(0, 8, (30, EMISSIONS))
    large = fst._replace(final=np.append(fst.final, np.full(5000, np.inf)))
    config = SearchConfig(beam=1.5, min_active=40, weights=WEIGHTS)
    plain, widening = (Decoder(from_emission_fst(own, WORDS), config) for own in (fst, large))
    for row in scores:
        for decoder in (plain, widening):
            decoder.advance(row[None])
        assert len(widening.frontier()) >= min(len(plain.frontier()), 40)
    assert widening.best_path(False).cost == pytest.approx(plain.best_path(False).cost, abs=1e-3)


@pytest.mark.parametrize("pool", [8, 1 << 12])
def test_guessed_steps_leave_no_trace(monkeypatch, pool):
    fst, scores = case(3, frames=200)
    graph, config = from_emission_fst(fst, WORDS), SearchConfig(6, 1.5, weights=WEIGHTS)
    plain = Decoder(graph, config)
    monkeypatch.setattr(decoder_module, "_POOL_SIZE", pool)
    guessing = Decoder(graph, config)
    for block in np.array_split(scores, 20):
        with guessing.guessing(block):
            guessed = guessing.best_path()
        with guessing.guessing(-block):
            pass
        for decoder in (plain, guessing):
            decoder.advance(block)
        assert guessed.words == plain.best_path().words
    ours, theirs = (nbest(decoder.finish(), WEIGHTS, 10) for decoder in (guessing, plain))
    assert [h.total(WEIGHTS) for h in ours] == pytest.approx([h.total(WEIGHTS) for h in theirs])


def test_a_lattice_that_grows_too_large_is_narrowed_with_one_warning(monkeypatch, caplog):
    fst, scores = case(4, frames=14)
    graph, config = from_emission_fst(fst, WORDS), SearchConfig(lattice_beam=8, weights=WEIGHTS)
    whole = Decoder(graph, config).decode(scores)
    assert not caplog.records
    monkeypatch.setattr(decoder_module, "_LATTICE_ARCS", 0)
    monkeypatch.setattr(decoder_module, "_LATTICE_ARCS_A_STEP", 4)
    decoder = Decoder(graph, config)
    for _ in range(2):
        narrowed = decoder.decode(scores)
        assert narrowed.num_arcs < whole.num_arcs / 3
        assert best(narrowed, WEIGHTS).tokens == best(whole, WEIGHTS).tokens
    assert caplog.text.count("too large") == 1
