"""Our own networks on onnxruntime, against the same ones in numpy."""

import pickle

import numpy as np
import pytest

from tests import toy
from wfst_asr.acoustic.dnn import DnnScorer, Shape
from wfst_asr.lm.lstm import LstmLm
from wfst_asr.runtime.onnx import session as _onnx


@pytest.fixture(autouse=True)
def any_size(monkeypatch, tmp_path):
    _onnx.saturates()  # so that its own graph stays out of the new cache
    monkeypatch.setattr(_onnx, "WORTHWHILE", 0)
    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path))


def network(plain=False, seed=0):
    given = toy.network(7, seed)
    arrays = {name: abs(a) + 0.1 if "scale" in name else a for name, a in given.arrays.items()}
    if not plain:
        return DnnScorer(given.shape, arrays)
    arrays |= {f"layers.{i}.weight": np.tile(arrays[f"layers.{i}.weight"], 2) for i in (1, 2, 3)}
    return DnnScorer(Shape.plain(16, 3, 4), arrays)


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("frames", [0, 1, 7, 90])
def test_scores_are_close_to_those_in_floats(plain, frames):
    exact, features = network(plain), np.random.default_rng(frames).normal(size=(frames, 7))
    assert exact.quick is not exact
    expected = exact.score(features)
    np.testing.assert_allclose(
        exact.quick.score(features), expected, atol=0.08 * abs(expected).max(initial=0)
    )
    assert exact.quick.score(features, np.array([3, 1])).shape == (len(expected), 2)


def test_floats_stay_when_asked_for_or_needed(monkeypatch):
    negative_scales = toy.network(7)
    assert negative_scales.quick is negative_scales
    monkeypatch.setenv("WFST_ASR_FLOAT", "1")
    exact = network()
    assert exact.quick is exact


def test_where_sums_saturate_no_pair_of_products_overflows_16_bits(tmp_path, monkeypatch):
    import onnx

    monkeypatch.setattr("wfst_asr.acoustic.dnn.saturates", lambda: True)
    network().quick.score(np.zeros((9, 7)))
    [file] = tmp_path.glob("networks/*/graph.onnx")
    tensors = onnx.load_from_string(file.read_bytes()).graph.initializer
    weights = [a for a in map(onnx.numpy_helper.to_array, tensors) if a.dtype == np.int8]
    assert max(abs(a.astype(int)).max() for a in weights) > 100
    for a in weights:
        pairs = np.pad(a.astype(int), ((0, len(a) % 2), (0, 0))).reshape(-1, 2, a.shape[1])
        assert 255 * max(pairs.clip(0).sum(axis=1).max(), -pairs.clip(max=0).sum(1).min()) < 2**15


@pytest.mark.parametrize("rows", [1, 2, 7, 50])
@pytest.mark.parametrize("inputs", [2, 67, 384, 1030])
def test_products_of_the_largest_inputs_are_exact_on_this_processor(rows, inputs):
    def write(graph, arrays, _):
        whole, _ = _onnx.rounded(arrays["weight"], _onnx.saturates())
        x, one = graph.input("x", "rows", "inputs", dtype=np.uint8), np.float32(1)
        return [graph.op("MatMulIntegerToFloat", x, whole.T, one, one)]

    rng = np.random.default_rng(inputs)
    # One of each pair is large, so any other pairing by the processor would overflow.
    weight = rng.uniform(0.9, 1, (40, inputs)).astype(np.float32) * rng.choice([-1, 1], (40, 1))
    weight[
        np.arange(40)[:, None],
        np.arange(0, inputs - 1, 2) + rng.integers(2, size=(40, inputs // 2)),
    ] = 0
    x = rng.integers(240, 256, (rows, inputs), np.uint8)
    [found] = _onnx.OwnSession(write, {"weight": weight}).run(x=x)
    whole, _ = _onnx.rounded(weight.astype(np.float32), _onnx.saturates())
    assert abs(whole).max() == 127
    np.testing.assert_allclose(found, x.astype(int) @ whole.T.astype(int), rtol=1e-6)


def test_a_damaged_or_unwritable_cache_and_pickling_change_nothing(tmp_path, monkeypatch):
    features, first = np.random.default_rng(0).normal(size=(30, 7)), network().quick
    expected = first.score(features)
    [file] = tmp_path.glob("networks/*/graph.onnx")
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 0x40
    file.write_bytes(data)
    np.testing.assert_array_equal(network().quick.score(features), expected)
    assert file.read_bytes() != data
    assert not np.allclose(network(seed=1).quick.score(features), expected, atol=0.1)
    monkeypatch.setenv("WFST_ASR_CACHE", str(file))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(first)).score(features), expected)


def test_a_loaded_language_model_is_close_and_ignores_its_batch():
    exact, texts = toy.lstm("天气很好"), ["天气很好", "天好", "很?气"]
    quick = LstmLm.from_bytes(exact.to_bytes(), "lm")
    costs, expected = (np.concatenate(toy.character_costs(lm, texts)) for lm in (quick, exact))
    assert 1e-3 < abs(costs - expected).max() < 0.15
    alone = [cost for text in texts for cost in toy.character_costs(quick, [text])[0]]
    np.testing.assert_allclose(alone, costs, atol=1e-5)
