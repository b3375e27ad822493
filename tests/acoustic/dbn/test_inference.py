"""The compiled FST, the paper's token passing and brute force agree on random templates."""

from dataclasses import replace
from itertools import product

import numpy as np
import pynini
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from tests.acoustic.dbn.token_passing import WordModel, recognise
from wfst_asr.acoustic.dbn.assemble import assemble
from wfst_asr.acoustic.dbn.compile import compile_template
from wfst_asr.acoustic.dbn.read import parse_template
from wfst_asr.acoustic.dbn.scorer import key
from wfst_asr.acoustic.units import SILENCE_COST
from wfst_asr.features.config import FeatureConfig
from wfst_asr.graph.compose import build_graph
from wfst_asr.io.errors import InputError
from wfst_asr.lattice.hypothesis import Weights
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.search.decoder import Decoder, SearchConfig

CONFIG = FeatureConfig(num_ceps=3, deltas=0, pitch=False)
WORDS = ("SIL", "a", "b")
FRAMES = 4


def random_text(rng):
    """Hidden, deterministic and observed variables, wired at random."""
    sizes = {"begin": 2, "end": 2, "extra": 2, "x": int(rng.integers(2, 4)), "y": 2, "d": 2, "z": 2}

    def entry(section, name, candidates, chance=0.5, more=""):
        parents = [parent for parent in candidates if rng.random() < chance]
        text = f"[{section}.{name}]\nparents = {parents}\n{more}\n"
        if name not in sizes:
            return text
        text += f"values = {sizes[name]}\n"
        if parents and not more and rng.random() < 0.2:
            return text + f"function = '({' + '.join(parents)}) % {sizes[name]}'\n"
        shape = [sizes[parent.removesuffix("[-1]")] for parent in (*parents, name)]
        table = rng.random(shape) + 0.05
        if not more:
            table *= (rng.random(shape) < 0.75) | (table == table.max(-1, keepdims=True))
        return text + f"table = {table.tolist()}\n"

    names = ["x", "y", "d", "z"]
    last = [f"{name}[-1]" for name in names]
    entries = ["[prologue.begin]\nvalues = 2\n"]
    for index, name in enumerate(names):
        entries.append(entry("prologue", name, ["begin", *names[:index]]))
        observed = "observe = 'spectrum[0:1]'\nthresholds = [0]\nfixed = true" * (name == "d")
        entries.append(entry("chunk", name, last + names[:index], 0.3, observed))
    entries.append(entry("chunk", "one", names + last[:1], more="observe = 'spectrum[1:2]'"))
    entries.append(entry("chunk", "two", names, more="observe = 'spectrum[2:3]'\nweight = 0.5"))
    entries.append(entry("epilogue", "extra", last, 0.3))
    entries.append(entry("epilogue", "end", [*last[:2], "extra"]))
    return "".join(rng.permutation(entries))


def random_template(rng):
    while True:
        try:
            return compile_template(parse_template(random_text(rng))).template
        except InputError as error:
            assert "cannot end" in str(error)


class Word:
    """A random template, random means for its Gaussians, and their scores on `features`."""

    def __init__(self, rng, features):
        self.template, self.features = random_template(rng), features
        gaussians = (v for v in self.template.observed if not v.values)
        self.means = {v.name: np.array(rng.normal(size=v.table.shape[:-1])) for v in gaussians}

    def log_table(self, variable, frame):
        row = self.features[frame]
        if not variable.values:
            seen = row[{"one": 1, "two": 2}[variable.name]]
            return variable.weight * np.asarray(norm.logpdf(seen, self.means[variable.name]))
        possible = np.arange(2) == (row[0] >= 0) if variable.observe else 1
        with np.errstate(divide="ignore"):
            return np.log(variable.table * possible)

    def joint(self, start, stop):
        """The log-probability of every assignment of the network, unrolled over some frames."""
        template = self.template
        placed = [(v, start - 1, start, None) for v in template.prologue]
        for t in range(start, stop):
            placed += [(v, t, t, int(self.features[t, 0] >= 0)) for v in template.chunk]
            placed += [(v, t + 1, t, int(t == stop - 1)) for v in template.epilogue]
        known = {
            (v.name, time): value
            for v, time, _, value in placed
            if v.label in ("chunk.d", "epilogue.end")
        }
        free = {
            (v.name, t): v.values for v, t, *_ in placed if v.values and (v.name, t) not in known
        }
        known |= zip(free, np.indices(tuple(free.values()), sparse=True), strict=True)
        total = 0
        for v, time, frame, _ in placed:
            family = [(name, time + lag) for name, lag in v.parents] + [(v.name, time)][: v.values]
            total = total + self.log_table(v, frame)[tuple(known[node] for node in family)]
        return total


def planted(words):
    """A model whose densities are those of `words`."""
    templates = [word.template for word in words]
    model = assemble(CONFIG, WORDS, templates, (np.zeros(3), np.ones(3)))
    for index, (word, network) in enumerate(zip(words, model.scorer.networks, strict=True)):
        emissions = emissions_of(model, index)
        for position, variable in enumerate(network.template.observed):
            if variable.values:
                continue
            stream = model.scorer.streams[key(index, variable)]
            for slot, factors in enumerate(network.slots):
                at = tuple(
                    slice(None) if node in network.template.switches else value
                    for node, value in zip(
                        variable.parent_nodes, factors[position].parents, strict=True
                    )
                )
                means = np.ravel(word.means[variable.name][at])
                first = stream.density[emissions[slot]]
                stream.bank.means[first : first + len(means), 0] = means
    return model


def emissions_of(model, phone):
    return model.units.tying.emissions(*np.array([[0], [phone], [0]]))[0]


def brute_force(words, bigram):
    spans = [(start, stop) for stop in range(1, FRAMES + 1) for start in range(stop)]
    best = {(w, span): words[w].joint(*span).max() for w in range(len(words)) for span in spans}
    found = {}
    for cuts in product([False, True], repeat=FRAMES - 1):
        bounds = [0, *(np.flatnonzero(cuts) + 1), FRAMES]
        for string in product(range(len(words)), repeat=len(bounds) - 1):
            score = sum(best[w, (bounds[i], bounds[i + 1])] for i, w in enumerate(string))
            score += sum(bigram[pair] for pair in zip((-1, *string), string, strict=False))
            names = tuple(WORDS[w] for w in string)
            found[names] = max(score, found.get(names, -np.inf))
    return found


def shortest_path(model, features, bigram):
    """OpenFst's best path through the topologies, joined by the bigram."""
    graph, frames = pynini.Fst(), pynini.Fst()
    graph.add_states(1 + len(WORDS))  # after each word; the last is the start
    graph.set_start(len(WORDS))
    for word, topology in enumerate(model.units.topologies):
        graph.set_final(word)
        states, emissions = [graph.add_state() for _ in topology.final], emissions_of(model, word)
        for before in range(len(WORDS) + 1):
            graph.add_arc(before, pynini.Arc(0, word + 1, -bigram[before, word], states[0]))
        for source, target, slot, cost in topology.arcs:
            graph.add_arc(states[source], pynini.Arc(emissions[slot] + 1, 0, cost, states[target]))
        for state, cost in zip(states, topology.final, strict=True):
            graph.add_arc(state, pynini.Arc(0, 0, cost, word))
    frames.add_states(len(features) + 1)
    frames.set_start(0).set_final(len(features))
    for (t, emission), score in np.ndenumerate(model.scorer.score(features)):
        frames.add_arc(t, pynini.Arc(emission + 1, emission + 1, -float(score), t + 1))
    path = pynini.shortestpath(frames @ graph.arcsort()).paths()
    return -float(path.weight()), tuple(WORDS[label - 1] for label in path.olabels() if label)


@pytest.mark.parametrize("seed", range(12))
def test_compiled_fst_token_passing_and_brute_force_agree(seed):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(FRAMES, 3)).astype(np.float32)
    words = [Word(rng, features) for _ in WORDS]
    bigram = np.log(rng.dirichlet(np.ones(len(WORDS)), len(WORDS) + 1)) + 1

    found = brute_force(words, bigram)
    best = max(found, key=found.get)
    token = recognise(
        {name: WordModel(w.template, w.log_table) for name, w in zip(WORDS, words, strict=True)},
        FRAMES,
        lambda before, word: bigram[WORDS.index(before) if before else -1, WORDS.index(word)],
    )
    score, string = shortest_path(planted(words), features, bigram)
    assert token.score == pytest.approx(found[best], abs=1e-5)
    assert score == pytest.approx(found[best], abs=1e-3)
    assert token.path == string == best


@pytest.mark.parametrize("seed", range(4))
def test_the_graph_builder_and_the_search_serve_any_template(seed):
    rng = np.random.default_rng(300 + seed)
    features = rng.normal(size=(8, 3)).astype(np.float32)
    words = [Word(rng, features) for _ in WORDS]
    for means in words[0].means.values():
        means += 2  # or silence, which costs nothing, would often win throughout
    model, lexicon = planted(words), Lexicon.from_text("a a\nb b\n", "lexicon")
    symbols = pynini.SymbolTable()
    for symbol in ("<eps>", "a", "b"):
        symbols.add_symbol(symbol)
    loop = pynini.union(*(pynini.accep(word, token_type=symbols) for word in "ab")).star
    loop = loop.optimize().set_input_symbols(symbols).set_output_symbols(symbols)
    graph = build_graph(replace(model.units, transition_scale=1), lexicon, loop)
    decoder = Decoder(graph, SearchConfig(beam=1000, weights=Weights(lm_weight=1)))
    decoder.advance(model.scorer.score(features))
    path = decoder.best_path()

    def silences(before, word):
        """Each gap between words, and each edge, pays once whether or not it is silent."""
        return -np.inf if before == word == "SIL" else 0 if word == "SIL" else -SILENCE_COST

    models = {
        name: WordModel(w.template, w.log_table) for name, w in zip(WORDS, words, strict=True)
    }
    token = recognise(models, len(features), silences)
    assert path.words == [word for word in token.path if word != "SIL"]
    assert -path.cost == pytest.approx(token.score - SILENCE_COST, abs=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_summed_topologies_give_the_total_probability(seed):
    rng = np.random.default_rng(100 + seed)
    features = rng.normal(size=(3, 3)).astype(np.float32)
    words = [Word(rng, features) for _ in WORDS]
    model = planted(words)
    scores = model.scorer.score(features)
    for index, topology in enumerate(model.scorer.topologies(summed=True)):
        alpha = np.eye(len(topology.final))[0]
        for row in np.exp(scores[:, emissions_of(model, index)].astype(float)):
            following = np.zeros_like(alpha)
            for source, target, slot, cost in topology.arcs:
                following[target] += alpha[source] * np.exp(-cost) * row[slot]
            alpha = following
        expected = np.exp(logsumexp(words[index].joint(0, 3)))
        assert alpha @ np.exp(-np.array(topology.final)) == pytest.approx(expected, 1e-4, 1e-30)


@pytest.mark.parametrize("seed", range(5))
def test_expected_counts_are_the_gradient_of_the_log_probability(seed):
    rng = np.random.default_rng(200 + seed)
    network = compile_template(random_template(rng))
    parameters = network.initial_parameters()[None]

    def costs(values):
        (topology,) = network.topologies(values, summed=True)
        return np.array([*(arc.cost for arc in topology.arcs), *topology.final])

    used = np.isfinite(costs(parameters))
    counts = rng.random(len(used)) * used
    steps = np.exp(1e-6 * np.eye(parameters.size))
    slopes = [(costs(parameters)[used] - costs(parameters * step)[used]) / 1e-6 for step in steps]
    expected = network.expected_counts(parameters, counts[None])[0]
    np.testing.assert_allclose(expected, slopes @ counts[used], atol=1e-4)
