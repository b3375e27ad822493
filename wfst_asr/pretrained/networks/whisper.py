"""Whisper as ONNX graphs."""

import numpy as np

from wfst_asr.features.front_end import FrontEnd
from wfst_asr.pretrained.networks.writer import PROJECTIONS, Writer

_FFT_SIZE = 400


def encoder(graph: Writer, layers: int) -> str:
    """From a power spectrogram to a state every 20 ms. Unlike Whisper's own, it takes any length
    up to 30 s, and so does not spend most of its time on padding."""
    source, root = graph.source, graph.source.prefix("encoder.conv1.weight") + "encoder"
    x = graph.transposed(_log_mel(graph))
    for name, stride in (("conv1", 1), ("conv2", 2)):
        x = graph.op("Gelu", graph.convolution(x, f"{root}.{name}", pads=[1, 1], strides=[stride]))
    x = graph.transposed(x)
    steps = graph.op("Shape", x, start=1, end=2)
    places = graph.op("Slice", source[f"{root}.embed_positions.weight"], np.array([0]), steps)
    x = graph.op("Add", x, places)
    for name in (f"{root}.layers.{index}" for index in range(layers)):
        x = _attend(graph, x, f"{name}.self_attn", source.config["encoder_attention_heads"])
        x = _feed_forward(graph, x, name)
    return graph.norm(x, f"{root}.layer_norm")


def decoder(graph: Writer) -> str:
    """The log-probabilities of the `wanted` tokens, each after a given one of `ids`."""
    source, config = graph.source, graph.source.config
    root, heads = source.prefix("decoder.embed_tokens.weight"), config["decoder_attention_heads"]
    table = source[f"{root}decoder.embed_tokens.weight"]
    ids, places = (graph.input(name, 1, "tokens", dtype=np.int64) for name in ("ids", "places"))
    x = graph.op("Gather", source[f"{root}decoder.embed_positions.weight"], places)
    x = graph.op("Add", x, graph.rows(table, ids))
    bias = graph.input("bias", 1, 1, "tokens", "tokens")
    states = graph.input("states", 1, "steps", config["d_model"])
    for name in (f"{root}decoder.layers.{index}" for index in range(config["decoder_layers"])):
        x = _attend(graph, x, f"{name}.self_attn", heads, bias=bias)
        x = _attend(graph, x, f"{name}.encoder_attn", heads, memory=states)
        x = _feed_forward(graph, x, name)
    logits = graph.product(graph.norm(x, f"{root}decoder.layer_norm"), table)
    wanted = graph.input("wanted", "count", 3, dtype=np.int64)
    return graph.op("GatherND", graph.op("LogSoftmax", logits), wanted)


def _log_mel(graph: Writer) -> str:
    bins = graph.source.config["num_mel_bins"]
    filters = FrontEnd(bins, fft_size=_FFT_SIZE, low_hz=0, high_hz=8000, slaney=True).filters
    power = graph.input("input", 1, "frames", len(filters))
    energies = graph.op("MatMul", power, filters.astype(np.float32))
    floor = graph.op("Mul", graph.op("ReduceMax", energies), np.float32(1e-8))
    logs = graph.op("Log", graph.op("Max", energies, floor, np.float32(1e-10)))
    return graph.op("Add", graph.op("Mul", logs, np.float32(0.25 / np.log(10))), np.float32(1))


def _attend(
    graph: Writer, x: str, name: str, heads: int, memory: str | None = None, bias: str = ""
) -> str:
    names = [f"{name}.{part}" for part in PROJECTIONS]
    heard = graph.attention(graph.norm(x, f"{name}_layer_norm"), names, heads, memory, bias)
    return graph.op("Add", x, heard)


def _feed_forward(graph: Writer, x: str, name: str) -> str:
    normal = graph.norm(x, f"{name}.final_layer_norm")
    return graph.op("Add", x, graph.feed_forward(normal, f"{name}.fc1", f"{name}.fc2"))
