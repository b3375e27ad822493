import io
import json

import openai
import pytest
import srt
import webvtt
from openai.types.audio import Transcription, TranscriptionVerbose

from tests.server.serving import ROOMS, SWITCH, as_file, clip, pcm
from wfst_asr.lattice.hypothesis import Word
from wfst_asr.recognition.transcript import Transcript
from wfst_asr.server.openai.results import respond

MEETING, WEATHER = "我们明天下午3点在学校开会。", "今天北京的天气非常好。"


@pytest.fixture(scope="module")
def two_sentences():
    return as_file(pcm("meeting", "weather"), format="MP3")


def test_json_and_text_are_in_written_form(server):
    result = server.transcribe(clip("meeting"), language="zh", temperature=0.2)
    assert Transcription.model_validate(result.to_dict()).text == MEETING
    assert server.transcribe(clip("meeting"), response_format="text") == MEETING + "\n"
    spoken = server.transcribe(clip("meeting"), language="zh-TW", extra_body={"written": False})
    assert spoken.text == "我們明天下午三點在學校開會"


def test_verbose_json_and_subtitles_agree(server, two_sentences):
    result = server.transcribe(
        two_sentences, response_format="verbose_json", timestamp_granularities=["word", "segment"]
    )
    result = TranscriptionVerbose.model_validate(result.to_dict())
    assert (result.language, result.text) == ("chinese", MEETING + WEATHER)
    assert result.duration == pytest.approx(len(pcm("meeting", "weather")) / 32000, abs=0.1)
    assert "".join(word.word for word in result.words) == result.text.replace("。", "")
    assert all(-1 < segment.avg_logprob <= 0 for segment in result.segments)
    segments = [(segment.text, segment.start) for segment in result.segments]
    assert [text for text, _ in segments] == [MEETING, WEATHER]
    cues = srt.parse(server.transcribe(two_sentences, response_format="srt"))
    assert [(cue.content, cue.start.total_seconds()) for cue in cues] == segments
    vtt = io.StringIO(server.transcribe(two_sentences, response_format="vtt"))
    assert [cue.text for cue in webvtt.from_buffer(vtt)] == [MEETING, WEATHER]


def test_events_add_up_to_the_text(server, two_sentences):
    with server.client() as client:
        (model,) = client.models.list()
        create = client.audio.transcriptions.create
        *deltas, done = create(model=model.id, file=two_sentences, stream=True)
    assert [event.delta for event in deltas] == [MEETING, WEATHER]
    assert (done.type, done.text) == ("transcript.text.done", MEETING + WEATHER)


def test_silence_gives_no_text(server):
    result = server.transcribe(as_file(bytes(32000)), response_format="verbose_json")
    assert (result.text, result.segments, result.duration) == ("", [], 1)


@pytest.mark.parametrize(
    "fields",
    [
        {"prompt": "Names: 张伟、钟文书 ☃☃, Привет. 以下是普通话的句子。"},
        {"extra_body": {"keywords": ["钟文书", "☃", "#1", "//a", ":5", "{x}", "灯:", "1."]}},
        {"extra_body": {"hotwords": ["钟文书"]}},
        {"extra_body": {"hotwords": "张伟\r\n\r\n钟文书\r\n"}},
        {"extra_body": {"hotwords": '["钟文书"]'}},
    ],
)
def test_hot_words_come_from_any_of_three_fields(server, fields):
    assert "钟文书" in server.transcribe(clip("buy"), **fields).text


@pytest.mark.parametrize("keyword", ["#1", "// a", ":5", "{x}", "[unk]", "a|☃", "、", '""'])
def test_a_keyword_that_cannot_be_used_is_skipped(server, keyword):
    assert server.transcribe(clip("weather"), extra_body={"keywords": [keyword]}).text == WEATHER


def test_the_addresses_and_lists_of_other_clients(server):
    with server.client() as client:
        assert client.models.retrieve("openai/whisper-1").id == "openai/whisper-1"
        bare = client.with_options(base_url=server.url)
        assert bare.audio.transcriptions.create(model="", file=clip("weather")).text == WEATHER
        with pytest.raises(openai.NotFoundError, match=f"base address is {server.url}/v1,"):
            client.with_options(base_url=f"{server.url}/v1/v1").models.list()
    fields = {"timestamp_granularities[0]": "word", "timestamp_granularities[1]": "segment"}
    result = server.transcribe(clip("weather"), response_format="verbose_json", extra_body=fields)
    assert result.words and result.segments


def test_another_language_is_refused(server, examples):
    with pytest.raises(openai.BadRequestError, match="the speech does not seem to be Mandarin"):
        server.transcribe(examples.parent / "examples-english" / "meeting.flac")


def test_a_traditional_prompt_chooses_the_script(server):
    asked = {"prompt": "以下是繁體，中文書"}
    assert "想買一本中文書" in server.transcribe(clip("buy"), **asked).text
    chosen = server.transcribe(clip("buy"), **asked, extra_body={"script": "simplified"})
    assert "想买一本中文书" in chosen.text


def test_hot_words_do_not_outlive_their_request(server):
    assert "钟文书" in server.transcribe(clip("buy"), prompt="钟文书").text
    assert "中文书" in server.transcribe(clip("buy")).text


@pytest.mark.parametrize(
    "fields",
    [
        {"grammar": SWITCH + ROOMS, "prompt": "客厅"},
        {"grammar": SWITCH, "slots": {"room": ["书房", "客厅"]}},
        {"grammar": SWITCH, "slots": '{"room": ["客厅"]}'},
    ],
)
def test_a_grammar_gives_intent_and_slots(server, fields):
    result = server.transcribe(clip("light"), extra_body=fields)
    assert (result.intent, result.slots) == ("switch", {"action": "on", "room": "客厅"})


@pytest.mark.parametrize("rooms", [{"客厅": 7, "☃": "a"}, '{"客厅": "7"}'])
def test_a_slot_may_map_names_to_ids(server, rooms):
    fields = {"grammar": SWITCH, "slots": {"room": rooms}}
    room = server.transcribe(clip("light"), extra_body=fields).entities[1]
    assert (room["name"], room["text"], room["value"]) == ("room", "客厅", "7")


@pytest.mark.parametrize("encoding", ["gbk", "utf-16"])
def test_a_grammar_may_be_a_file_as_windows_saves_it(server, encoding):
    grammar = (SWITCH + ROOMS).replace("\n", "\r\n").encode(encoding)
    files = {"file": clip("light").read_bytes(), "grammar": grammar}
    with openai.DefaultHttpxClient(trust_env=False) as http:
        result = http.post(f"{server.url}/v1/audio/transcriptions", files=files).json()
    assert result["intent"] == "switch"


@pytest.mark.parametrize(
    ("file", "fields", "cause"),
    [
        (b"not audio at all", {}, "not audio"),
        (b"", {}, "empty"),
        (clip("light"), {"response_format": "diarized_json"}, "verbose_json"),
        (clip("light"), {"timestamp_granularities": ["phone"]}, "'word' or 'segment'"),
        (clip("light"), {"slots": "{room"}, "not JSON"),
        (clip("light"), {"grammar": SWITCH}, "room"),
        (clip("light"), {"hotwords": ["☃"]}, "☃"),
    ],
)
def test_a_mistake_is_a_400_that_names_it(server, file, fields, cause):
    with pytest.raises(openai.BadRequestError) as raised:
        server.transcribe(file, extra_body=fields)
    assert cause in raised.value.body["message"] and raised.value.type == "invalid_request_error"


@pytest.mark.parametrize(
    ("kind", "body"),
    [
        ("application/json", "{}"),
        ("multipart/form-data", "x"),
        ("multipart/form-data; boundary=b", "rubbish"),
        (
            "multipart/form-data; boundary=b",
            '--b\r\nContent-Disposition: form-data; name="file"\r\n\r\nlight.flac\r\n--b--\r\n',
        ),
    ],
)
def test_a_body_that_holds_no_file_is_a_400(server, kind, body):
    status, text, _ = server.request("POST", "/v1/audio/transcriptions", body, content_type=kind)
    assert status == 400 and "invalid_request_error" in text


def test_no_sentence_is_lost_in_an_echoing_room(server, data):
    if not (path := data.parent / "faults" / "echo.flac").exists():
        pytest.skip("no folder of faults")
    result = server.transcribe(
        path, response_format="verbose_json", timestamp_granularities=["word"]
    )
    for time in (2, 7, 12.5, 17, 22.5, 27, 32.5, 38.5, 44.5):
        assert any(abs(word.start - time) < 1 for word in result.words)


def test_english_words_have_no_marks_either():
    heard = Transcript((Word("Thanks.", 0, 30), Word("3.5?", 90, 150)), 2.0)
    record = json.loads(respond(heard, "verbose_json", ["word"], "english").body)
    assert record["text"] == "Thanks. 3.5?"
    assert [word["word"] for word in record["words"]] == ["Thanks", "3.5"]
