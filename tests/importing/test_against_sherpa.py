"""Our front ends, greedy paths and spellings against those of sherpa-onnx itself."""

from itertools import groupby

import numpy as np
import pytest

from tests.importing import exports
from tests.importing.exports import FAMILIES
from wfst_asr.io.audio import read_audio
from wfst_asr.lexicon.alphabet import BYTE_LETTERS, Alphabet
from wfst_asr.pretrained.importers.sherpa import read_export

sherpa_onnx = pytest.importorskip("sherpa_onnx")

VOCABULARIES = {
    "characters": list("今天北京的气非常好我想买"),
    "pieces": ["▁a", "▁the", "s", "ing", "t"],
}
ERRORS = 10.0 ** np.arange(-7, 3)


@pytest.fixture(scope="module")
def speech(examples):
    """With noise, since sherpa-onnx dithers WeNet's input at random. It ends in mid-frame."""
    samples = read_audio(examples / "weather.flac")[3000:35_123]
    return (samples + np.random.default_rng(0).normal(0.01, 0.01, len(samples))).astype("f4")


def theirs(folder, family, samples, **options):
    recognizer = getattr(sherpa_onnx.OfflineRecognizer, FAMILIES[family].loader)(
        str(folder / "model.onnx"),
        str(folder / "tokens.txt"),
        feature_dim=FAMILIES[family].bins,
        **options,
    )
    stream = recognizer.create_stream()
    stream.accept_waveform(16000, samples)
    recognizer.decode_stream(stream)
    return stream.result


def random_export(folder, family, own):
    tokens, generator = exports.tokens_of(family, own), np.random.default_rng(0)
    weights = generator.normal(0, 0.1, (exports.width(family), len(tokens)))
    bias = np.array([-99.0 * (token in (*exports.TAGS, "</s>")) for token in tokens])
    return exports.write(
        folder, family, tokens, exports.linear(weights - weights.mean(axis=0), bias)
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_features_are_equal(family, speech, tmp_path):
    """sherpa-onnx does not show its features, so a network that holds ours names the difference."""
    ours = read_export(random_export(tmp_path, family, ["a"])).network.front_end(speech)
    tokens = exports.tokens_of(family, [f"{error:g}" for error in ERRORS])

    def difference(reduction, expected):
        def layer(op, rows):
            error = op(reduction, op("Abs", op("Sub", rows, expected)))
            limits = [float(token) if token[0].isdigit() else -1.0 for token in tokens]
            within = op("Cast", op("Less", error, limits), to=1)
            logits = op("Mul", within, 20.0 * np.arange(len(tokens), 0, -1))
            return op("Add", logits, np.zeros((1, len(ours), 1)))

        return float(
            theirs(exports.write(tmp_path, family, tokens, layer), family, speech).tokens[0]
        )

    if family == "wenet":
        assert difference("ReduceMean", ours) <= 0.01
    else:
        assert difference("ReduceMax", ours) <= 0.001
    assert difference("ReduceMean", np.roll(ours, 1, axis=0)) >= 1


@pytest.mark.parametrize("comment", ["v3", "v3 with puncutations"])  # as its exports spell it
@pytest.mark.parametrize("level", [1, 1e-3])
def test_giga_am_3_gets_the_features_that_it_was_trained_on(comment, level, speech, tmp_path):
    """Its export states them: 320 samples, no centring, and HTK's mels without normalising."""
    import librosa

    tokens, layer = ["a", "<blk>"], exports.linear(np.zeros((64, 2)), np.zeros(2))
    exports.write(tmp_path, "giga_am", tokens, layer, comment=comment, version=1)
    how = {"n_fft": 320, "hop_length": 160, "n_mels": 64, "center": False, "htk": True}
    power = librosa.feature.melspectrogram(y=level * speech, sr=16000, norm=None, **how)
    ours = read_export(tmp_path).network.front_end(level * speech)
    np.testing.assert_allclose(ours, np.log(power.clip(1e-9)).T, atol=1e-3)


@pytest.mark.parametrize("vocabulary", VOCABULARIES)
@pytest.mark.parametrize("family", FAMILIES)
def test_greedy_paths_are_equal(family, vocabulary, speech, tmp_path):
    own = VOCABULARIES[vocabulary]
    options = {"language": "yue"} if family == "sense_voice" and vocabulary == "pieces" else {}
    if family == "wenet":  # Dither could tip a close call between random outputs.
        speaker = exports.Speaker(own)
        speaker.export(tmp_path, family, own)
        speech = speaker.said([*own, own[-1], own[0]], seconds=0.04)
    else:
        random_export(tmp_path, family, own)
    network, tokens, blank, _ = read_export(tmp_path, **options)
    steps = groupby(enumerate(network.logits(speech).argmax(axis=1)), lambda step: step[1])
    path = [(tokens[best], next(run)[0]) for best, run in steps if best != blank]
    result = theirs(tmp_path, family, speech, **options)
    assert len(path) > 5
    assert [token.replace("▁", " ") for token, _ in path] == result.tokens
    assert [step * network.step / 100 for _, step in path] == pytest.approx(result.timestamps)


def test_byte_level_pieces_spell_what_sherpa_reads(tmp_path):
    text = "语音识别鑫龘一"
    tokens = ["<blk>", "<sos/eos>", "<unk>", "▁", "▁" + BYTE_LETTERS[0xE8]]
    tokens += [letter for letter in BYTE_LETTERS if letter != " "]
    alphabet = Alphabet(tokens, 0)
    phones = alphabet.spell(text)[0].phones
    logits = np.zeros((1, 400, len(tokens)))
    logits[0, :, 0] = 1
    logits[0, 8 * np.arange(len(phones)), list(map(alphabet.phone_of.index, phones))] = 2
    exports.write(tmp_path, "zipformer", tokens, lambda op, rows: op("Identity", logits))
    assert theirs(tmp_path, "zipformer", np.zeros(64000, "f4")).text.replace(" ", "") == text
