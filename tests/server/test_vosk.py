import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from websockets.exceptions import ConnectionClosedError, ConnectionClosedOK

from tests.server.serving import (
    EOF,
    RESET,
    ROOMS,
    SWITCH,
    as_file,
    ask,
    configure,
    finals,
    pcm,
    send_audio,
    sentences,
)

WEATHER, LIGHT = "今天北京的天气非常好", "请打开客厅的灯"


def test_each_message_gets_one_reply_in_vosks_form(server):
    with server.socket() as socket:
        socket.send('{ "config" : { "sample_rate" : 16000.0 } }')
        replies = [*send_audio(socket, pcm("weather", "light")), ask(socket, EOF)]
        with pytest.raises(ConnectionClosedOK):
            socket.recv(10)
    assert replies.pop() == {"text": ""}  # The last sentence had already ended.
    assert {tuple(reply) for reply in replies} == {("partial",), ("result", "text")}
    assert any(reply.get("partial", "").startswith("今天") for reply in replies)
    assert sentences(replies) == [WEATHER, LIGHT]
    first, second = finals(replies)
    assert first["text"].split() == [word["word"] for word in first["result"]]
    for word in first["result"]:
        assert set(word) == {"conf", "end", "start", "word"}
        assert 0 <= word["conf"] <= 1 and word["start"] < word["end"]
    assert second["result"][0]["start"] > first["result"][-1]["end"] + 1.5


def test_a_telephone_client_needs_no_config(server):
    audio = pcm("weather", rate=8000)
    stated = server.converse(audio, sample_rate=8000)
    assert server.converse(audio) == stated and "天气" in sentences(stated)[0]


@pytest.mark.parametrize("step", [3333, 10**6])
def test_16_khz_is_heard_without_a_rate_and_with_javascripts_name_for_it(server, step):
    audio = bytes(300_000) + pcm("weather", "light")
    stated = server.converse(audio, step, sample_rate=16000)
    assert server.converse(audio, step, sampleRate=16000) == stated
    guessed = server.converse(audio, step)
    assert "".join(sentences(guessed)) == WEATHER + LIGHT
    times = ([w["end"] for f in finals(own) for w in f["result"]] for own in (guessed, stated))
    assert next(times) == pytest.approx(next(times), abs=0.06)


def test_a_higher_rate_that_is_not_stated_is_named_as_the_cause(server):
    with server.socket() as socket:
        assert "state its sample rate" in ask(socket, pcm("weather", rate=44100))["error"]


def test_a_wav_file_sent_whole_has_its_own_rate_and_may_be_cut_anywhere(server):
    audio = pcm("light", rate=44100)
    file = as_file(audio, 44100)
    with server.socket("/asr/zh/") as socket:
        replies = send_audio(socket, file[:49], 7) + send_audio(socket, file[49:], 9999)
        replies.append(ask(socket, EOF))
    assert sentences(replies) == [LIGHT]
    assert finals(replies) == finals(server.converse(audio, sample_rate=44100))


def test_reset_ends_the_utterance_and_times_carry_on(server):
    audio = pcm("light")
    with server.socket() as socket:
        configure(socket, sample_rate=16000)
        assert ask(socket, RESET) == {"text": ""}
        assert ask(socket, b"") == {"partial": ""}
        replies = [*send_audio(socket, audio), ask(socket, RESET)]
        first, second = finals([*replies, *send_audio(socket, audio), ask(socket, RESET)])
        assert ask(socket, '{"eof":1}') == {"text": ""}
    assert sentences([first, second]) == [LIGHT, LIGHT]
    shift = second["result"][0]["start"] - first["result"][0]["start"]
    assert shift == pytest.approx(len(audio) / 32000, abs=0.011)


def test_one_message_with_several_utterances_loses_none(server):
    audio = pcm("weather", "light") + bytes(64000)
    both, last = server.converse(audio, len(audio), sample_rate=16000, words=0)
    assert sentences([both]) == [WEATHER + LIGHT] and "result" not in both
    assert sentences(both["utterances"]) == [WEATHER, LIGHT] and last == {"text": ""}


def test_alternatives(server):
    replies = server.converse(pcm("buy"), sample_rate=16000, max_alternatives=3)
    (found,) = next(reply for reply in replies if "partial" not in reply).values()
    assert 1 < len(found) <= 3 and len(set(sentences(found))) == len(found)
    assert sentences(found)[:1] == sentences(server.converse(pcm("buy"), sample_rate=16000))
    confidences = [each["confidence"] for each in found]
    assert confidences == sorted(confidences, reverse=True)
    assert set(found[0]["result"][0]) == {"start", "end", "word"}
    nothing = {"alternatives": [{"confidence": 1.0, "text": ""}]}
    assert server.converse(b"", max_alternatives=3) == [nothing]


def test_the_words_of_a_phrase_list_combine_and_unk_lets_other_speech_pass(server):
    phrases = ["请 关闭 客厅 的 灯", "打开 空调", "[unk]"]
    replies = server.converse(pcm("light", "city"), sample_rate=16000, phrase_list=phrases)
    assert sentences(replies) == [LIGHT]
    assert not any("intent" in reply for reply in replies)


def test_with_unk_a_phrase_is_found_inside_other_speech(server):
    audio, phrases = pcm("city", "light", "weather"), ["客厅 的 灯", "客厅", "卧室的灯", "[unk]"]
    (found,) = finals(server.converse(audio, sample_rate=16000, phrase_list=phrases))
    assert found["text"] == "客厅 的 灯"
    dictated = finals(server.converse(audio, sample_rate=16000))[1]["result"]
    start = next(word["start"] for word in dictated if word["word"].startswith("客厅"))
    assert found["result"][0]["start"] == pytest.approx(start, abs=0.15)


def test_a_grammar_with_a_slot_can_be_set_and_dropped_between_utterances(server):
    with server.socket() as socket:
        configure(socket, sample_rate=16000, grammar=SWITCH, slots={"room": ["书房", "客厅"]})
        (command,) = finals([*send_audio(socket, pcm("light")), ask(socket, RESET)])
        configure(socket, grammar=None, slots=None, written=True, script="traditional")
        replies = []
        for start in range(0, len(audio := pcm("meeting")), 16000):
            configure(socket, sample_rate=16000)  # Saying it again changes nothing.
            replies.append(ask(socket, audio[start : start + 16000]))
        replies.append(ask(socket, EOF))
    assert (command["intent"], command["slots"]) == ("switch", {"action": "on", "room": "客厅"})
    assert [reply["text"] for reply in finals(replies)] == ["我們明天下午3點在學校開會。"]


def test_clients_at_once_each_get_what_they_get_alone(server):
    calls = [
        (pcm("city"), {"hotwords": ["厉史"]}),
        (pcm("city"), {}),
        (pcm("light"), {"grammar": SWITCH + ROOMS}),
        (pcm("light"), {"grammar": SWITCH, "slots": {"room": "厨房"}, "reject": False}),
    ]

    def run(call):
        return server.converse(call[0], sample_rate=16000, **call[1])

    with ThreadPoolExecutor(len(calls)) as pool:
        together = list(pool.map(run, calls))
    assert together == list(map(run, calls))
    assert sentences(together[3]) == ["请打开厨房的灯"]


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        ("hello", "is not JSON"),
        ("[" * 100_000, "is not JSON"),
        ('{"config": {"hotwords": ["\\ud800"]}}', "is not JSON"),
        ('{"start": 1}', "config, eof or reset"),
        ('{"config": 3}', "must be a JSON object"),
        ({"sample_rate": 0}, "sample_rate"),
        ({"sample_rate": "fast"}, "sample_rate"),
        ({"max_alternatives": 10**9}, "max_alternatives"),
        ({"phrase_list": [1]}, "phrase_list.0"),
        ({"phrase_list": ["[unk]"]}, "nothing but"),
        ({"phrase_list": ["灯"], "grammar": "灯"}, "not both"),
        ({"grammar": "public <a> = 灯;\n<b> = (开;"}, "2"),
        ({"hotwords": ["☃"]}, "☃"),
        (as_file(bytes(100), format="FLAC"), "/v1/audio/transcriptions"),
        (as_file(bytes(100), channels=2), "2 channel"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_a_mistake_is_explained_at_once(server, message, cause):
    with server.socket() as socket:
        text = json.dumps({"config": message}) if isinstance(message, dict) else message
        assert cause in ask(socket, text)["error"]
        with pytest.raises(ConnectionClosedError, match="1008"):
            socket.recv(10)
