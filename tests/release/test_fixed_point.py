"""The names of the release's fixed-point training still give the right numbers."""

import numpy as np
import pytest

from wfst_asr.train.dnn import fixed_point


def test_products():
    random = np.random.default_rng(0)
    a, b = (random.normal(size=size).astype(np.float32) for size in ((5, 7), (7, 3)))
    exact, onto = np.einsum("ik,kj", a, b), np.ones((5, 3), np.float32)
    assert fixed_point.product(a, b) == pytest.approx(exact, abs=1e-5)
    fixed_point.inner(fixed_point.rounded(a), fixed_point.rounded(b.T), onto)
    assert onto == pytest.approx(exact + 1, abs=1e-5)


@pytest.mark.parametrize("bottleneck", [0, 3])
def test_a_fused_layer_has_the_layers_outputs_and_gradients(bottleneck):
    torch = pytest.importorskip("torch")
    from wfst_asr.train.dnn.fused import FusedLayer
    from wfst_asr.train.dnn.network import Layer

    layer, x = Layer(8, 8, bottleneck, (-1, 1)), torch.randn(2, 9, 8, requires_grad=True)
    weights = (layer.down and layer.down.weight, layer.up.weight, layer.up.bias)
    fused = FusedLayer.apply(x, *weights, layer.norm, layer.taps, np.ones((2, 8), np.float32))
    wanted, inputs = torch.randn(2, 9, 8), [x, *layer.parameters()]
    found, expected = ([y, *torch.autograd.grad(y, inputs, wanted)] for y in (fused, layer(x)))
    torch.testing.assert_close(found, expected)
