"""Hugging Face checkpoints against the transformers library."""

import json
import subprocess
import sys

import numpy as np
import pytest

from tests.pretrained import tiny
from tests.pretrained.mock_hub import NAME, hub  # noqa: F401
from wfst_asr import CtcRecognizer, InputError, Recognizer
from wfst_asr.lm.arpa import write_lm
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.pretrained.importers.published import published
from wfst_asr.tools.importing import import_model

torch, transformers = tiny.torch, tiny.transformers

TOKENS = ["A", "B", "|", "[UNK]", "[PAD]"]
SAMPLES = np.random.default_rng(0).normal(0.1, 0.2, 16000).astype("f4")
STABLE = {"do_stable_layer_norm": True, "feat_extract_norm": "layer", "conv_bias": True}


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path / "cache"))


def checkpoint(folder, family="Wav2Vec2", **options):
    torch.manual_seed(0)
    sizes = {"num_conv_pos_embeddings": 4, "num_conv_pos_embedding_groups": 4, **tiny._SIZES}
    config = getattr(transformers, f"{family}Config")(
        num_hidden_layers=2, conv_dim=[16] * 7, vocab_size=7, pad_token_id=4, **sizes, **options
    )
    network = tiny._saved(getattr(transformers, f"{family}ForCTC")(config), folder)
    (folder / "vocab.json").write_text(json.dumps({token: i for i, token in enumerate(TOKENS)}))
    return network


def expected(network):
    inputs = transformers.Wav2Vec2FeatureExtractor()(SAMPLES, sampling_rate=16000)
    return network(torch.tensor(np.array(inputs["input_values"]))).logits[0].detach().numpy()


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("Wav2Vec2", {}),
        ("Wav2Vec2", STABLE),
        ("Hubert", {"feat_proj_layer_norm": False}),
        ("WavLM", {"num_buckets": 16, "max_bucket_distance": 30}),
        ("WavLM", STABLE),
        ("Data2VecAudio", {}),
        ("UniSpeech", {}),
        ("UniSpeechSat", STABLE),
    ],
)
def test_logits_are_those_of_transformers(family, options, tmp_path):
    logits = expected(checkpoint(tmp_path, family, **options))
    network, tokens, blank, _ = published(tmp_path, None, eight_bits=False)
    assert (tokens[:5], blank, network.step) == (tuple(TOKENS), 4, 2)
    assert network.logits(SAMPLES) == pytest.approx(logits, abs=2e-4)
    rounded = published(tmp_path, None, eight_bits=True).network.logits(SAMPLES)
    assert 0 < np.abs(rounded - logits).mean() < 0.1 * logits.std()


def test_an_mms_language_brings_its_adapters_and_tokens(tmp_path):
    from safetensors.torch import save_file

    network = checkpoint(tmp_path, adapter_attn_dim=4, **STABLE)
    with torch.no_grad():
        own = {name: tensor.neg_().clone() for name, tensor in network._get_adapters().items()}
    save_file(own, tmp_path / "adapter.vie.safetensors")
    tokens = {"eng": {"<pad>": 0, "a": 1}, "vie": {"<pad>": 0, "ơ": 1}}
    (tmp_path / "vocab.json").write_text(json.dumps(tokens))
    found = published(tmp_path, "vie", eight_bits=False)
    assert (found.tokens[1], found.blank) == ("ơ", 0)
    assert found.network.logits(SAMPLES) == pytest.approx(expected(network), abs=2e-4)
    with pytest.raises(InputError, match="--language: eng, vie"):
        published(tmp_path, None, eight_bits=False)


def test_costs_are_those_of_the_ctc_recognizer(tmp_path):
    """Without a delimiter, which an imported model places more freely."""
    logits, lm = expected(checkpoint(tmp_path)), train_lm([["a", "ab", "bb"]], 2)
    (tmp_path / "vocab.json").write_text(json.dumps({"A": 0, "B": 1, "[PAD]": 4}))
    write_lm(lm, tmp_path / "lm")
    model = import_model(tmp_path, lm=tmp_path / "lm", eight_bits=False)
    ours = Recognizer(model, speech_only=False).nbest(SAMPLES, 1)[0]
    padded = np.vstack([logits, np.where(np.arange(7) == 4, 0, -1000)])
    theirs = CtcRecognizer("AB23_56", lm=lm, blank=4, search=model.settings.search).nbest(padded)[0]
    assert ours.tokens == theirs.tokens != []
    assert ours.acoustic_cost == pytest.approx(theirs.acoustic_cost, abs=0.01)


def test_by_name_and_without_torch(hub, tmp_path):  # noqa: F811
    (tmp_path / "phrases").write_text("a b\n")
    with pytest.raises(InputError, match="is a whisper network"):
        import_model("someone/other", grammar=tmp_path / "phrases")
    assert "model.safetensors" not in hub.fetched
    checkpoint(hub.publish())
    first = import_model(NAME, grammar=tmp_path / "phrases")
    first.save(tmp_path / "model")
    hub.requests.clear()
    assert import_model(NAME, grammar=tmp_path / "phrases").parts == first.parts
    assert hub.requests == []
    script = """import sys, numpy, wfst_asr.models.archive as archive, wfst_asr
sys.modules.update(torch=None, transformers=None)
sound = wfst_asr.Sound(numpy.zeros(16000, "f4"))
assert len(archive.Model.load(sys.argv[1]).acoustic.scores(sound)) == 50"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "model"], check=True)


def test_an_export_by_name(hub, tmp_path):  # noqa: F811
    from tests.importing.exports import Speaker

    Speaker(["a"]).export(hub.publish(), "zipformer", ["a"])
    assert published(NAME, None, eight_bits=True).tokens == ("<blk>", "<unk>", "a")


@pytest.mark.parametrize(
    ("file", "change", "cause"),
    [
        ("vocab.json", None, "not trained for CTC"),
        ("vocab.json", {"A": "first"}, "its number"),
        ("model.safetensors", None, "pickled weights are never loaded"),
        ("config.json", {"num_hidden_layers": 3}, "no tensor named"),
        ("config.json", {"conv_stride": 5}, "does not fit"),
        ("config.json", {"num_attention_heads": 5}, "cannot be (loaded|run)"),
        ("preprocessor_config.json", {"sampling_rate": 8000}, "sampling_rate is 8000"),
    ],
)
def test_faulty_checkpoints_are_named(file, change, cause, tmp_path):
    checkpoint(tmp_path)
    path = tmp_path / file
    if change:
        path.write_text(
            json.dumps((json.loads(path.read_text()) if path.exists() else {}) | change)
        )
    else:
        path.unlink()
    with pytest.raises(InputError, match=cause):
        published(tmp_path, None, eight_bits=True)
