"""Free speech inside a command, ranges and templates, on the example clips."""

import shutil

import numpy as np
import pytest

from wfst_asr import Recognizer
from wfst_asr.cli.main import main
from wfst_asr.io.audio import read_audio

GRAMMAR = """
public <weather> = 今天 <city> 的天气 <wfst.text>;
public <switch> = 请打开 <room> 的灯;
public <bought> = <wfst.text> 买好了;
public <play> = 播放 <wfst.text>;
<city> = <wfst.text>;
<room> = 客厅 | 卧室;
"""
TEMPLATES = """
language: zh-CN
intents:
  HassTurnOn: {data: [{sentences: ["[请]打开{area}[的]灯"], slots: {domain: light}}]}
  HassGetWeather: {data: [{sentences: ["今天{zone}的天气非常好"]}]}
lists: {zone: {wildcard: true}}
"""


@pytest.fixture(scope="module")
def recognizer():
    return Recognizer.load(grammar=GRAMMAR)


def test_only_free_speech_gets_the_language_models(recognizer, examples):
    result = recognizer.transcribe(examples / "weather.flac")
    assert (result.intent, result.slots) == ("weather", {"city": "北京", "wfst.text": "非常好"})
    assert {"ngram", "neural"} <= set(recognizer.lattice(examples / "weather.flac").costs)
    assert "ngram" not in recognizer.lattice(examples / "light.flac").costs


@pytest.mark.parametrize("clip", ["city", "meeting", "thanks", "train"])
def test_fixed_words_are_not_found_in_the_silence_around_other_speech(recognizer, examples, clip):
    audio, stream = read_audio(examples / f"{clip}.flac"), recognizer.stream()
    assert recognizer.transcribe(audio).rejected
    assert not any(update.text for update in stream.feed(audio) + stream.finish())


def test_free_speech_does_not_swallow_the_next_command(recognizer, examples):
    city, light = (read_audio(examples / f"{name}.flac") for name in ("city", "light"))
    result = recognizer.transcribe(np.concatenate([city[:44000], light[3000:]]))
    assert [command.text for command in result.commands] == ["请打开客厅的灯"]


@pytest.mark.parametrize("pause", [0, 40000])
def test_other_speech_after_a_command_does_not_undo_it(recognizer, examples, pause):
    meeting, thanks = (read_audio(examples / f"{name}.flac") for name in ("meeting", "thanks"))
    own = recognizer.with_grammar("public <a> = 我们明天下午三点在 <wfst.text> 开会;")
    result = own.transcribe(np.concatenate([meeting, np.zeros(pause, np.float32), thanks]))
    assert result.slots == {"wfst.text": "学校"}


@pytest.mark.parametrize(("pause", "is_apart"), [(0, False), (40000, True)])
def test_a_long_pause_ends_free_speech(recognizer, examples, pause, is_apart):
    weather, thanks = (read_audio(examples / f"{name}.flac") for name in ("weather", "thanks"))
    audio = np.concatenate([weather[:-8000], np.zeros(pause, np.float32), thanks])
    rest = "" if is_apart else "谢谢你帮助我解决这个问题"
    assert recognizer.transcribe(audio).slots["wfst.text"] == "非常好" + rest


@pytest.mark.parametrize(
    "grammar",
    [
        "public <a> = 我们明天下午 <hour> 在 <place> 开会; <hour> = 三点; <place> = <wfst.text>;",
        "intents: {a: {data: [{sentences: ['我们明天下午{hour}在{place}开会']}]}}\n"
        "language: zh-CN\nlists: {place: {wildcard: true}, hour: {values: [三点]}}",
    ],
    ids=["jsgf", "templates"],
)
def test_only_free_slots_follow_the_script(examples, grammar):
    result = Recognizer.load(grammar=grammar, script="traditional").transcribe(
        examples / "meeting.flac"
    )
    for said in (result, *result.commands):
        assert said.slots == {"hour": "三点", "place": "學校"}
        assert [entity.text for entity in said.entities] == ["三点", "學校"]


def test_a_stream_shows_free_speech_as_it_comes(recognizer, examples):
    stream = recognizer.stream()
    *partials, last = stream.feed(read_audio(examples / "weather.flac")) + stream.finish()
    assert last.final.slots["city"] == "北京" and any("北京" in own.text for own in partials)


def test_a_number_outside_its_range_is_rejected(recognizer, data):
    clip = data / "commands-dev" / "audio" / "S0150-BAC009S0150W0001.opus"  # 设定二十九度
    inside, outside = (
        recognizer.with_grammar(f"public <s> = 设定 <n> 度; <n> = <wfst.number {own}>;").transcribe(
            clip
        )
        for own in ("16..30", "16..28")
    )
    assert inside.slots == {"n": 29} and outside.rejected and not outside.words


@pytest.mark.parametrize(
    ("grammar", "text", "meaning"),
    [
        (TEMPLATES, "打开书房的灯。", ("HassTurnOn", {"area": "study", "domain": "light"})),
        (TEMPLATES, "打开门", (None, {})),
        (
            TEMPLATES + "skip_words: [麻烦]",
            "麻烦打开，书房 的灯",
            ("HassTurnOn", {"area": "study", "domain": "light"}),
        ),
        (TEMPLATES, "今天臺東的天氣非常好", ("HassGetWeather", {"zone": "臺東"})),
        (
            "public <s> = <area> 放 <wfst.text>;",
            "書房放愛的代價",
            ("s", {"area": "study", "wfst.text": "愛的代價"}),
        ),
        (
            "public <s> = <area> 调 到 <wfst.number> 度;",
            "书房调到26度！",
            ("s", {"area": "study", "wfst.number": 26}),
        ),
    ],
    ids=["templates", "outside", "skip word", "traditional", "traditional jsgf", "jsgf"],
)
def test_typed_text_has_a_meaning_too(recognizer, grammar, text, meaning):
    filled = recognizer.with_grammar(grammar).with_lists({"area": {"书房": "study"}})
    assert filled.grammar.meaning_of(text)[:2] == meaning


def test_a_stored_graph_gives_the_same_text_through_decode_and_rescore(
    examples, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "clips").mkdir()
    names = ("city", "light", "weather")
    for name in names:
        for suffix in (".flac", ".txt"):
            shutil.copy(examples / (name + suffix), "clips")
    (tmp_path / "home.yaml").write_text(TEMPLATES)
    (tmp_path / "areas").write_text("客厅\n卧室\n")
    for line in (
        "graph --grammar home.yaml --out graph",
        "decode clips --graph graph --slot area=areas --fallback --out first --jobs 1",
        "rescore first --out second --jobs 1",
    ):
        with pytest.raises(SystemExit) as end:
            main(line.split())
        assert end.value.code == 0
    stored = Recognizer.load(graph="graph", slots={"area": ["客厅", "卧室"]}, fallback=True)
    results = [stored.transcribe(examples / f"{name}.flac") for name in names]
    assert [own.intent for own in results] == [None, "HassTurnOn", "HassGetWeather"]
    lines = [line.split()[1:] for line in (tmp_path / "second" / "text").read_text().splitlines()]
    assert lines == [[word.text for word in own.words] for own in results]
    lists = (tmp_path / "second" / "nbest.jsonl").read_text().splitlines()
    assert ['"ngram"' in line for line in lists] == [True, False, True]
