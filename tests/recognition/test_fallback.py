"""Speech outside a grammar is dictated."""

import numpy as np
import pytest

from wfst_asr import InputError, Recognizer
from wfst_asr.acoustic.model import AcousticModel
from wfst_asr.io.audio import read_audio

GRAMMAR = "public <switch> = 请打开 <room> 的灯; <room> = 客厅 | 卧室;"


@pytest.fixture(scope="module")
def recognizer():
    return Recognizer.load(grammar=GRAMMAR, fallback=True)


def test_other_speech_is_dictated_from_the_same_scores(recognizer, examples, monkeypatch):
    expected, calls = Recognizer.load().transcribe(examples / "weather.flac"), []
    scores = AcousticModel.scores
    monkeypatch.setattr(AcousticModel, "scores", lambda *a: calls.append(a) or scores(*a))
    result = recognizer.transcribe(examples / "weather.flac")
    assert result.words == expected.words and len(calls) == 1
    assert (result.intent, result.slots, result.commands, result.rejected) == (None, {}, (), True)


def test_commands_and_dictation_share_a_recording_or_a_stream(recognizer, examples):
    clips = [read_audio(examples / f"{name}.flac") for name in ("weather", "light")]
    audio = np.concatenate([clips[0], np.zeros(16000, np.float32), clips[1]])
    expected = [("今天北京的天气非常好", None), ("请打开客厅的灯", "switch")]
    whole = recognizer.transcribe(audio)
    assert whole.text == "".join(text for text, _ in expected) and not whole.rejected
    assert [(command.text, command.intent) for command in whole.commands] == expected[1:]
    stream = recognizer.stream()
    updates = stream.feed(audio) + stream.finish()
    assert [(u.final.text, u.final.intent) for u in updates if u.final] == expected
    assert any("北京" in update.text for update in updates if not update.final)


def test_silence_has_no_words(recognizer):
    result = recognizer.transcribe(np.zeros(16000, np.float32))
    assert not result.words and not result.rejected


def test_a_forced_choice_has_no_fallback():
    with pytest.raises(InputError, match="rejection to stay on"):
        Recognizer.load(grammar=GRAMMAR, fallback=True, reject=False)
