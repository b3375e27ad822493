"""Exports that are damaged, of another kind, or that ask for more than arithmetic."""

import random
from dataclasses import replace

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

from tests.importing import exports
from wfst_asr import InputError, Recognizer
from wfst_asr.models.archive import Model
from wfst_asr.pretrained.importers.sherpa import read_export
from wfst_asr.tools.importing import import_model


def export(folder, family="zipformer", own=("▁a", "b"), **metadata):
    tokens = exports.tokens_of(family, own)
    layer = exports.linear(np.zeros((exports.width(family), len(tokens))), np.zeros(len(tokens)))
    (folder / "phrases").write_text("ab\n")
    return exports.write(folder, family, tokens, layer, **metadata)


def outside():
    tensor = numpy_helper.from_array(np.zeros(1, "f4"), "outside")
    tensor.ClearField("raw_data")
    tensor.data_location = TensorProto.EXTERNAL
    tensor.external_data.add(key="location", value="tokens.txt")
    return tensor


def constant():
    return helper.make_node("Constant", [], ["c"], value=outside())


def in_branch(node):
    branch = helper.make_graph([node], "branch", [], [])
    return helper.make_node("If", ["x"], ["y"], then_branch=branch, else_branch=branch)


def function(node, domain="own", name="f"):
    return helper.make_function(domain, name, [], [], [node], [])


def operator(name, domain):
    return helper.make_node(name, [], ["z"], domain=domain)


CHANGES = {
    "weights": lambda m: m.graph.initializer.append(outside()),
    "sparse weights": lambda m: m.graph.sparse_initializer.add().values.CopyFrom(outside()),
    "constant": lambda m: m.graph.node.append(constant()),
    "branch": lambda m: m.graph.node.append(in_branch(constant())),
    "function": lambda m: m.functions.append(function(constant())),
    "operator": lambda m: m.graph.node.append(operator("PyOp", "ai.onnx.contrib")),
    "operator of no domain": lambda m: m.graph.node.append(operator("ATen", "")),
    "operator in a branch": lambda m: m.graph.node.append(in_branch(operator("Own", "own"))),
    "operator of the runtime": lambda m: m.functions.extend(
        [
            function(operator("Identity", ""), "com.microsoft", "EPContext"),
            function(operator("EPContext", "com.microsoft")),
        ]
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_other_files_and_operators_are_refused_on_import_and_on_loading(
    change, tmp_path, monkeypatch
):
    monkeypatch.chdir(export(tmp_path))
    model, network = import_model(".", grammar="phrases"), onnx.load("model.onnx")
    CHANGES[change](network)
    (tmp_path / "model.onnx").write_bytes(data := network.SerializeToString())
    scorer = model.acoustic.scorer
    scorer = replace(scorer, network=replace(scorer.network, graph=np.frombuffer(data, np.uint8)))
    model.with_parts(acoustic=replace(model.acoustic, scorer=scorer)).save("model")
    monkeypatch.setattr("onnxruntime.InferenceSession", None)  # It must not get that far.
    cause = "custom operator" if "operator" in change else "another file"
    with pytest.raises(InputError, match=f"model.onnx: .*{cause}"):
        read_export(tmp_path)
    with pytest.raises(InputError, match=cause):
        Recognizer.load("model")


def test_a_quantised_export_is_preferred_and_runs(tmp_path):
    from onnxruntime.quantization import QuantType, quantize_dynamic

    speaker = exports.Speaker(["a", "b"])
    speaker.export(tmp_path, "sense_voice", ["a", "b"])
    files = (tmp_path / "model.onnx", tmp_path / "model.int8.onnx")
    quantize_dynamic(*files, op_types_to_quantize=["MatMul"], weight_type=QuantType.QUInt8)
    for file, eight_bits in zip(files, (False, True), strict=True):
        network, tokens, *_ = read_export(tmp_path, eight_bits=eight_bits)
        best = network.logits(speaker.said("ba")).argmax(axis=1)
        assert (network.name, [*dict.fromkeys(tokens[i] for i in best if i)]) == (
            str(file),
            [*"ba"],
        )


@pytest.mark.parametrize(
    ("family", "metadata", "cause"),
    [
        ("zipformer", {"model_type": None}, "no model_type"),
        ("zipformer", {"model_type": "paraformer"}, "'paraformer'; only"),
        ("sense_voice", {"model_type": "wenet_ctc"}, "4 inputs, unlike a non-streaming WeNet"),
        ("sense_voice", {"neg_mean": None}, "no neg_mean"),
        ("sense_voice", {"inv_stddev": "1,2"}, "560 means"),
        ("sense_voice", {"lfr_window_shift": "six"}, "should be a number"),
        ("sense_voice", {"lfr_window_shift": 0}, "stride"),
        ("sense_voice", {"without_itn": 99}, "cannot be run"),
        ("nemo", {"normalize_type": "all_features"}, "normalize_type"),
        ("wenet", {"version": 2}, "WeNet of version 2, whose features are not known"),
        ("nemo", {"sample_rate": 8000}, "8000 Hz"),
        ("giga_am", {"comment": "v4"}, "GigaAM 'v4', whose features are not known"),
        ("giga_am", {"comment": "multilingual_ctc"}, "whose features are not known"),
    ],
)
def test_faulty_metadata_is_named(family, metadata, cause, tmp_path):
    with pytest.raises(InputError, match=f"model.onnx: .*{cause}"):
        read_export(export(tmp_path, family, **metadata))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<blk> 0\na 1\n", "4 outputs from 0, but has 2"),
        ("<blk> 0\na 1\nb 2\nc 3\nd 4\n", "another network's"),
        ("<blk> 0\na 1\nb 1\n", "tokens.txt:3: the number 1 is repeated"),
        ("<blk>\na\n", "tokens.txt:1: expected"),
        ("_ 0\na 1\nb 2\nc 3\n", "no blank"),
    ],
)
def test_faulty_tokens_are_named(text, cause, tmp_path):
    (export(tmp_path) / "tokens.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_export(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "gbk", "utf-16"])
def test_tokens_as_people_save_them(encoding, tmp_path):
    text = "<blk> 0\r\n\r\n你\t1 \r\n  3\r\n好　2\r\n#0 4\r\n"
    (export(tmp_path) / "tokens.txt").write_bytes(text.encode(encoding))
    assert read_export(tmp_path).tokens == ("<blk>", "你", "好", " ")


def test_damage_gives_an_input_error_or_a_network(tmp_path):
    file, generator, refused = export(tmp_path) / "model.onnx", random.Random(0), 0
    whole = file.read_bytes()
    for _ in range(60):
        data = bytearray(
            whole[: generator.choice([None, None, generator.randrange(1, len(whole))])]
        )
        data[generator.randrange(len(data))] = generator.randrange(256)
        file.write_bytes(data)
        try:
            read_export(file)
        except InputError:
            refused += 1
    assert refused > 20


def test_mistakes_on_the_command_line_write_nothing(run, tmp_path, monkeypatch):
    monkeypatch.chdir(export(tmp_path))
    (tmp_path / "other").write_text("开灯\n")
    (tmp_path / "lexicon").write_text("ab EY B IY\n")
    for line, cause in {
        ".": "--lm or --grammar",
        "nothing.onnx --grammar phrases": "no file or folder",
        "phrases --grammar phrases": "not an ONNX network",
        ". --grammar other": "开",
        ". --grammar phrases --lexicon lexicon": "lexicon:1: ab has phones that the model lacks",
        ". --grammar phrases --language zh": "takes no --language",
        ". --grammar phrases --lm-weight 0": "must be positive",
    }.items():
        assert cause in run("import", *line.split(), "--out", "model", status=2).err
    assert (
        "will not be overwritten"
        in run("import", ".", "--grammar", "phrases", "--out", "other", status=2).err
    )
    with pytest.raises(InputError, match="no such model"):
        Model.load("model")
