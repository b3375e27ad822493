"""Speech in another language gives an error, and no invented Chinese."""

import io
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from wfst_asr import InputError, Recognizer, Sound
from wfst_asr.acoustic.dnn import DnnScorer
from wfst_asr.acoustic.transforms import splice
from wfst_asr.corpus.read import read_corpus
from wfst_asr.io.archive import map_file
from wfst_asr.io.audio import read_audio
from wfst_asr.models.archive import Model
from wfst_asr.recognition import foreign
from wfst_asr.recognition.transcript import Transcript

RATE, ADVICE = 16000, "not seem to be Mandarin.* --model english.* --all-audio"
LIGHT = "请打开客厅的灯"


@pytest.fixture(scope="module")
def recognizer():
    return Recognizer.load()


@pytest.fixture(scope="module")
def english_file(examples):
    return examples.parent / "examples-english" / "meeting.flac"


@pytest.fixture(scope="module")
def english(english_file):
    return read_audio(english_file)


@pytest.fixture(scope="module")
def light(examples):
    return read_audio(examples / "light.flac")


@pytest.fixture
def run(tmp_path, monkeypatch, exiting, examples, english_file):
    """In a folder with `clips`, of which one is in English."""
    monkeypatch.chdir(tmp_path)
    Path("clips").mkdir()
    for path in (english_file, examples / "light.flac"):
        shutil.copy(path, "clips")
        Path("clips", path.stem + ".txt").write_text("words")

    def run(line, status, samples=()):
        data = (np.asarray(samples) * 32767).astype("<i2").tobytes()
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        return exiting(line, status)

    return run


def apart(*clips):
    return np.concatenate([np.pad(clip, RATE) for clip in clips])


@pytest.mark.parametrize("method", ["transcribe", "nbest", "lattice"])
@pytest.mark.parametrize("kind", [np.asarray, Sound])
def test_every_call_refuses_english(recognizer, english, method, kind):
    with pytest.raises(InputError, match=ADVICE):
        getattr(recognizer, method)(kind(english))


def test_the_gmm_and_another_lm_refuse_it_too(recognizer, english, light):
    origin = replace((graph := recognizer.first_pass.graph).origin, lm_digest="the user's")
    for own in (
        Recognizer.load("gmm"),
        Recognizer(recognizer.model, replace(graph, origin=origin)),
    ):
        assert "客厅" in own.transcribe(light).text
        with pytest.raises(InputError, match=ADVICE):
            own.transcribe(english)


def test_a_fallback_invents_nothing_and_loses_no_command(english, light):
    commands = Recognizer.load(grammar=[LIGHT], fallback=True)
    with pytest.raises(InputError, match=ADVICE):
        commands.transcribe(english)
    assert [c.text for c in commands.transcribe(apart(english, light)).commands] == [LIGHT]
    assert Recognizer.load(grammar=[LIGHT]).transcribe(english).rejected


def test_only_the_bundled_sounds_are_checked(recognizer):
    graph, model = recognizer.first_pass.graph, recognizer.model
    assert foreign.LanguageCheck.of(Model.load("accurate"), graph).whisper
    other = replace(model.acoustic, units=replace(model.acoustic.units, transition_scale=0.5))
    assert foreign.LanguageCheck.of(model.with_parts(acoustic=other), graph) is None


def test_a_long_recording_is_judged_as_a_whole(recognizer, english, light):
    mixed = apart(*[english] * 4, *[light] * 8, english)
    assert recognizer.transcribe(mixed).text.count(LIGHT) == 8
    with pytest.raises(InputError, match=ADVICE):
        next(piece for piece in recognizer.pieces(apart(*[english] * 8)) if piece.words)


def test_pieces_wait_only_while_the_recording_seems_foreign():
    taken = []
    pieces = (taken.append(x) or Transcript((), 1, foreignness=x) for x in (2, 1, -5, 1, 9))
    passed = foreign.unless_foreign(pieces, "talk.wav")
    assert [len(taken) for _ in zip(range(4), passed, strict=False)] == [3, 3, 3, 4]
    with pytest.raises(InputError, match=r"^talk\.wav: "):
        next(passed)


def test_transcribe_and_decode_keep_the_other_files(run):
    output = run("transcribe clips --jobs 1", 2)
    assert output.out == f"light\t{LIGHT}\n" and f"meeting.flac: {foreign.MESSAGE}" in output.err
    assert f"meeting: {foreign.MESSAGE}" in run("decode clips --out first --jobs 1", 2).err
    assert Path("first/text").read_text("utf-8").replace(" ", "") == f"light{LIGHT}\n"
    assert run("transcribe clips/meeting.flac --all-audio", 0).out.strip()
    run("decode clips --out all --jobs 1 --all-audio", 0)
    Path("clips/meeting.txt").write_text("开会", "utf-8")
    run("decode clips --out known --jobs 1", 0)


def test_a_stream_says_so_once_and_goes_on(run, english, light):
    output = run("stream", 2, apart(english, english))
    assert not output.out and output.err.count(foreign.MESSAGE) == 1
    assert run("stream", 0, apart(english, light)).out == LIGHT + "\n"


def test_real_english_is_stopped_and_hard_mandarin_is_not(recognizer, data):
    for utterance in read_corpus(data / "everyday-dev" / "learners"):
        assert recognizer.transcribe(utterance.samples()).words
    if (path := data.parent / "faults" / "english.flac").exists():
        with pytest.raises(InputError, match=ADVICE):
            recognizer.transcribe(path)


def test_the_network_runs_as_it_was_trained():
    torch = pytest.importorskip("torch")
    from scripts.recipes.trainers.language_network import step_odds

    network = DnnScorer.from_stored(*map_file(foreign.PATH, foreign.FORMAT, foreign.VERSION))
    features = np.random.default_rng(0).normal(size=(120, 43)).astype("f4")
    steps = torch.tensor(splice(network.normalised(features), network.shape.offsets, 3))
    arrays = {name: torch.tensor(own) for name, own in network.arrays.items()}
    theirs = step_odds(arrays, network.shape, steps[None])[0].numpy()
    assert network.score(features)[:, 0] == pytest.approx(theirs, abs=0.1)
