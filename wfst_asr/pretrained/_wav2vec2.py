"""The encoders of the wav2vec 2.0 family as ONNX graphs."""

import numpy as np

from wfst_asr.pretrained._writer import Writer

_PROJECTIONS = ("q_proj", "k_proj", "v_proj", "out_proj")


def encoder(graph: Writer, layers: int) -> str:
    """From samples to the states after `layers` layers."""
    source, config = graph.source, graph.source.config
    root = source.prefix("feature_projection.projection.weight")
    early, epsilon = config.get("do_stable_layer_norm"), config["layer_norm_eps"]
    x = _convolutions(graph, f"{root}feature_extractor")
    if f"{root}feature_projection.layer_norm.weight" in source:
        x = graph.norm(x, f"{root}feature_projection.layer_norm", epsilon)
    x = graph.linear(x, f"{root}feature_projection.projection")
    x = graph.op("Add", x, _positions(graph, x, f"{root}encoder.pos_conv_embed.conv"))
    if not early:
        x = graph.norm(x, f"{root}encoder.layer_norm", epsilon)
    for name in (f"{root}encoder.layers.{index}" for index in range(layers)):
        for norm, block in (("layer_norm", _attend), ("final_layer_norm", _feed_forward)):
            if early:
                change = block(graph, graph.norm(x, f"{name}.{norm}", epsilon), name)
                x = graph.op("Add", x, change)
            else:
                x = graph.op("Add", x, block(graph, x, name))
                x = graph.norm(x, f"{name}.{norm}", epsilon)
    return graph.norm(x, f"{root}encoder.layer_norm", epsilon) if early else x


def _convolutions(graph: Writer, root: str) -> str:
    source, x = graph.source, graph.input("input", 1, 1, "samples")
    for index, stride in enumerate(source.config["conv_stride"]):
        name = f"{root}.conv_layers.{index}"
        x = graph.convolution(x, f"{name}.conv", strides=[stride])
        if source.config["feat_extract_norm"] == "layer":
            x = graph.transposed(graph.norm(graph.transposed(x), f"{name}.layer_norm"))
        elif not index:
            gain, shift = (source[f"{name}.layer_norm.{part}"] for part in ("weight", "bias"))
            x = graph.op("InstanceNormalization", x, gain, shift)
        x = graph.op("Gelu", x)
    return graph.transposed(x)


def _positions(graph: Writer, x: str, name: str) -> str:
    direction, length = graph.source[f"{name}.weight_v"], graph.source[f"{name}.weight_g"]
    weight = direction * length / np.sqrt(np.square(direction).sum(axis=(0, 1), keepdims=True))
    width, groups = weight.shape[2], graph.source.config["num_conv_pos_embedding_groups"]
    pads = [width // 2, (width - 1) // 2]
    x = graph.convolution(graph.transposed(x), name, weight, pads=pads, group=groups)
    return graph.transposed(graph.op("Gelu", x))


def _attend(graph: Writer, x: str, name: str) -> str:
    names = [f"{name}.attention.{part}" for part in _PROJECTIONS]
    return graph.attention(x, names, graph.source.config["num_attention_heads"])


def _feed_forward(graph: Writer, x: str, name: str) -> str:
    name = f"{name}.feed_forward"
    return graph.feed_forward(x, f"{name}.intermediate_dense", f"{name}.output_dense")
