from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from wfst_asr.acoustic.dbn.assemble import assemble
from wfst_asr.acoustic.dbn.read import parse_template, read_template, shipped_templates
from wfst_asr.acoustic.dbn.table import Table
from wfst_asr.acoustic.gmm import GmmScorer
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.acoustic.scorer import Occupancy
from wfst_asr.acoustic.topology import left_to_right
from wfst_asr.acoustic.tree import LEFT, RIGHT, Tree
from wfst_asr.acoustic.units import Units
from wfst_asr.features.config import FeatureConfig
from wfst_asr.io.archive import nest
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.search.alignment.forced import Aligner

CONFIG = FeatureConfig(num_ceps=2, deltas=0, voicing=True)
PHONES = ("SIL", "m", "a1", "a3", "i3")
LEXICON = Lexicon.from_text("妈 m a1\n马 m a3\n米 m i3\n", "lexicon")
# The tones of "a" share their roots. Its first state asks about the left, its last about the right.
TREE = Tree(
    np.array([[~0, ~1, ~2], [~3, ~4, ~5], [0, ~8, 1], [0, ~8, 1], [~11, ~12, ~13]], np.int32),
    np.array([[LEFT, 0, ~6, ~7], [RIGHT, 0, ~9, ~10]], np.int32),
    np.array([[False, True, False, False, False]]),
)
TRIPHONES = np.indices([len(PHONES)] * 3).reshape(3, -1)


def frames(count, seed=0, config=CONFIG):
    features = np.random.default_rng(seed).normal(size=(count, config.dim)).astype(np.float32)
    features[:, -1] = features[:, -1] > 0
    return features


def model_of(*templates, config=CONFIG):
    moments = np.zeros(config.dim), np.ones(config.dim)
    return assemble(config, PHONES, templates * (len(PHONES) // len(templates)), moments, TREE)


def trained(model):
    scorer, features = model.scorer, frames(3000, 1, model.features)
    expectation = Aligner(model, LEXICON).expect(features, list("妈马米" * 60))
    stats = scorer.new_statistics()
    scorer.accumulate(stats, features, expectation.occupancy)
    scorer.accumulate_transitions(stats, model.units, expectation.transition_counts)
    scorer = scorer.reestimate(stats)
    return replace(model, scorer=scorer, units=scorer.units(model.units))


def test_the_hmm_template_scores_and_learns_like_the_plain_hmm():
    dbn = trained(model_of(read_template("hmm")))
    units = Units(PHONES, (left_to_right(),) * len(PHONES), TREE)
    plain = AcousticModel(CONFIG, units, GmmScorer(Mixtures.flat(14, np.zeros(5), np.ones(5))))
    features, stats = frames(3000, 1)[:, :5], plain.scorer.new_statistics()
    expectation = Aligner(plain, LEXICON).expect(features, list("妈马米" * 60))
    plain.scorer.accumulate(stats, features, expectation.occupancy)
    units = units.reestimate(expectation.transition_counts)
    plain = AcousticModel(CONFIG, units, plain.scorer.reestimate(stats))

    np.testing.assert_array_equal(dbn.units.tying.emissions(*TRIPHONES), TREE.emissions(*TRIPHONES))
    np.testing.assert_allclose(dbn.units.transitions.cost, units.transitions.cost, atol=1e-3)
    test = frames(40)
    np.testing.assert_allclose(dbn.scorer.score(test), plain.scorer.score(test[:, :5]), atol=1e-3)
    one = Aligner(dbn, LEXICON).align(test, "马米")
    other = Aligner(plain, LEXICON).align(test[:, :5], "马米")
    assert one.log_likelihood == pytest.approx(other.log_likelihood, abs=0.01)
    np.testing.assert_array_equal(one.transition, other.transition)


def test_each_stream_follows_its_own_state_of_the_tree():
    model = model_of(read_template("multistream"))
    (network,), emissions = model.scorer.networks, model.units.tying.emissions(*TRIPHONES)
    for position, stream in enumerate(model.scorer.streams.values()):
        states = [slot[position].parents[0] - 1 for slot in network.slots]
        leaves = TREE.emissions(*TRIPHONES)[:, states]
        np.testing.assert_array_equal(stream.density[emissions], leaves)


def test_each_density_is_computed_once_a_frame(monkeypatch):
    computed, score = [], Mixtures.score

    def counting(self, features, mixtures):
        computed.append(len(features) * len(mixtures))
        return score(self, features, mixtures)

    monkeypatch.setattr(Mixtures, "score", counting)
    scores = model_of(read_template("multistream")).scorer.score(frames(10))
    assert scores.shape[1] > TREE.num_leaves
    assert computed == [10 * TREE.num_leaves] * 2


@pytest.mark.parametrize(("per", "densities"), [("unit", 15), ("tone", 12), ("model", 3)])
def test_tying_of_densities(per, densities):
    text = read_template("hmm").text.replace("tree_state", f"per = '{per}'\ntree_state")
    assert model_of(parse_template(text)).scorer.num_emissions == densities


def test_tied_tables_pool_their_counts():
    text = read_template("hmm").text.replace("[chunk.state]", "[chunk.state]\nper = 'model'")
    text += "[chunk.x]\nvalues = 2\nper = 'model'\n[chunk.y]\nvalues = 2\nsame_as = 'chunk.x'\n"
    model = trained(model_of(parse_template(text)))
    assert len({topology.arcs[1].cost for topology in model.units.topologies}) == 1
    assert len({topology.final[3] for topology in model.units.topologies}) == len(PHONES)
    assert model.scorer.hidden["0.chunk.x"].bank.counts.sum() == pytest.approx(2 * 3000)


def test_units_that_ignore_a_stream_share_a_background_for_it():
    plain, pitched, voiced = map(read_template, ("spectrum", "multistream", "voicing"))
    model = model_of(plain, voiced, pitched, pitched, pitched)
    assert [len(topology.final) for topology in model.units.topologies] == [4, 4, 6, 6, 6]
    covered = np.zeros((model.scorer.num_emissions, CONFIG.dim))
    for stream in model.scorer.streams.values():
        covered[np.ix_(stream.density >= 0, stream.read.columns)] += 1
    assert (covered == 1).all()
    weights = {name: stream.read.variable.weight for name, stream in model.scorer.streams.items()}
    assert weights["0.chunk._background1"] == weights["2.chunk.pitch"] != 1


@pytest.mark.parametrize("name", shipped_templates())
def test_storage_statistics_and_subsets(name):
    config = FeatureConfig(voicing=True)  # a shipped template may slice the usual 39 columns
    model = trained(model_of(read_template(name), *[read_template("hmm")] * 4, config=config))
    model = replace(model, scorer=model.scorer.split(40))
    loaded = AcousticModel.from_bytes(model.to_bytes(), "model")
    features = frames(20, config=config)
    scores = model.scorer.score(features)
    assert loaded.units.fingerprint == model.units.fingerprint
    np.testing.assert_array_equal(loaded.scorer.score(features), scores)
    stats = {}
    for label, bank in loaded.scorer._banks():
        stats |= nest(label, {"count": bank.counts} if type(bank) is Table else bank.statistics())
    again = loaded.scorer.reestimate(stats)
    np.testing.assert_allclose(again.score(features), scores, atol=1e-3)
    np.testing.assert_allclose(
        again.units(model.units).transitions.cost, model.units.transitions.cost
    )
    some = np.array([5, 0, 5, scores.shape[1] - 1])
    np.testing.assert_allclose(model.scorer.score(features, some), scores[:, some], atol=1e-4)


def test_splitting_meets_the_same_budget_for_any_template():
    for name in ("hmm", "multistream"):
        scorer = trained(model_of(read_template(name))).scorer.split(50)
        assert scorer.num_parameters == pytest.approx(50 * 11, rel=0.05)


def test_a_table_is_the_likeliest_one_above_its_floor():
    table = Table.starting_at(np.array([[0.25, 0.25, 0.5, 0.0]]), learned=True)
    stats = table.new_statistics()
    weights = np.array([1000, 1, 30.0])
    table.accumulate(stats, np.arange(3), Occupancy(np.arange(3), np.zeros(3, int), weights))
    best = minimize(
        lambda p: -weights @ np.log(p) / 1000,
        np.full(3, 1 / 3),
        bounds=[(floor, 1) for floor in table.floor[0, :3]],
        constraints={"type": "eq", "fun": lambda p: p.sum() - 1},
        tol=1e-12,
    )
    np.testing.assert_allclose(table.reestimate(stats).probabilities[0], [*best.x, 0], atol=1e-4)


def test_a_stream_that_is_off_neither_scores_nor_learns():
    template = read_template("discontinuous")
    model = trained(model_of(read_template("spectrum"), *[template] * 4))
    features = frames(50)
    voiced, changed = features[:, -1] > 0, features.copy()
    changed[:, CONFIG.streams["pitch"]] += 3
    moved = model.scorer.score(features) != model.scorer.score(changed)
    assert moved[voiced].all() and not moved[~voiced].any()  # silence's background too
    pitch = [s.bank for s in model.scorer.streams.values() if s.read.when is not None]
    assert sum(bank.counts.sum() for bank in pitch) == pytest.approx(frames(3000, 1)[:, -1].sum())


def test_an_arc_knows_the_likeliest_values_of_variables_that_were_eliminated():
    text = read_template("hmm").text + "[chunk.x]\nvalues = 3\nparents = ['state']\n"
    text += "table = '1 + (x == state - 1)'\n[chunk.y]\nvalues = 5\nparents = ['x']\n"
    model = model_of(parse_template(text + "function = '2 * x'"))
    expected = [(arc.target, arc.slot, 2 * arc.slot) for arc in model.units.topologies[1].arcs]
    assert model.scorer.hidden_variables == ("chunk.state", "chunk.x", "chunk.y")
    assert [tuple(values.values()) for values in model.scorer.hidden_values(1)] == expected
