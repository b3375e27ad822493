"""The encoders of the wav2vec 2.0 family as ONNX graphs."""

from functools import partial

import numpy as np

from wfst_asr.io.errors import require
from wfst_asr.pretrained.networks.writer import PROJECTIONS, Writer

_FARTHEST = 100_000


def encoder(graph: Writer, layers: int) -> str:
    """From samples to the states after `layers` layers."""
    source, config = graph.source, graph.source.config
    root = source.prefix("feature_projection.projection.weight")
    early, epsilon = config.get("do_stable_layer_norm"), config["layer_norm_eps"]
    x = _convolutions(graph, f"{root}feature_extractor")
    if f"{root}feature_projection.layer_norm.weight" in source:
        x = graph.norm(x, f"{root}feature_projection.layer_norm", epsilon)
    x = graph.linear(x, f"{root}feature_projection.projection")
    x = graph.op("Add", x, _positions(graph, x, f"{root}encoder.pos_conv_embed"))
    table = source.get(f"{root}encoder.layers.0.attention.rel_attn_embed.weight")
    attend = partial(_attend, bias="" if table is None else _distance_bias(graph, x, table))
    if not early:
        x = graph.norm(x, f"{root}encoder.layer_norm", epsilon)
    for name in (f"{root}encoder.layers.{index}" for index in range(layers)):
        for norm, block in (("layer_norm", attend), ("final_layer_norm", _feed_forward)):
            if early:
                change = block(graph, graph.norm(x, f"{name}.{norm}", epsilon), name)
                x = graph.op("Add", x, change)
            else:
                x = graph.op("Add", x, block(graph, x, name))
                x = graph.norm(x, f"{name}.{norm}", epsilon)
        if f"{name}.adapter_layer.norm.weight" in source:
            x = graph.op("Add", x, _adapter(graph, x, f"{name}.adapter_layer"))
    return graph.norm(x, f"{root}encoder.layer_norm", epsilon) if early else x


def ctc_logits(graph: Writer) -> str:
    """The output layer is small and decides close calls, so it is never rounded."""
    source = graph.source
    states = encoder(graph, source.config["num_hidden_layers"])
    product = graph.op("MatMul", states, source["lm_head.weight"].T)
    return graph.op("Add", product, source["lm_head.bias"])


def _convolutions(graph: Writer, root: str) -> str:
    source, x = graph.source, graph.input("input", 1, 1, "samples")
    for index, stride in enumerate(source.config["conv_stride"]):
        name = f"{root}.conv_layers.{index}"
        x = graph.convolution(x, f"{name}.conv", strides=[stride])
        if source.config.get("feat_extract_norm") == "layer" or _is_data2vec(graph):
            x = graph.transposed(graph.norm(graph.transposed(x), f"{name}.layer_norm"))
        elif not index:
            gain, shift = (source[f"{name}.layer_norm.{part}"] for part in ("weight", "bias"))
            x = graph.op("InstanceNormalization", x, gain, shift)
        x = graph.op("Gelu", x)
    return graph.transposed(x)


def _is_data2vec(graph: Writer) -> bool:
    return graph.source.config["model_type"] == "data2vec-audio"


def _positions(graph: Writer, x: str, name: str) -> str:
    source = graph.source
    if _is_data2vec(graph):
        ones = np.ones(source.config["hidden_size"], np.float32)
        for index in range(source.config["num_conv_pos_embeddings"]):
            own = f"{name}.layers.{index}.conv"
            x = _grouped(graph, x, own, source[f"{own}.weight"])
            x = graph.op("Gelu", graph.op("LayerNormalization", x, ones, 0 * ones))
        return x
    direction, length = source[f"{name}.conv.weight_v"], source[f"{name}.conv.weight_g"]
    weight = direction * length / np.sqrt(np.square(direction).sum(axis=(0, 1), keepdims=True))
    return graph.op("Gelu", _grouped(graph, x, f"{name}.conv", weight))


def _grouped(graph: Writer, x: str, name: str, weight: np.ndarray) -> str:
    width, groups = weight.shape[2], graph.source.config["num_conv_pos_embedding_groups"]
    pads = [width // 2, (width - 1) // 2]
    x = graph.convolution(graph.transposed(x), name, weight, pads=pads, group=groups)
    return graph.transposed(x)


def _distance_bias(graph: Writer, x: str, table: np.ndarray) -> str:
    """WavLM's, as heads by steps by steps. Far distances share rows of `table`, on a log scale."""
    reach = graph.source.config["max_bucket_distance"]
    side, exact = len(table) // 2, len(table) // 4
    require(exact < reach <= _FARTHEST, "the network's max_bucket_distance is out of range")
    offsets = np.arange(-reach, reach + 1)
    ratios = np.log(np.maximum(np.abs(offsets), 1).astype(np.float32) / np.float32(exact))
    far = (exact + ratios / np.float32(np.log(reach / exact)) * (side - exact)).astype(int)
    rows = np.where(np.abs(offsets) < exact, np.abs(offsets), np.minimum(far, side - 1))
    steps = graph.op("Gather", graph.op("Shape", x), np.int64(1))
    places = graph.op("Range", np.int64(0), steps, np.int64(1))
    apart = graph.op("Sub", places, graph.op("Unsqueeze", places, np.array([1])))
    shifted = graph.op("Add", apart, np.int64(reach))
    clipped = graph.op("Clip", shifted, np.int64(0), np.int64(2 * reach))
    return graph.op("Gather", table[rows + side * (offsets > 0)].T, clipped, axis=1)


def _gated(graph: Writer, x: str, name: str, bias: str) -> str:
    """Each head's part of a step decides how much the distances count there."""
    source, heads = graph.source, graph.source.config["num_attention_heads"]
    parts = graph.op("Reshape", x, np.array([0, 0, heads, -1]))
    parts, gates = graph.op("Transpose", parts, perm=[0, 2, 1, 3]), []
    weights, shifts = (source[f"{name}.gru_rel_pos_linear.{own}"] for own in ("weight", "bias"))
    for weight, shift in zip(np.split(weights, 2), np.split(shifts, 2), strict=True):
        product = graph.op("MatMul", parts, weight.sum(axis=0)[:, None])
        gates.append(graph.op("Sigmoid", graph.op("Add", product, shift.sum())))
    inner = graph.op("Mul", gates[1], source[f"{name}.gru_rel_pos_const"])
    gate = graph.op("Mul", gates[0], graph.op("Sub", inner, np.float32(1)))
    return graph.op("Mul", graph.op("Add", gate, np.float32(2)), bias)


def _adapter(graph: Writer, x: str, name: str) -> str:
    """MMS has one in every layer for each language."""
    narrow = graph.linear(graph.norm(x, f"{name}.norm"), f"{name}.linear_1")
    return graph.linear(graph.op("Relu", narrow), f"{name}.linear_2")


def _attend(graph: Writer, x: str, name: str, bias: str) -> str:
    bias = bias and _gated(graph, x, f"{name}.attention", bias)
    names = [f"{name}.attention.{part}" for part in PROJECTIONS]
    return graph.attention(x, names, graph.source.config["num_attention_heads"], bias=bias)


def _feed_forward(graph: Writer, x: str, name: str) -> str:
    name = f"{name}.feed_forward"
    return graph.feed_forward(x, f"{name}.intermediate_dense", f"{name}.output_dense")
