"""One loaded recogniser, with other grammars, lists and kinds of audio for each call."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import soxr

from tests.conftest import ROOT
from wfst_asr import Grammar, InputError, Recognizer, Transcript
from wfst_asr.formats.transcripts import render_transcript
from wfst_asr.io.audio import read_audio
from wfst_asr.lattice.hypothesis import Phone, Word
from wfst_asr.models.cache import MemoryCache

GRAMMAR = """
public <switch> = 请 <action> [<room> 的] 灯;
public <meeting> = 我们 <day> <time> 在 <room> 开会;
<action> = 打开 {on} | 关闭 {off};
<day> = <wfst.date>;
<time> = <wfst.time>;
"""
ROOMS = {"room": ["卧室", "客厅", "学校 {school}", "3号门"]}
LIGHT = ("switch", {"action": "on", "room": "客厅"})


@pytest.fixture(scope="module")
def plain():
    return Recognizer.load()


@pytest.fixture(scope="module")
def commands(plain):
    return plain.with_grammar(GRAMMAR)


@pytest.fixture(scope="module")
def light(examples):
    return read_audio(examples / "light.flac")


def updates(stream, audio):
    return stream.feed(audio) + stream.finish()


def test_intent_and_slots_outlast_the_text_steps(commands, examples):
    written = commands.with_presentation(written=True, script="traditional")
    written = replace(written, text_steps=[lambda old: Transcript(old.words, old.duration)])
    result = written.transcribe(examples / "meeting.flac", slots=ROOMS)
    record = json.loads(render_transcript("json", "a", result))
    assert "學校開會" in record["text"]
    assert record["intent"] == "meeting"
    assert record["slots"] == {"day": "+1d", "time": "15:00", "room": "school"}
    assert commands.pipeline.text_steps == ()


def test_json_has_the_keys_only_with_a_grammar(plain, commands):
    silence = np.zeros(8000, np.float32)
    results = (plain.transcribe(silence), commands.transcribe(silence, slots=ROOMS))
    without, within = (json.loads(render_transcript("json", "a", r)) for r in results)
    more = {"intent": None, "slots": {}, "rejected": False, "mismatch": None, "commands": []}
    more |= {"entities": []}
    assert within == without | more and not without.keys() & more


@pytest.mark.parametrize("model", [None, "gmm"])
def test_a_filled_slot_equals_the_grammar_written_out(plain, light, model):
    spliced = Recognizer.load(model, grammar=GRAMMAR) if model else plain.with_grammar(GRAMMAR)
    whole = spliced.with_grammar(GRAMMAR + "<room> = 卧室 | 客厅 | 学校 | 3号门;")
    found, expected = spliced.transcribe(light, slots=ROOMS), whole.transcribe(light)
    assert (found.intent, found.slots) == (expected.intent, expected.slots) == LIGHT
    assert [word[:4] for word in found.words] == [word[:4] for word in expected.words]
    (one,), (other,) = spliced.nbest(light, 1, slots=ROOMS), whole.nbest(light, 1)
    assert one.graph_cost == pytest.approx(other.graph_cost, abs=0.05)


def test_each_thread_hears_its_own_list(commands, light):
    rooms = ["客厅", "克听", "刻听", "客廳"] * 2

    def hear(room):
        return commands.transcribe(light, slots={"room": [room, "书房"]}).slots["room"]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(hear, rooms)) == rooms


def test_what_was_seen_before_is_not_compiled_again(plain, commands, tmp_path):
    def graph(rooms):
        return plain.with_grammar(GRAMMAR).with_lists({"room": rooms}).first_pass.graph

    assert graph(["客厅"]) is graph(iter(["客厅"])) is not graph(["卧室"])
    assert plain.with_lists(hotwords=["甲"]).hotwords is plain.with_lists(hotwords=["甲"]).hotwords
    for room in ("客厅", "卧室"):
        (tmp_path / "rooms").write_bytes(room.encode("gbk"))
        assert room in graph(tmp_path / "rooms").words


def test_an_empty_list_closes_its_part_of_the_grammar(commands, light):
    closed = commands.with_grammar(GRAMMAR, reject=False).with_lists({"room": []})
    assert closed.transcribe(light).text == "请打开灯"
    assert closed.transcribe(light, slots=ROOMS).slots == LIGHT[1]


def test_the_cache_is_bounded():
    cache, made = MemoryCache(max_bytes=100, max_items=3), []
    for key, size in [*zip("abcadba", [1] * 7, strict=True), ("e", 200), ("e", 200), ("a", 1)]:
        cache.get(key, lambda key=key, size=size: made.append(key) or SimpleNamespace(nbytes=size))
    assert ("".join(made), cache.nbytes) == ("abcdbea", 1)


@pytest.mark.parametrize(
    ("lists", "message"),
    [
        ({}, "grammar:2: rule <room> is not defined"),
        ({"slots": ROOMS | {"rooms": []}}, "no slot <rooms>.*<room>"),
        ({"slots": {"room": "rooms.txt"}}, "a list or a Path"),
        ({"slots": ["客厅"]}, "must map"),
        ({"slots": ROOMS, "hotwords": ["客厅"]}, "in the grammar itself"),
    ],
)
def test_mistakes_are_refused_at_the_call(commands, lists, message):
    with pytest.raises(InputError, match=message):
        commands.stream(**lists)


def test_a_grammar_in_any_form(plain, light):
    phrases = ["请打开客厅的灯", "关灯"]
    for given in (phrases, "\n".join(phrases), Grammar.from_phrases(phrases)):
        result = plain.with_grammar(given).transcribe(light)
        assert (result.text, result.intent, result.slots) == (phrases[0], None, {})
    example = plain.with_grammar(ROOT / "lm" / "assistant.jsgf")
    result = example.transcribe(light, slots={"contact": ROOT / "lm" / "contacts.txt"})
    assert result.slots == {"action": "on", "room": "客厅", "device": "灯"}
    with pytest.raises(InputError, match="give one"):
        plain.transcribe(light, slots=ROOMS)


def test_a_stream_of_bytes_with_alternatives(commands, light):
    data = (soxr.resample(light, 16000, 48000) * 30000).astype("<i2").tobytes()
    stream = commands.stream(rate=48000, slots={"room": ["克听", "客厅:3"]}, alternatives=3)
    final = (stream.feed(data[:999]) + updates(stream, data[999:]))[-1].final
    assert (final.intent, final.slots) == LIGHT
    first, second = final.alternatives
    assert (first.text, second.slots["room"]) == (final.text, "克听")
    assert final.confidence == first.confidence > second.confidence > 0
    assert first.confidence + second.confidence == pytest.approx(1)


def test_with_rejection_partials_show_only_what_was_said(plain, light, examples):
    strict = plain.with_grammar(ROOT / "lm" / "commands.jsgf", reject=True)
    shown = [update.text for update in updates(strict.stream(), light)]
    assert len(set(shown)) > 2 and all("请打开客厅的灯".startswith(text) for text in shown)
    for name in ("city", "train"):
        other = updates(strict.stream(), read_audio(examples / f"{name}.flac"))
        assert other[-1].final and {update.text for update in other} == {""}


def test_hot_words_hold_for_one_call_and_show_in_partials(plain, examples):
    clip = read_audio(examples / "weather.flac")
    shown = updates(plain.stream(hotwords=["北鲸:10"]), clip)
    assert shown[-1].text == "今天北鲸的天气非常好"
    assert any("北鲸" in update.text for update in shown if not update.final)
    assert "北京" in plain.transcribe(clip).text


def test_a_hot_word_needs_no_sound_in_common_with_the_best_path(plain, light):
    weights, scores = plain.second_pass.weights, plain.first_pass.scores(light)
    heard = list(plain.nbest(light, 1)[0].words)
    place, word = next((i, w) for i, w in enumerate(heard) if w.text == "客厅")
    middle = (word.start + word.end) // 2
    phones = (Phone("u2", word.start, middle), Phone("a4", middle, word.end))
    heard[place] = Word("无啊", word.start, word.end, phones)
    words, _ = plain.with_lists(hotwords=["克听"]).hotwords.favoured(heard, scores, weights)
    assert "".join(word.text for word in words) == "请打开克听的灯"
