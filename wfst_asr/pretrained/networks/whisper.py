"""Whisper as ONNX graphs."""

from itertools import product

import numpy as np

from wfst_asr.features.front_end import FrontEnd
from wfst_asr.pretrained.networks.writer import PROJECTIONS, Writer

_FFT_SIZE = 400


def encoder(graph: Writer, layers: int) -> list[str]:
    """From a power spectrogram of up to 30 s to a state every 20 ms, and each layer's keys and
    values. It also attends to those that it is given, which stand for Whisper's padding."""
    source, root = graph.source, graph.source.prefix("encoder.conv1.weight") + "encoder"
    heads, width = source.config["encoder_attention_heads"], source.config["d_model"]
    x = graph.convolution(graph.transposed(_log_mel(graph)), f"{root}.conv1", pads=[1, 1])
    # The second has a stride of 2, and is far quicker as a product with three frames side by side.
    x = graph.op("Pad", graph.op("Gelu", graph.transposed(x)), np.array([0, 1, 0, 0, 2, 0]))
    taps = (graph.op("Slice", x, *np.array([[i], [i - 3], [1], [2]])) for i in range(3))
    weight = source[f"{root}.conv2.weight"].T.reshape(-1, width)
    x = graph.op("MatMul", graph.op("Concat", *taps, axis=2), weight)
    x = graph.op("Gelu", graph.op("Add", x, source[f"{root}.conv2.bias"]))
    steps = graph.op("Shape", x, start=1, end=2)
    places = graph.op("Slice", source[f"{root}.embed_positions.weight"], np.array([0]), steps)
    x, kept = graph.op("Add", x, places), list[str]()
    for name in (f"{root}.layers.{index}" for index in range(layers)):
        normal = graph.norm(x, f"{name}.self_attn_layer_norm")
        query, *read = (graph.linear(normal, f"{name}.self_attn.{p}") for p in PROJECTIONS[:3])
        given = [graph.input(f"padding{len(kept) + i}", 1, "padding", width) for i in range(2)]
        kept += read
        read = [graph.op("Concat", *both, axis=1) for both in zip(read, given, strict=True)]
        mixed = graph.op("MultiHeadAttention", query, *read, num_heads=heads)
        x = graph.op("Add", x, graph.linear(mixed, f"{name}.self_attn.out_proj"))
        normal = graph.norm(x, f"{name}.final_layer_norm")
        x = graph.op("Add", x, graph.feed_forward(normal, f"{name}.fc1", f"{name}.fc2"))
    return [graph.norm(x, f"{root}.layer_norm"), *kept]


def memory(graph: Writer) -> list[str]:
    """The keys and values by which each of the decoder's layers attends to the encoder's states."""
    width, heads = (graph.source.config[key] for key in ("d_model", "decoder_attention_heads"))
    states, parts = graph.input("states", 1, "steps", width), []
    shape = np.array([1, -1, heads, width // heads])
    for name, part in product(_decoder_layers(graph), PROJECTIONS[1:3]):
        split = graph.op("Reshape", graph.linear(states, f"{name}.encoder_attn.{part}"), shape)
        parts.append(graph.op("Transpose", split, perm=[0, 2, 1, 3]))
    return parts


def decoder(graph: Writer, suppressed: list[int]) -> list[str]:
    """For each of `ids`, the log-probability of every token that may follow it, as those
    `suppressed` may not. Then all keys and values so far, which are the next call's `past`."""
    source, config, linear = graph.source, graph.source.config, graph.linear_by_step
    root = source.prefix("decoder.embed_tokens.weight") + "decoder"
    table, width = source[f"{root}.embed_tokens.weight"], config["d_model"]
    ids, places = (graph.input(name, 1, "tokens", dtype=np.int64) for name in ("ids", "places"))
    x = graph.op("Gather", source[f"{root}.embed_positions.weight"], places)
    x = graph.op("Add", x, graph.rows(table, ids))
    bias = graph.input("bias", "tokens", "all", dtype=np.float64)
    heads, kept = config["decoder_attention_heads"], list[str]()
    size = width // heads
    for name in _decoder_layers(graph):
        normal, heard = graph.norm(x, f"{name}.self_attn_layer_norm"), []
        for part in PROJECTIONS[1:3]:
            heard.append(graph.input(f"memory{len(kept)}", 1, heads, "steps", size))
            old = graph.input(f"past{len(kept)}", 1, "old", width)
            kept.append(graph.op("Concat", old, linear(normal, f"{name}.self_attn.{part}"), axis=1))
        query = linear(normal, f"{name}.self_attn.q_proj")
        mixed = graph.exact_attention(query, *kept[-2:], bias=bias, heads=heads, size=size)
        x = graph.op("Add", x, linear(mixed, f"{name}.self_attn.out_proj"))
        normal = graph.norm(x, f"{name}.encoder_attn_layer_norm")
        query = linear(normal, f"{name}.encoder_attn.q_proj")
        mixed = graph.op("MultiHeadAttention", query, *heard, num_heads=heads)
        x = graph.op("Add", x, linear(mixed, f"{name}.encoder_attn.out_proj"))
        wide = graph.op("Gelu", linear(graph.norm(x, f"{name}.final_layer_norm"), f"{name}.fc1"))
        x = graph.op("Add", x, linear(wide, f"{name}.fc2"))
    logits = graph.product_by_step(graph.norm(x, f"{root}.layer_norm"), table)
    logits = graph.op("Add", logits, np.isin(range(len(table)), suppressed) * np.float32(-1e4))
    return [graph.op("LogSoftmax", logits), *kept]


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
