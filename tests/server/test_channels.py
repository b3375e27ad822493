import numpy as np
import openai
import pytest

from tests.io.making import encoded
from tests.server.serving import clip
from wfst_asr.io.audio import read_audio

WEATHER, LIGHT = "今天北京的天气非常好。", "请打开客厅的灯。"


@pytest.fixture(scope="module")
def call():
    voices = [read_audio(clip(name))[:52000] for name in ("weather", "light")]
    return encoded(np.column_stack(voices), "wav")


def test_channels_of_an_upload(server, call):
    detail = {"response_format": "verbose_json", "timestamp_granularities": ["word", "segment"]}
    apart = server.transcribe(call, **detail)
    assert sorted(apart.text.split()) == [WEATHER, LIGHT]
    assert sorted((own.channel, own.text) for own in apart.segments) == [(1, WEATHER), (2, LIGHT)]
    assert "".join(word.word for word in apart.words if word.channel == 2) == LIGHT[:-1]
    assert WEATHER not in server.transcribe(call, extra_body={"channel": "mix"}).text
    assert server.transcribe(call, extra_body={"channel": 2}).text == LIGHT
    each = server.transcribe(call, extra_body={"channel": "each"})
    assert each.text == f"{WEATHER}\n{LIGHT}"
    assert [(own["channel"], own["text"]) for own in each.channels] == [(1, WEATHER), (2, LIGHT)]
    for channel, format, cause in ((3, "json", "has 2 channels"), ("each", "srt", "one channel")):
        with pytest.raises(openai.BadRequestError, match=cause):
            server.transcribe(call, response_format=format, extra_body={"channel": channel})
