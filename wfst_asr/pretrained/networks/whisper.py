"""Whisper as ONNX graphs."""

from itertools import product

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


def memory(graph: Writer) -> str:
    """The keys and values by which each of the decoder's layers attends to the encoder's states."""
    config, parts = graph.source.config, []
    states = graph.input("states", 1, "steps", config["d_model"])
    shape = np.array(
        [1, -1, heads := config["decoder_attention_heads"], config["d_model"] // heads]
    )
    for name, part in product(_decoder_layers(graph), PROJECTIONS[1:3]):
        split = graph.op("Reshape", graph.linear(states, f"{name}.encoder_attn.{part}"), shape)
        parts.append(graph.op("Transpose", split, perm=[0, 2, 1, 3]))
    return graph.op("Concat", *parts, axis=0)


def decoder(graph: Writer) -> str:
    """For each of `ids`: its keys and values, which later calls give back as their `past`, and
    then the log-probability of every token that may follow it."""
    source, config, linear = graph.source, graph.source.config, graph.linear_by_step
    root = source.prefix("decoder.embed_tokens.weight") + "decoder"
    table, width = source[f"{root}.embed_tokens.weight"], config["d_model"]
    ids, places = (graph.input(name, 1, "tokens", dtype=np.int64) for name in ("ids", "places"))
    x = graph.op("Gather", source[f"{root}.embed_positions.weight"], places)
    x = graph.op("Add", x, graph.rows(table, ids))
    bias, past = graph.input("bias", 1, 1, "tokens", "all"), graph.input("past", 1, "old", "kept")
    heads, kept = config["decoder_attention_heads"], list[str]()

    def attend(x: str, normal: str, name: str, *given: str) -> str:
        query = linear(normal, f"{name}.q_proj")
        mixed = graph.op("MultiHeadAttention", query, *given, num_heads=heads)
        return graph.op("Add", x, linear(mixed, f"{name}.out_proj"))

    for name in _decoder_layers(graph):
        normal, read, heard = graph.norm(x, f"{name}.self_attn_layer_norm"), [], []
        for part in PROJECTIONS[1:3]:
            heard.append(graph.input(f"memory{len(kept)}", 1, heads, "steps", width // heads))
            old = graph.columns(past, len(kept) * width, (len(kept) + 1) * width)
            kept.append(linear(normal, f"{name}.self_attn.{part}"))
            read.append(graph.op("Concat", old, kept[-1], axis=1))
        x = attend(x, normal, f"{name}.self_attn", *read, "", "", bias)
        normal = graph.norm(x, f"{name}.encoder_attn_layer_norm")
        x = attend(x, normal, f"{name}.encoder_attn", *heard)
        wide = graph.op("Gelu", linear(graph.norm(x, f"{name}.final_layer_norm"), f"{name}.fc1"))
        x = graph.op("Add", x, linear(wide, f"{name}.fc2"))
    logits = graph.product_by_step(graph.norm(x, f"{root}.layer_norm"), table)
    return graph.op("Concat", *kept, graph.op("LogSoftmax", logits), axis=2)


def _decoder_layers(graph: Writer) -> list[str]:
    root = graph.source.prefix("decoder.embed_tokens.weight") + "decoder"
    return [f"{root}.layers.{index}" for index in range(graph.source.config["decoder_layers"])]


def _log_mel(graph: Writer) -> str:
    bins = graph.source.config["num_mel_bins"]
    filters = FrontEnd(bins, fft_size=_FFT_SIZE, low_hz=0, high_hz=8000, slaney=True).filters
    power = graph.input("input", 1, "frames", len(filters))
    energies = graph.op("MatMul", power, filters.astype(np.float32))
    floor = graph.op("Mul", graph.op("ReduceMax", energies), np.float32(1e-8))
    logs = graph.op("Log", graph.op("Max", energies, floor, np.float32(1e-10)))
    return graph.op("Add", graph.op("Mul", logs, np.float32(0.25 / np.log(10))), np.float32(1))


def _attend(graph: Writer, x: str, name: str, heads: int) -> str:
    names = [f"{name}.{part}" for part in PROJECTIONS]
    heard = graph.attention(graph.norm(x, f"{name}_layer_norm"), names, heads)
    return graph.op("Add", x, heard)


def _feed_forward(graph: Writer, x: str, name: str) -> str:
    normal = graph.norm(x, f"{name}.final_layer_norm")
    return graph.op("Add", x, graph.feed_forward(normal, f"{name}.fc1", f"{name}.fc2"))
