"""The makers' own client, which sends its events in the order that Home Assistant does."""

import asyncio
import json
import re
import socket
from contextlib import ExitStack

import numpy as np
import pytest
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncTcpClient
from wyoming.event import Event, read_event
from wyoming.info import Describe, Info
from wyoming.intent import Intent, Recognize
from wyoming.ping import Ping
from wyoming.wake import Detect

from tests.server.serving import clip, pcm, serving
from wfst_asr.server.wyoming import protocol

TEMPLATES = """
language: zh-CN
intents:
  HassTurnOn:
    data:
      - sentences: ["[请]打开{area}的{name}"]
  HassShoppingListAddItem:
    data:
      - sentences: ["我想买{item}"]
lists:
  item:
    wildcard: true
"""
AREAS = "客厅 {living_room}\n卧室 {bedroom}\n"
LAST = ("transcript-stop", "not-detected", "info", "intent", "not-recognized", "pong", "error")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    files = {
        "zh.yaml": TEMPLATES,
        "areas": AREAS,
        "names": "灯\n空调",
        "wake": "今天北京\n小智同学",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


@pytest.fixture(scope="module")
def home(folder):
    flags = ["--wyoming-port=0", "--fallback", "--max-clients=3", "--timeout=8"]
    flags += ["--grammar", folder / "zh.yaml", "--keywords", folder / "wake"]
    flags += [f"--slot=area={folder}/areas", f"--slot=name={folder}/names"]
    with serving(*flags, "--max-stream-seconds=20") as server:
        yield server


def port_of(server):
    return int(re.search(r"tcp://127\.0\.0\.1:(\d+)\n", server.log.read_text())[1])


def exchange(server, *messages, until=LAST):
    """As Home Assistant does, on a connection of its own."""

    async def talk():
        async with AsyncTcpClient("127.0.0.1", port_of(server)) as client:
            for message in messages:
                await client.write_event(message if type(message) is Event else message.event())
            events = [await client.read_event()]
            while events[-1].type not in until:
                events.append(await client.read_event())
            return events

    return asyncio.run(asyncio.wait_for(talk(), 120))


def sound(audio, format=(16000, 2, 1), step=2048):
    starts = range(0, len(audio), step)
    chunks = (AudioChunk(*format, audio[at : at + step], 5000 + at // 32) for at in starts)
    return AudioStart(*format), *chunks


def heard(server, audio, asked=None, **format):
    asked = asked or Transcribe(language="zh-CN")
    return exchange(server, asked, *sound(audio, **format), AudioStop())[-2].data["text"]


def meant(server, text):
    (event,) = exchange(server, Transcript(text, {"conversation_id": "1"}, "zh-CN"))
    if event.type != "intent":
        return event.type
    intent = Intent.from_event(event)
    assert intent.text is None
    return intent.name, {entity.name: entity.value for entity in intent.entities}


def test_wake_word_command_free_text_and_fallback(home):
    audio = pcm("weather") + bytes(32000)
    (woken,) = exchange(home, Detect(["今天北京"]), *sound(audio), until=["detection"])
    assert woken.data["name"] == "今天北京" and 5500 < woken.data["timestamp"] < 7500

    assert (text := heard(home, pcm("light"))) == "请打开客厅的灯"
    assert meant(home, text) == ("HassTurnOn", {"area": "living_room", "name": "灯"})
    text = heard(home, pcm("buy"))
    assert meant(home, text) == ("HassShoppingListAddItem", {"item": "一本中文书"})
    assert (text := heard(home, pcm("city"))) == "这座城市有很长的历史"
    assert meant(home, text) == "not-recognized"
    assert exchange(home, Recognize("打开卧室的空调。"))[0].data["name"] == "HassTurnOn"


def test_it_describes_what_it_has(home):
    info = Info.from_event(*exchange(home, Describe()))
    (asr,), (wake,), (intent,) = info.asr, info.wake, info.intent
    assert [model.phrase for model in wake.models] == ["今天北京", "小智同学"]
    for model in (*asr.models, *wake.models, *intent.models):
        assert model.installed and model.languages == ["zh", "zh-CN", "zh-TW"]
    assert asr.supports_transcript_streaming and not (info.tts or info.handle)


def test_text_streams_before_the_audio_stops(home):
    events = exchange(home, *sound(pcm("light")), until=["transcript-chunk"])
    assert [event.type for event in events] == ["transcript-start", "transcript-chunk"]
    _, *chunks, final, _ = exchange(home, *sound(pcm("light", "light")), AudioStop())
    assert {chunk.type for chunk in chunks} == {"transcript-chunk"} and len(chunks) > 2
    assert chunks[-1].data["text"] == final.data["text"] == "请打开客厅的灯" * 2


def test_other_audio_formats_silence_and_script(home):
    stereo = np.frombuffer(pcm("light", rate=48000), "<i2").astype("<i4").repeat(2) << 15
    assert heard(home, stereo.tobytes(), format=(48000, 4, 2)) == "请打开客厅的灯"
    assert heard(home, bytes(32000)) == heard(home, b"") == ""
    text = heard(home, pcm("light"), Transcribe(language="zh-TW"))
    assert text == "請打開客廳的燈" and meant(home, text)[0] == "HassTurnOn"


def test_only_the_wake_words_that_were_asked_for_are_reported(home):
    events = exchange(home, Detect(["小智同学"]), *sound(pcm("weather")), AudioStop())
    assert [event.type for event in events] == ["not-detected"]
    events = exchange(home, Detect(), *sound(pcm("weather")), AudioStop(), Ping())
    assert [event.type for event in events] == ["detection", "pong"]


def test_lists_are_read_again_and_a_broken_one_changes_nothing(home, folder):
    areas = folder / "areas"
    try:
        areas.write_text("书房 {study}\n")
        assert meant(home, "打开客厅的灯") == "not-recognized"
        assert meant(home, "打开书房的灯")[1]["area"] == "study"
        assert home.transcribe(clip("light")).intent is None
        areas.unlink()
        assert meant(home, "打开书房的灯")[1]["area"] == "study"
        assert "the list stays as it was" in home.log.read_text()
    finally:
        areas.write_text(AREAS)
    assert home.transcribe(clip("light")).slots["area"] == "living_room"


@pytest.mark.parametrize(
    ("messages", "cause"),
    [
        ([AudioStart(0, 2, 1)], "sample rate"),
        ([AudioStart("fast", 2, 1)], "rate"),
        ([Event("audio-chunk")], "rate"),
        ([AudioChunk(16000, 2, 0, bytes(4))], "1 or 2 channels"),
        ([AudioChunk(16000, 4, 1, bytes(6))], "mid-sample"),
        ([AudioStart(16000, 2, 1), AudioChunk(8000, 2, 1, bytes(4))], "may change only"),
        ([AudioChunk(16000, 2, 1, bytes(32000 * 21))], "limit of 20 s"),
        ([Recognize("灯" * 301)], "at most 300"),
    ],
)
def test_a_mistake_gets_an_error(home, messages, cause):
    assert cause in exchange(home, *messages)[-1].data["text"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("GET / HTTP/1.1\r\nHost: localhost\r\n", "not JSON"),
        ("[]", "not as Wyoming has it"),
        (json.dumps({"type": "audio-chunk", "payload_length": 10**9}), "4,000,000 bytes"),
    ],
)
def test_what_is_no_event_is_refused_at_once(home, line, cause):
    with socket.create_connection(("127.0.0.1", port_of(home)), 20) as connection:
        connection.sendall(line.encode() + b"\n")
        assert cause in read_event(connection.makefile("rb")).data["text"]


def test_its_clients_count_with_the_others_and_may_not_stall(home):
    home.wait_for_clients(0)
    with ExitStack() as stack:
        stack.enter_context(home.socket())
        for _ in range(2):
            idle = stack.enter_context(socket.create_connection(("127.0.0.1", port_of(home)), 30))
        home.wait_for_clients(3)
        assert "limit of 3" in exchange(home)[0].data["text"]
        assert read_event(idle.makefile("rb")).data["text"] == "nothing came for 8 s"


def test_a_port_that_other_machines_can_reach_is_warned_of(monkeypatch, caplog):
    for is_loopback in (True, False):
        monkeypatch.setattr(protocol, "is_loopback", lambda _, own=is_loopback: own)
        with socket.create_server(("127.0.0.1", 0)) as listener:
            asyncio.run(protocol.start(None, listener))
        assert ("Wyoming has no key" in caplog.text) != is_loopback
