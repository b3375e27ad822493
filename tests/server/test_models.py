"""A server of two models. The second hears Mandarin too, but goes by another language's name."""

import pytest
from wyoming.asr import Transcribe
from wyoming.info import Describe, Info
from wyoming.wake import Detect

from tests.server.serving import clip, pcm, sentences, serving
from tests.server.test_wyoming import exchange, heard, meant, sound
from wfst_asr.models.archive import Model

FIRST, SECOND = "今天北京的天气非常好。", "今天北京的天气非常好"  # Only Chinese is punctuated.


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    path, model = tmp_path_factory.mktemp("models") / "second.model", Model.load()
    model.with_parts(language=model.language.renamed("vi")).save(path)
    with serving("--model=default", "--model", path, "--wyoming-port=0", "--written") as server:
        yield server


def test_the_language_picks_the_model_in_every_protocol(both):
    for language, text in {"vi": SECOND, "vi-VN": SECOND, "zh": FIRST, "fr": FIRST}.items():
        assert both.transcribe(clip("weather"), language=language).text == text
    assert sentences(both.converse(pcm("weather"), sample_rate=16000, language="vi")) == [SECOND]
    assert heard(both, pcm("weather"), Transcribe(language="vi")) == SECOND
    assert heard(both, pcm("weather")) == FIRST


def test_the_models_are_listed_and_may_be_asked_for_by_name(both):
    with both.client() as client:
        assert [model.id for model in client.models.list()] == ["wfst-asr", "second"]
        create = client.audio.transcriptions.create
        assert create(model="second", file=clip("weather")).text == SECOND
    info = Info.from_event(*exchange(both, Describe()))
    assert [model.languages[0] for model in info.asr[0].models] == ["zh", "vi"]


def test_without_keywords_or_a_grammar_wyoming_offers_neither(both):
    info = Info.from_event(*exchange(both, Describe()))
    assert info.wake == info.intent == []
    assert "--keywords" in exchange(both, Detect(), *sound(bytes(2)))[-1].data["text"]
    assert meant(both, "打开灯") == "not-recognized"
