"""Small ONNX networks with the inputs, outputs and metadata of sherpa-onnx's exports.

They are one linear layer over the front end's rows. In those of a `Speaker`, each of some
tokens answers to a beep of its own pitch, so that tests can speak to them.
"""

from typing import NamedTuple

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

RATE = 16000


class Family(NamedTuple):
    metadata: dict
    loader: str
    step: int
    bins: int = 80


def _numbers(low, high):
    return ",".join(f"{x:.4f}" for x in np.random.default_rng(1).uniform(low, high, 560))


_SENSE_VOICE = {
    "model_type": "sense_voice_ctc", "lfr_window_size": 7, "lfr_window_shift": 6,
    "normalize_samples": 0, "neg_mean": _numbers(-9.1, -8.9), "inv_stddev": _numbers(0.99, 1.01),
    "lang_auto": 0, "lang_zh": 3, "lang_en": 4, "lang_yue": 7, "lang_ja": 11, "lang_ko": 12,
    "with_itn": 14, "without_itn": 15,
}  # fmt: skip
_NEMO = {"model_type": "EncDecCTCModelBPE", "subsampling_factor": 4, "normalize_type": ""}
_HYBRID = {"model_type": "EncDecHybridRNNTCTCBPEModel", "subsampling_factor": 8}
FAMILIES = {
    "sense_voice": Family(_SENSE_VOICE, "from_sense_voice", 6),
    "zipformer": Family({"model_type": "zipformer2_ctc"}, "from_zipformer_ctc", 4),
    "wenet": Family({"model_type": "wenet_ctc", "subsampling_factor": 4}, "from_wenet_ctc", 4),
    "nemo": Family(_NEMO, "from_nemo_ctc", 4),
    "nemo_hybrid": Family(_HYBRID | {"normalize_type": "per_feature"}, "from_nemo_ctc", 8, 128),
    "giga_am": Family(
        _NEMO | {"model_type": "EncDecCTCModel", "is_giga_am": 1}, "from_nemo_ctc", 4, 64
    ),
}
TAGS = ["<|zh|>", "<|NEUTRAL|>", "<|Speech|>", "<|woitn|>"]


class _Graph:
    def __init__(self):
        self.nodes, self.tensors = [], []

    def __call__(self, kind, *inputs, name=None, **attributes):
        names = [x if isinstance(x, str) else self._constant(np.asarray(x)) for x in inputs]
        name = name or f"n{len(self.nodes)}"
        self.nodes.append(helper.make_node(kind, names, [name], **attributes))
        return name

    def _constant(self, array):
        array = array.astype(np.float32) if array.dtype == float else array
        self.tensors.append(numpy_helper.from_array(array, f"c{len(self.tensors)}"))
        return self.tensors[-1].name


def width(family):
    return 560 if family == "sense_voice" else FAMILIES[family].bins


def write(folder, family, tokens, layer, **metadata):
    """`layer(op, rows)` gives a row of logits for each of the front end's."""
    own, op, size = FAMILIES[family], _Graph(), len(tokens)
    is_nemo, value = own.loader == "from_nemo_ctc", helper.make_tensor_value_info
    shape = ["N", own.bins, "T"] if is_nemo else ["N", "T", width(family)]
    inputs = [value("x", TensorProto.FLOAT, shape)]
    outputs = [value("logits", TensorProto.FLOAT, ["N", "S", size])]
    logits = layer(op, op("Transpose", "x", perm=[0, 2, 1]) if is_nemo else "x")
    if family == "sense_voice":
        inputs += [
            value(n, TensorProto.INT32, ["N"]) for n in ("x_length", "language", "text_norm")
        ]
        # As in the real one, both options and the length bear on the output.
        options = np.random.default_rng(2).normal(0, 0.3, (16, size))
        for name in ("language", "text_norm"):
            logits = op("Add", logits, op("Gather", options, name))
        logits = op("Slice", logits, np.zeros(1, np.int32), "x_length", np.ones(1, np.int32))
        tags = np.zeros((1, 4, size))
        tags[0, range(4), [tokens.index(tag) for tag in TAGS]] = 1
        op("Concat", tags, logits, axis=1, name="logits")
    else:
        inputs.append(value("x_lens", TensorProto.INT64, ["N"]))
        logits = op("Slice", logits, [0], "x_lens", [1], [own.step])
        op("LogSoftmax", logits, axis=2, name="logits")
        if not is_nemo:
            op("Slice", op("Shape", logits), [1], [2], name="lengths")
            outputs.append(value("lengths", TensorProto.INT64, ["N"]))
    graph = helper.make_graph(op.nodes, family, inputs, outputs, op.tensors)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    entries = own.metadata | {"vocab_size": size} | metadata
    helper.set_model_props(model, {k: str(v) for k, v in entries.items() if v is not None})
    folder.mkdir(parents=True, exist_ok=True)
    onnx.save(model, folder / "model.onnx")
    (folder / "tokens.txt").write_text("".join(f"{t} {i}\n" for i, t in enumerate(tokens)))
    return folder


def linear(weights, bias):
    return lambda op, rows: op("Add", op("MatMul", rows, weights), bias)


def tokens_of(family, own):
    """With the blank where that family has it."""
    if FAMILIES[family].loader == "from_nemo_ctc":
        return [*own, "<blk>"]
    if family == "sense_voice":
        return ["<unk>", "<s>", "</s>", *own, *TAGS]
    return ["<blank>" if family == "wenet" else "<blk>", "<unk>", *own]


class Speaker:
    """`voiced` tokens have beeps. `alike` maps other tokens to one of those, and an offset."""

    def __init__(self, voiced, alike=None):
        self.alike = {token: (token, 0) for token in voiced} | (alike or {})
        self.pitches = dict(zip(voiced, np.geomspace(1100, 7300, len(voiced)), strict=True))

    def said(self, tokens, seconds=0.16, pause=0.4):
        """None is a pause."""
        time, parts = np.arange(int(seconds * RATE)) / RATE, []
        for token in (None, *tokens, None):
            beep = token and np.sin(2 * np.pi * self.pitches[token] * time) * np.hanning(len(time))
            parts += [0.3 * beep, np.zeros(2000)] if token else [np.zeros(int(pause * RATE))]
        samples = np.concatenate(parts)
        return (samples + np.random.default_rng(0).normal(0, 0.003, len(samples))).astype("f4")

    def export(self, folder, family, own):
        """Each token listens to the filter that its beep raises most."""
        from wfst_asr.pretrained.importers.sherpa import read_export

        tokens = tokens_of(family, own)
        weights, bias = np.zeros((width(family), len(tokens))), np.full(len(tokens), -40.0)
        front_end = read_export(
            write(folder, family, tokens, linear(weights, bias))
        ).network.front_end
        quiet = front_end(self.said([])).mean(axis=0)
        middle = slice(240, 320) if family == "sense_voice" else slice(0, None)
        for token, (heard, offset) in self.alike.items():
            rise = (front_end(self.said([heard], pause=0.02)).max(axis=0) - quiet)[middle]
            row, column = middle.start + rise.argmax(), tokens.index(token)
            weights[row, column] = 3
            bias[column] = offset - 3 * (quiet[row] + 0.6 * rise.max())
        bias[-1 if tokens[-1] == "<blk>" else 0] = 0
        return write(folder, family, tokens, linear(weights, bias))
