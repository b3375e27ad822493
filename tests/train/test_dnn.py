import itertools
from dataclasses import replace

import numpy as np
import pytest

from tests import toy
from tests.train import beeps
from wfst_asr.acoustic.dnn import DnnScorer, Shape
from wfst_asr.acoustic.ensemble import Ensemble
from wfst_asr.train.dnn import mmi
from wfst_asr.train.dnn.config import FIRST_ROUND, DnnConfig
from wfst_asr.train.dnn.examples import load_examples
from wfst_asr.train.gmm import GmmConfig, train_gmm


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def summed(units, strings, likelihoods, allowed=lambda bounds: True):
    """The sum over paths, and the emissions' posteriors, by enumeration."""
    steps, total, posteriors = len(likelihoods), 0.0, np.zeros(likelihoods.shape)
    for phones, probability in strings:
        emissions = mmi.phone_emissions(units, np.array(phones))
        for cuts in itertools.combinations(range(1, steps), len(phones) - 1):
            if allowed(bounds := np.array([0, *cuts, steps])):
                path = np.repeat(emissions[:, 1], np.diff(bounds))
                path[bounds[:-1]] = emissions[:, 0]
                weight = probability * likelihoods[np.arange(steps), path].prod(dtype=float)
                total += weight
                posteriors[np.arange(steps), path] += weight
    return np.log(total), posteriors / total


def test_both_sums_of_mmi_equal_enumeration():
    rng = np.random.default_rng(0)
    model = toy.model(rng, "left")
    units, likelihoods = model.units, np.exp(toy.scores(rng, model, 6))
    corpus = [rng.integers(4, size=rng.integers(1, 6)) for _ in range(12)]
    pairs = [pair for phones in corpus for pair in itertools.pairwise([4, *phones, 4])]

    def bigram(phones):
        steps = itertools.pairwise([4, *phones, 4])
        return np.prod([pairs.count(p) / sum(q[0] == p[0] for q in pairs) for p in steps])

    strings = [s for n in range(1, 7) for s in itertools.product(range(4), repeat=n)]
    phones, bounds = np.array([0, 2, 1]), np.array([0, 1, 3, 6])
    cases = {
        "denominator": (
            mmi.denominator(units, corpus),
            summed(units, ((s, p) for s in strings if (p := bigram(s))), likelihoods),
        ),
        "numerator": (
            mmi.numerator(mmi.phone_emissions(units, phones), bounds, 1),
            summed(units, [(phones, 1)], likelihoods, lambda b: abs(b - bounds).max() <= 1),
        ),
    }
    for graph, (total, posteriors) in cases.values():
        found = np.zeros_like(likelihoods)
        assert mmi.forward_backward(graph, likelihoods, found) == pytest.approx(total, abs=1e-5)
        assert found == pytest.approx(posteriors, abs=1e-5)


@pytest.mark.parametrize("shape", [Shape(32, 8), Shape.plain(32, 2)])
@pytest.mark.parametrize("frames", [1, 7, 200])
def test_numpy_scores_equal_torch(torch, shape, frames):
    from wfst_asr.train.dnn.network import Network

    torch.manual_seed(0)
    network = Network(shape, 5, 11)
    torch.nn.init.normal_(network.output.up.weight)
    for _ in range(3):
        network(torch.randn(4, 60, 5) + 1)  # so that the normalisation is not the identity
    features = torch.randn(1, frames, 5)
    scorer = network.eval().to_scorer()
    found = scorer.score(features[0].numpy())
    for twin in (network, Network.from_scorer(scorer).eval()):
        assert found == pytest.approx(twin.output(twin(features))[0].detach().numpy(), abs=1e-4)
    stored = DnnScorer.from_stored(*scorer.to_stored())
    assert stored.score(features[0].numpy()) == pytest.approx(found, abs=0.02)


def test_a_score_hears_only_the_stated_context(torch):
    from wfst_asr.train.dnn.network import Network

    network = Network(Shape(32, 8), 5, 11).double()
    features = torch.randn(1, 300, 5, dtype=torch.float64, requires_grad=True)
    network.eval()(features)[0, 50].sum().backward()
    heard = features.grad[0].abs().sum(dim=1).nonzero().ravel() - 151
    assert (-heard.min(), heard.max()) == Shape().context
    assert Shape().context[1] < 40


def test_the_helper_head_gets_the_gradient_of_cross_entropy(torch):
    from wfst_asr.train.dnn.batches import Target
    from wfst_asr.train.dnn.network import Network
    from wfst_asr.train.dnn.objectives import HELPER_WEIGHT, lattice_free_mmi

    model, phones = toy.model(np.random.default_rng(0), "left"), np.array([0, 2, 1])
    network = Network(Shape(32, 8), 5, model.scorer.num_emissions).eval()
    torch.nn.init.normal_(network.helper.up.weight)
    # With a step for each phone there is one path, so its labels are certain.
    target = Target(mmi.phone_emissions(model.units, phones), np.arange(4))
    hidden, everything = torch.randn(1, 3, 32), mmi.denominator(model.units, [phones])
    loss, _ = lattice_free_mmi(network, hidden, [target], everything)
    labels = torch.from_numpy(target.by_step())
    plain = HELPER_WEIGHT * torch.nn.functional.cross_entropy(network.helper(hidden)[0], labels)
    found, expected = (torch.autograd.grad(x, network.helper.down.weight)[0] for x in (loss, plain))
    assert (found - expected).norm() < 1e-4 * expected.norm()


def test_an_rbm_learns_to_reconstruct(torch):
    from wfst_asr.train.dnn.rbm import Machine

    torch.manual_seed(0)
    visible = torch.randn(256, 3) @ torch.randn(3, 40) / 3**0.5
    machine = Machine(0.01 * torch.randn(16, 40), torch.zeros(16))
    errors = [machine.update(visible) for _ in range(500)]
    assert errors[-1] < errors[0] / 3


def test_training_resumes_from_its_checkpoint(torch, tmp_path, monkeypatch):
    from wfst_asr.train.dnn.hybrid import Trainer, train_dnn

    data = beeps.dataset(beeps.write_corpus(tmp_path / "corpus"), tmp_path / "a")
    stage = train_gmm(data, GmmConfig("mono", mono_gaussians=12, mono_passes=6))["mono"]
    config = DnnConfig(Shape(32, 8, ((-1, 1),)), epochs=3, states=8, batch_steps=200)
    straight = train_dnn(data, stage, config)
    data, save, saves = replace(data, work=tmp_path / "b"), Trainer.save, []

    def dying(trainer, path):
        saves.append(save(trainer, path))
        if len(saves) == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(Trainer, "save", dying)
    with pytest.raises(KeyboardInterrupt):
        train_dnn(data, stage, config)
    assert train_dnn(data, stage, config).to_bytes() == straight.to_bytes()
    assert len(saves) == 3


def test_lanes_give_the_same_weights_on_one_thread_or_two(torch, tmp_path):
    from wfst_asr.train.dnn.hybrid import train_dnn

    data = beeps.dataset(beeps.write_corpus(tmp_path / "corpus"), tmp_path / "a")
    stage = train_gmm(data, GmmConfig("mono", mono_gaussians=12, mono_passes=6))["mono"]
    config = DnnConfig(Shape(32, 8, ((-1, 1),)), epochs=2, states=8, batch_steps=200, harder=True)
    two = replace(config, lanes=2)
    in_turn = train_dnn(data, stage, two).to_bytes()
    assert train_dnn(replace(data, work=tmp_path / "b"), stage, two, jobs=2).to_bytes() == in_turn
    assert train_dnn(data, stage, config).to_bytes() != in_turn


@pytest.mark.parametrize("minutes, lanes", [(1, 1), (40, 1), (60, 2), (540, 2)])
def test_lanes_share_an_update_only_if_each_gets_several_utterances(minutes, lanes):
    one, shared = (config.for_corpus(6000 * minutes, 50) for config in (DnnConfig(), FIRST_ROUND))
    assert (shared.lanes, shared.lanes * shared.batch_steps) == (lanes, one.batch_steps)


@pytest.mark.parametrize("size", [(24, 64), (64, 24), (24, 32)])
def test_muon_takes_the_steps_of_torchs_own(torch, size):
    from wfst_asr.train.dnn.muon import Muon

    torch.manual_seed(0)
    start = torch.randn(size)
    ours, theirs = (start.clone().requires_grad_() for _ in range(2))
    optimiser = Muon([ours], 0.1, torch.float32)
    optimiser.param_groups[0]["lr"] = 0.01
    peer = torch.optim.Muon([theirs], 0.01, 0.1, ns_steps=4, adjust_lr_fn="match_rms_adamw")
    for _ in range(5):
        ours.grad = torch.randn(size)
        theirs.grad = ours.grad.clone()
        optimiser.step()
        peer.step()
    assert (ours - theirs).norm() < 0.03 * (theirs - start).norm()  # torch's rounds to bfloat16


def test_muon_makes_each_tap_of_a_large_layer_orthogonal(torch):
    from wfst_asr.train.dnn.muon import Muon

    torch.manual_seed(0)
    weights = torch.zeros(512, 256, requires_grad=True)
    weights.grad = torch.randn(512, 256) * torch.tensor([1.0, 1000.0]).repeat_interleave(128)
    optimiser = Muon([weights], 0.0, torch.float32)
    optimiser.param_groups[0]["lr"] = 1 / (0.2 * 512**0.5)
    optimiser.step()
    for tap in weights.detach().chunk(2, dim=1):
        assert (torch.linalg.svdvals(tap) - 1).abs().max() < 0.4


def test_a_harder_second_round_fits_better_and_keeps_the_units(torch, tmp_path):
    from wfst_asr.train.dnn.hybrid import train_again, train_dnn

    data = beeps.dataset(beeps.write_corpus(tmp_path / "corpus"), tmp_path / "work")
    stage = train_gmm(data, GmmConfig("mono", mono_gaussians=12, mono_passes=6))["mono"]
    config = DnnConfig(Shape(32, 8, ((-1, 1),)), epochs=2, states=8, batch_steps=200)
    first = train_dnn(data, stage, config)
    second = train_again(data, first, replace(config, epochs=4, harder=True))
    examples = load_examples(data, stage)
    everything = mmi.denominator(first.units, (e.phones for e in examples))

    def log_posterior(model, example):
        likelihoods = np.exp(model.scorer.score(example.features(model)))
        emissions = mmi.phone_emissions(model.units, example.phones)
        bounds = np.append(example.bounds[:-1] // 3, len(likelihoods))
        graphs = (mmi.numerator(emissions, bounds, 2), everything)
        right, every = (mmi.forward_backward(g, likelihoods, 0 * likelihoods) for g in graphs)
        return right - every

    before, after = (np.median([log_posterior(m, e) for e in examples]) for m in (first, second))
    assert after > before
    assert second.units.fingerprint == first.units.fingerprint


def test_each_network_of_an_ensemble_is_fine_tuned(torch, tmp_path):
    from wfst_asr.train.dnn.hybrid import fine_tune, train_dnn

    data = beeps.dataset(beeps.write_corpus(tmp_path / "corpus"), tmp_path / "work")
    stage = train_gmm(data, GmmConfig("mono", mono_gaussians=12, mono_passes=6))["mono"]
    config = DnnConfig(Shape(32, 8, ((-1, 1),)), epochs=1, states=8, batch_steps=200)
    models = [train_dnn(data, stage, replace(config, seed=seed)) for seed in range(2)]
    both = Ensemble(tuple(model.scorer for model in models), ((-1, 1), (0,)))
    tuned = fine_tune(data, replace(models[0], scorer=both), config).scorer
    assert tuned.shifts == both.shifts
    for model, network in zip(models, tuned.networks, strict=True):
        alone = fine_tune(data, model, config).to_bytes()
        assert replace(model, scorer=network).to_bytes() == alone != model.to_bytes()
