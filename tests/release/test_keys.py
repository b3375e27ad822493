"""The routes, fields and JSON keys that the release's user docs show. More may be added."""

import json

import pytest

from tests.release.observe import run
from tests.server.serving import clip, finals, pcm, serving

WORD = "word start end confidence"
HIT = "keyword start end confidence"
SYLLABLE = "syllable word start end expected accepted heard probability score marked"
SWITCH = "public <switch> = 请 {polite} <action> <room> 的灯; <action> = 打开 {on} | 关闭 {off};"


def has(found, keys):
    assert [key for key in keys.split() if key not in found] == []


@pytest.fixture
def printed(tmp_path, monkeypatch, capsys):
    """Runs a command beside `a.flac` and its text, and gives each line of JSON that it prints."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.flac").write_bytes(clip("light").read_bytes())
    (tmp_path / "a.txt").write_text("请打开客厅的灯", "utf-8")

    def lines(command):
        run(command)
        return list(map(json.loads, capsys.readouterr().out.splitlines()))

    return lines


def test_transcribe(printed, tmp_path):
    (tmp_path / "g.jsgf").write_text(f"#JSGF V1.0; grammar g; {SWITCH} <room> = 客厅;", "utf-8")
    [result] = printed("transcribe a.flac --format json --channel 1 --grammar g.jsgf")
    has(result, "id text duration words channel intent slots tags")
    has(result["words"][0], WORD)


def test_spot_and_tones(printed):
    has(printed("spot a.flac --keywords a.txt --channel 1")[0], f"id channel {HIT}")
    [checked] = printed("tones a.flac --text 请打开客厅的灯 --json")
    has(checked[0], SYLLABLE)


def test_stream(printed, tmp_path, monkeypatch):
    (tmp_path / "raw").write_bytes(pcm("light"))

    def last(flags):
        with (tmp_path / "raw").open() as audio:
            monkeypatch.setattr("sys.stdin", audio)
            return printed(f"stream --format json {flags}")[-1]

    has(last(""), "final time text words")
    has(last("--keywords a.txt"), f"time {HIT}")


def test_rescore_and_score(printed, tmp_path):
    run("decode . --out first --jobs 1")
    run("rescore first --out second --jobs 1")
    entry = json.loads((tmp_path / "second" / "nbest.jsonl").read_bytes())
    has(entry, "id weights hypotheses")
    has(entry["weights"], "lm_weight insertion_penalty tone ngram neural duration contour")
    best = entry["hypotheses"][0]
    has(best, "text words graph_cost lm_cost acoustic_cost tone_cost rescorers total")
    has(best["rescorers"], "ngram neural duration contour")
    scored = printed("score first/text second/text --json")[-1]
    has(scored, "error_rate substitutions deletions insertions reference_length unit utterances")
    has(scored, "missing extra")


@pytest.fixture(scope="module")
def server():
    with serving() as running:
        yield running


def post(server, route, **fields):
    def part(name, value):
        filename = '; filename="a"' if name == "file" else ""
        head = f'--b\r\nContent-Disposition: form-data; name="{name}"{filename}\r\n\r\n'
        return head.encode() + (value if name == "file" else value.encode()) + b"\r\n"

    fields = {"file": clip("light").read_bytes()} | fields
    body = b"".join(part(*field) for field in fields.items()) + b"--b--\r\n"
    kind = "multipart/form-data; boundary=b"
    return json.loads(server.request("POST", f"/v1/audio/{route}", body, content_type=kind)[1])


def test_the_routes(server):
    assert server.request("GET", "/")[0] == 200
    assert len(json.loads(server.request("GET", "/v1/models")[1])["data"]) == 1
    health = json.loads(server.request("GET", "/health")[1])
    has(health, "status version clients max_clients needs_key")
    tones = post(server, "tones", text="请打开客厅的灯")
    has(tones, "syllables text_matches f0 step")
    has(tones["syllables"][0], SYLLABLE)


def test_uploads(server):
    both = {"response_format": "verbose_json", "timestamp_granularities[]": "word"}
    has(post(server, "transcriptions", **both)["words"][0], WORD)
    [segment] = post(server, "transcriptions", response_format="verbose_json")["segments"]
    has(segment, "text start end avg_logprob tokens no_speech_prob")
    has(post(server, "transcriptions", channel="each"), "text channels")
    has(post(server, "transcriptions", response_format="none")["error"], "message")
    fields = {"grammar": SWITCH, "slots": '{"room": ["客厅"]}', "reject": "true"}
    command = post(server, "transcriptions", **fields, written="false", script="traditional")
    assert (command["text"], command["intent"]) == ("請打開客廳的燈", "switch")
    assert command["slots"]["action"] == "on"


def test_live_audio(server):
    audio = pcm("light")
    replies = server.converse(audio, sample_rate=16000, words=True, hotwords=["客厅"])
    has(replies[0], "partial")
    [final] = finals(replies)
    has(final["result"][0], "word start end conf")
    listed = {"phrase_list": ["请打开客厅的灯", "[unk]"], "max_alternatives": 2}
    replies = server.converse(audio, sample_rate=16000, **listed)
    final = next(reply for reply in replies if "partial" not in reply)
    has(final["alternatives"][0], "text result confidence")
    replies = server.converse(audio, sample_rate=16000, grammar=SWITCH, slots={"room": ["客厅"]})
    has(finals(replies)[0], "intent slots")
    both = pcm("light", "weather", "buy")
    has(server.converse(both, step=len(both), sample_rate=16000)[0], "text utterances")
