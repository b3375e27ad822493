"""Our graphs against the transformers library's own networks."""

import json
import os
import pickle

import numpy as np
import pytest

from tests.pretrained import tiny
from tests.pretrained.tiny import torch, transformers
from wfst_asr import InputError
from wfst_asr.features.front_end import FrontEnd
from wfst_asr.io.audio import read_audio
from wfst_asr.pretrained.networks import encoder as encoder_module
from wfst_asr.pretrained.networks.bert import MASK, Bert
from wfst_asr.pretrained.networks.decoder import TextDecoder
from wfst_asr.pretrained.networks.encoder import Encoder
from wfst_asr.pretrained.source import Source


@pytest.fixture(scope="module")
def speech(examples):
    samples = read_audio(examples / "weather.flac")
    return samples[: len(samples) // 320 * 320]


def whisper_states(network, samples):
    """Its layers run on the speech and a silence side by side, and only the speech hears both."""
    encoder, parts = network.model.encoder, []
    tail, silence = 320 * encoder_module._TAIL, encoder_module._SILENCE
    with torch.no_grad():
        for own in (np.pad(samples, (0, tail)), np.zeros(320 * silence)):
            x = transformers.WhisperFeatureExtractor()(
                own, sampling_rate=16000, padding="longest", return_tensors="pt"
            ).input_features
            x = torch.nn.GELU()(encoder.conv2(torch.nn.GELU()(encoder.conv1(x)))).transpose(1, 2)
            parts.append(x + encoder.embed_positions.weight[: x.shape[1]])
        x = torch.cat(parts, dim=1)
        mask = torch.zeros(1, 1, x.shape[1], x.shape[1])
        mask[..., -silence:, :-silence] = -1e4
        for layer in encoder.layers:
            x = layer(x, mask)
        return encoder.layer_norm(x)[0, : len(samples) // 320].numpy()


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected - expected.mean(axis=0))


def check(folder, samples, expected):
    source = Source.named(folder)
    np.testing.assert_allclose(
        Encoder(source, eight_bits=False).states(samples), expected, atol=2e-3
    )
    assert 0 < relative_error(Encoder(source).states(samples), expected) < 0.08


def test_whisper(tmp_path, speech):
    check(tmp_path, speech, whisper_states(tiny.whisper(tmp_path), speech))


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("Wav2Vec2", {}),
        (
            "Wav2Vec2",
            {"feat_extract_norm": "layer", "do_stable_layer_norm": True, "conv_bias": True},
        ),
        ("Hubert", {"feat_proj_layer_norm": False}),
        ("UniSpeech", {}),
        ("UniSpeechSat", {}),
    ],
)
def test_the_wav2vec2_family(tmp_path, speech, family, options):
    network = tiny.wav2vec2(tmp_path, family, **options)
    network.encoder.layers = network.encoder.layers[:3]
    samples = np.pad((speech - speech.mean()) / np.sqrt(speech.var() + 1e-7), (0, 80))
    with torch.no_grad():
        expected = network(torch.tensor(samples[None], dtype=torch.float32)).last_hidden_state
    check(tmp_path, speech, expected[0].numpy())


@pytest.mark.parametrize("file", ["preprocessor_config.json", "processor_config.json"])
def test_an_encoder_that_takes_samples_as_they_are(tmp_path, speech, file):
    network = tiny.wav2vec2(tmp_path, feat_extract_norm="layer", conv_bias=True)
    network.encoder.layers = network.encoder.layers[:3]
    stated = {"do_normalize": False}
    nested = file == "processor_config.json"
    (tmp_path / file).write_text(json.dumps({"feature_extractor": stated} if nested else stated))
    with torch.no_grad():
        expected = network(torch.tensor(np.pad(speech, (0, 80))[None])).last_hidden_state[0].numpy()
    check(tmp_path, speech, expected)
    # Release 0.2 read only the first file, and its heads were trained on what that gave.
    old = Encoder(Source(str(tmp_path), Source.named(tmp_path).checksum))
    assert (relative_error(old.states(speech), expected) > 0.3) == nested


def test_weights_in_shards_of_bfloat16(tmp_path, speech):
    network = tiny.whisper(tmp_path / "whole").bfloat16()
    network.save_pretrained(tmp_path / "shards", max_shard_size="60KB")
    assert len(list((tmp_path / "shards").glob("*.safetensors"))) > 1
    check(tmp_path / "shards", speech, whisper_states(network.float(), speech))


@pytest.fixture(scope="module")
def whisper_tiny(tmp_path_factory):
    """By its folder, since each test has a cache of its own."""
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("WFST_ASR_CACHE", str(tmp_path_factory.mktemp("cache")))
            return Source.named(Source.named("openai/whisper-tiny").local_checkpoint().folder)
    except InputError:
        if os.environ.get("CI"):
            raise
        pytest.skip("the hub cannot be reached")


def test_a_real_clip_through_whisper_tiny(whisper_tiny, speech):
    source = whisper_tiny
    network = transformers.WhisperForConditionalGeneration.from_pretrained(
        source.local_checkpoint().folder
    )
    assert relative_error(Encoder(source).states(speech), whisper_states(network, speech)) < 0.15


def test_any_length_gets_a_state_for_each_20_ms(tmp_path, speech, monkeypatch):
    tiny.whisper(tmp_path)
    encoder = pickle.loads(pickle.dumps(Encoder(Source.named(tmp_path))))
    for length in (0, 1, 320, 321, 30 * 16000, 30 * 16000 + 1):
        states = encoder.states(np.resize(speech, length))
        assert states.shape == (-(-length // 320), 32) and np.isfinite(states).all()
    monkeypatch.setattr(encoder_module, "_LONGEST", 60)
    monkeypatch.setattr(encoder_module, "_MARGIN", 10)
    monkeypatch.setattr(encoder_module, "_WHISPER_LONGEST", 0)
    third_stretch = encoder.states(speech[70 * 320 : 120 * 320])[10:]
    np.testing.assert_allclose(encoder.states(speech[: 120 * 320])[80:], third_stretch, atol=1e-5)


def test_bert(tmp_path):
    network, tokens = tiny.bert(tmp_path)
    rows = [["我", MASK, "买", "never seen"], [MASK, "想", "卖", MASK]]
    ids = [[2, *(tokens.index(t) if t in tokens else 1 for t in row), 3] for row in rows]
    with torch.no_grad():
        expected = -network(torch.tensor(ids)).logits.log_softmax(2)[torch.tensor(ids) == 4]
    source = Source.named(tmp_path)
    np.testing.assert_allclose(Bert(source, eight_bits=False).costs(rows), expected, atol=1e-3)
    np.testing.assert_allclose(Bert(source).costs(rows), expected, atol=0.1)


def test_the_decoder_prices_texts_together_as_each_alone(tmp_path):
    network, tokens = tiny.whisper_with_text(tmp_path)
    states = np.random.default_rng(0).normal(size=(30, 32)).astype(np.float32)
    texts, expected = ["我想买书", "我想卖书", "我想", "今天", ""], []
    for text in texts:
        ids = torch.tensor([[0, 1, 2, 3, *map(tokens.index, text), 4]])
        with torch.no_grad():
            logits = network(
                encoder_outputs=(torch.tensor(states[None]),), decoder_input_ids=ids
            ).logits
        expected.append(-logits[0, 3:-1].log_softmax(1).gather(1, ids[0, 4:, None]).sum())
    decoder = TextDecoder(Source.named(tmp_path), eight_bits=False)
    np.testing.assert_allclose(decoder.reading(states, "zh").costs(texts), expected, atol=1e-3)
    reading = decoder.reading(states, "zh")
    np.testing.assert_allclose(reading.costs(texts, 1), expected[:2], atol=1e-3)
    np.testing.assert_allclose(reading.costs(texts), expected, atol=1e-3)  # from what it has read
    extra = reading.extra_costs(texts[0], texts[1:], reach=9)
    np.testing.assert_allclose(extra, np.array(expected[1:]) - float(expected[0]), atol=1e-3)
    with pytest.raises(InputError, match="has no token"):
        decoder.reading(states, "xx")


@pytest.mark.parametrize(
    ("file", "name"), [("generation_config.json", "nospeech"), ("config.json", "nocaptions")]
)
def test_the_decoder_suppresses_what_its_makers_do_and_tells_of_no_speech(tmp_path, file, name):
    network, tokens = tiny.whisper_with_text(tmp_path, no_speech=name)
    states = np.random.default_rng(0).normal(size=(30, 32)).astype(np.float32)
    (tmp_path / "generation_config.json").write_text("{}")
    stated, no_speech = json.loads((tmp_path / file).read_text()), tokens.index(f"<|{name}|>")
    (tmp_path / file).write_text(json.dumps(stated | {"suppress_tokens": [no_speech, 9, 11]}))
    with torch.no_grad():
        given = (torch.tensor(states[None]),)
        [logits] = network(encoder_outputs=given, decoder_input_ids=torch.arange(4)[None]).logits
    logits[:, [9, 11]] = -np.inf
    expected = logits.softmax(1).numpy()
    reading = TextDecoder(Source.named(tmp_path), eight_bits=False).reading(states, "zh")
    assert reading.no_speech() == pytest.approx(expected[0, no_speech], rel=1e-3)
    assert reading.language() == pytest.approx(expected[0, tokens.index("<|zh|>")], rel=1e-3)
    np.testing.assert_allclose(np.exp(reading.after(())), expected[3], rtol=1e-3)


def test_a_text_costs_the_same_alone_among_rivals_and_token_by_token(whisper_tiny, speech):
    decoder, states = TextDecoder(whisper_tiny), Encoder(whisper_tiny).padded_states(speech)
    texts = [
        f"{day}天{city}的天气非常好" for day in "今明后昨" for city in ("北京", "上海", "Paris")
    ]
    together = decoder.reading(states, "zh").costs(texts)
    for text, cost in list(zip(texts, together, strict=True))[::4]:
        assert decoder.reading(states, "zh").costs([text]) == pytest.approx([cost], abs=1e-3)
        reading = decoder.reading(states, "zh")
        for end in range(len(tokens := reading.tokens(text))):
            reading.read([tokens[:end]])
        assert reading.costs([text]) == pytest.approx([cost], abs=1e-3)


def test_english_has_the_tokens_that_whisper_writes(whisper_tiny):
    reading = TextDecoder(whisper_tiny).reading(np.zeros((9, 384), np.float32), "en")
    theirs = transformers.AutoTokenizer.from_pretrained(whisper_tiny.local_checkpoint().folder)
    expected = theirs.encode(" Then I left", add_special_tokens=False)
    assert list(reading.tokens("THEN I LEFT")) == list(reading.tokens("then i left")) == expected


def test_what_cannot_serve_is_named(tmp_path):
    tiny.whisper(tmp_path / "wide")
    (tmp_path / "wide" / "preprocessor_config.json").write_text('{"n_fft": 512}')
    with pytest.raises(InputError, match="unknown features: its n_fft is 512, not 400"):
        Encoder(Source.named(tmp_path / "wide")).open()
    tiny.bert(tmp_path)
    with pytest.raises(InputError, match="bert network that cannot serve as an encoder"):
        Encoder(Source.named(tmp_path)).open()
    (tmp_path / "config.json").write_text(json.dumps({"model_type": "whisper"}))
    with pytest.raises(InputError, match="encoder_layers"):
        Encoder(Source.named(tmp_path)).open()
    (tmp_path / "model.safetensors").rename(tmp_path / "pytorch_model.bin")
    with pytest.raises(InputError, match="pickled weights are never loaded"):
        Source.named(tmp_path)
    with pytest.raises(InputError, match="no folder, and no hub name"):
        Source.named("../nowhere/at/all")


@pytest.mark.parametrize("bins", [80, 128])
def test_whispers_filters_are_exact(bins):
    """After rounding to 8 bits, even their last digit changes some transcripts."""
    import librosa

    ours = FrontEnd(bins, fft_size=400, low_hz=0, high_hz=8000, slaney=True).filters
    expected = librosa.filters.mel(sr=16000, n_fft=400, n_mels=bins)
    np.testing.assert_array_equal(ours.astype(np.float32), expected.T)
