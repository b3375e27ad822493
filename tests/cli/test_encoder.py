"""`train --encoder` on beeps, and that its result is an ordinary model."""

import json
import subprocess
import sys
from contextlib import chdir

import numpy as np
import pytest

from tests.pretrained import tiny
from tests.train import beeps
from wfst_asr import Recognizer, Sound
from wfst_asr.cli.main import main
from wfst_asr.corpus.error_rate import count_errors
from wfst_asr.corpus.read import read_corpus
from wfst_asr.models.archive import Model
from wfst_asr.pretrained.networks.encoder import Encoder
from wfst_asr.pretrained.source import Source

TRAIN = "train north --lexicon lexicon --encoder whisper --stage mono"
TRAIN += " --epochs 15 --width 32 --copies 2 --jobs 1"


def run(line, status=0):
    with pytest.raises(SystemExit) as end:
        main(line.split())
    assert end.value.code == status


@pytest.fixture(scope="module", autouse=True)
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("encoder")
    with pytest.MonkeyPatch.context() as patch, chdir(folder):
        patch.setenv("WFST_ASR_CACHE", str(folder / "cache"))
        # The pieces of a long recording have wide margins, which shift the features' means.
        beeps.write_corpus(folder / "north", 40, margin=0.7)
        beeps.write_corpus(folder / "test", 6, seed=1)
        (folder / "lexicon").write_text(beeps.LEXICON)
        tiny.whisper(folder / "whisper")
        run(f"{TRAIN} --dev north --out model")
        yield folder


@pytest.fixture(scope="module")
def clips(folder):
    return {u.text: u.samples() for u in read_corpus(folder / "test")}


def test_the_head_alone_recognises_and_the_encoder_is_recorded(clips, folder, capsys):
    model = Model.load("model")
    scorer = model.acoustic.scorer
    assert scorer.head.encoder.source == Source.named(folder / "whisper")

    class HeadAlone:
        def scores(self, sound):
            states = scorer.head.encoder.states(sound.lifted)
            return scorer.head.score(sound.features(model.acoustic.features), states)

    for own in (None, HeadAlone()):
        recognizer = Recognizer.load("model", scorer=own, speech_only=False)
        assert [recognizer.transcribe(samples).text for samples in clips.values()] == list(clips)
    run("inspect model")
    assert scorer.head.encoder.source.checksum in capsys.readouterr().out


def test_training_again_encodes_nothing_and_gives_the_same(monkeypatch):
    monkeypatch.setattr(Encoder, "padded_states", lambda *_: pytest.fail("encoded again"))
    run(f"{TRAIN} --work model.work --out again")
    assert Model.load("again").parts["encoder"] == Model.load("model").parts["encoder"]


def test_a_stream_runs_the_encoder_only_for_final_results(clips, monkeypatch):
    calls, real = [], Encoder.padded_states
    monkeypatch.setattr(Encoder, "padded_states", lambda *given: calls.append(1) or real(*given))
    text, samples = max(clips.items(), key=lambda pair: len(pair[0]))
    stream = Recognizer.load("model", speech_only=False).stream()
    assert any(update.text for update in stream.feed(samples)) and not calls
    assert [update.text for update in stream.finish()] == [text] and len(calls) == 1


def test_the_other_commands_work(clips, folder, capsys):
    clip = read_corpus(folder / "test")[0]
    (folder / "said").write_text(clip.text)
    (folder / "other").write_text(
        "ca ca ca ca ca" if clip.text.startswith("ab") else "ab ab ab ab ab"
    )
    (folder / "new").write_text("cb c b")

    def heard(flags):
        run(f"transcribe {clip.audio} --all-audio --format json {flags}")
        return json.loads(capsys.readouterr().out)

    assert heard("--model model --grammar said --reject")["text"] == clip.text
    assert heard("--model model --grammar other --reject")["text"] == ""
    assert heard("--model model --hotwords said")["text"] == clip.text
    run("add-words --model model --words new --out more")
    capsys.readouterr()
    assert Model.load("more").parts["encoder"] == Model.load("model").parts["encoder"]
    assert all(0.5 < word["confidence"] <= 1 for word in heard("--model more")["words"])
    run("align test --model model --out grids")
    assert len(list((folder / "grids").glob("*.TextGrid"))) == 6
    run("decode test --model model --out first")
    run("rescore first --out second")
    assert f"{clip.id} {clip.text}\n" in (folder / "second" / "text").read_text()
    run("download model")
    run("merge model more --out merged", 2)


def test_long_audio(clips):
    gap = np.random.default_rng(0).normal(0, 0.01, 16000).astype(np.float32)
    samples = np.concatenate([part for clip in clips.values() for part in (clip, gap)] * 4)
    assert len(samples) > 31 * 16000
    text = Recognizer.load("model", speech_only=False).transcribe(samples).text
    assert count_errors(" ".join(list(clips) * 4).split(), text.split()).error_rate <= 0.1


def test_init_goes_on_with_both_networks(clips):
    run("train test --init model --epochs 1 --copies 1 --jobs 1 --out tuned")
    old, new, sound = Model.load("model"), Model.load("tuned"), Sound(next(iter(clips.values())))
    assert all(old.parts[part] != new.parts[part] for part in ("acoustic", "encoder"))
    before, after = (model.acoustic.scores(sound).ravel() for model in (old, new))
    assert np.corrcoef(before, after)[0, 1] > 0.98


def test_recognition_needs_no_torch_and_no_hub_client(folder):
    code = (
        "import sys; from wfst_asr import Recognizer\n"
        "Recognizer.load('model', speech_only=False).transcribe('test/u00.wav')\n"
        "assert not {'torch', 'librosa', 'huggingface_hub', *sys.argv} & set(sys.modules)"
    )
    for also_unwanted in ([], ["onnx"]):  # The first run writes what the cache still lacks.
        subprocess.run([sys.executable, "-c", code, *also_unwanted], check=True)


def test_a_wrong_encoder_is_refused_before_any_work(folder):
    run("train north --lexicon lexicon --encoder north --out none", 2)
    run("train north --lexicon lexicon --encoder whisper --type gmm --out none", 2)
    assert not (folder / "none.work").exists()
