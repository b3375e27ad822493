import copy

import numpy as np
import pytest

from wfst_asr.acoustic.dnn import Shape
from wfst_asr.train.dnn import fixed_point

pytestmark = pytest.mark.skipif(not fixed_point.available(), reason="needs AVX2")


@pytest.fixture
def torch(monkeypatch):
    torch = pytest.importorskip("torch")
    monkeypatch.setattr(torch.backends.cpu, "get_cpu_capability", lambda: "AVX2")
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    torch.manual_seed(0)
    yield torch
    torch.set_num_threads(threads)


@pytest.mark.parametrize("seed", range(30))
def test_a_product_of_any_size_and_layout_equals_numpys(seed):
    rng = np.random.default_rng(seed)
    rows, depth, columns = rng.choice([1, 2, 15, 16, 33, 513, 1030], 3)
    left = rng.normal(size=(rows, depth)) * 10 ** rng.uniform(-8, 8, (rows, 1))
    right = rng.standard_cauchy((depth, columns)) * 10 ** rng.uniform(-8, 8, columns)
    a, b = (np.array(x, np.float32, order=rng.choice(["C", "F"])) for x in (left, right))
    lengths = np.outer(np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=0))
    assert (abs(fixed_point.product(a, b) - left @ right) < 1e-4 * lengths).all()
    twice = fixed_point.product(a, b, onto=a @ b)
    assert (abs(twice - 2 * left @ right) < 1e-4 * lengths).all()


@pytest.mark.parametrize("order", "CF")
def test_the_largest_sums_do_not_overflow_and_zeros_stay_zeros(order):
    rows = np.zeros((4, 500), np.float32, order=order)
    rows[0], rows[1], rows[2, 7] = 1, -1, 3
    assert fixed_point.product(rows, rows.T) == pytest.approx(rows @ rows.T, rel=2e-3, abs=0)


@pytest.mark.parametrize("shape", [Shape(40, 8, ((-1, 1), (-3, -2), (2, 0))), Shape.plain(40, 2)])
@pytest.mark.parametrize("frames", [5, 100])
@pytest.mark.parametrize("fine_tuning", [False, True])
def test_a_fused_step_equals_autograds(torch, monkeypatch, shape, frames, fine_tuning):
    from wfst_asr.train.dnn import fused
    from wfst_asr.train.dnn.network import Network, Noise

    # Rounding would switch a few ReLUs, and hide small mistakes behind that difference.
    monkeypatch.setattr(fused, "rounded", lambda matrix: matrix)
    monkeypatch.setattr(fused, "inner", lambda left, right: left @ right.T)
    monkeypatch.setattr(fused, "product", lambda left, right, onto=0: left @ right + onto)
    network = Network(shape, 5, 11)
    torch.nn.init.normal_(network.output.up.weight)
    network(torch.randn(4, 60, 5) + 1)
    for layer in network.layers:
        layer.norm.train(not fine_tuning)
    features, wanted = torch.randn(9, frames, 5), torch.randn(9, -(-frames // 3), 11)

    def step(network, dtype):
        hidden = network(features.to(dtype), Noise(np.random.default_rng(0), 0.2, 0.0))
        scores = network.output(hidden)
        (scores * wanted).sum().backward()
        gradients = [p.grad for p in network.parameters() if p.grad is not None]
        running = [t for x in network.layers for t in (x.norm.running_mean, x.norm.running_var)]
        return hidden.grad_fn.name(), [scores, *gradients, *running]

    plain, expected = step(copy.deepcopy(network).double(), torch.float64)
    fast, found = step(network, torch.float32)
    assert "Fused" in fast and "Fused" not in plain
    for ours, theirs in zip(found, expected, strict=True):
        assert (ours - theirs).norm() < 2e-3 * theirs.norm()


def test_log_denominators_and_their_gradients_equal_torchs(torch):
    from wfst_asr.train.dnn.products import log_denominators

    inputs = [torch.randn(size, requires_grad=True) for size in ((600, 20), (301, 20), (301,))]
    weights = torch.randn(600)
    results = (log_denominators(*inputs), torch.nn.functional.linear(*inputs).logsumexp(dim=1))
    found, expected = ([y, *torch.autograd.grad(y @ weights, inputs)] for y in results)
    for ours, theirs in zip(found, expected, strict=True):
        assert 0 < (ours - theirs).norm() < 2e-3 * theirs.norm()


@pytest.mark.parametrize("steps, sentences", [(1, 1), (12, 19)])
def test_the_lstm_and_its_gradients_equal_torchs(torch, steps, sentences):
    from wfst_asr.train.dnn.fused_lstm import run_lstm

    lstm, x = torch.nn.LSTM(7, 21), torch.randn(steps, sentences, 7, requires_grad=True)
    wanted, inputs = torch.randn(steps, sentences, 21), [x, *lstm.parameters()]
    results = (run_lstm(lstm, x), lstm(x)[0])
    found, expected = ([y, *torch.autograd.grad((y * wanted).sum(), inputs)] for y in results)
    assert "Recurrence" in found[0].grad_fn.name()
    for ours, theirs in zip(found, expected, strict=True):
        assert (ours - theirs).norm() <= 1e-3 * theirs.norm()
