"""What one command wrote, given to another."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from wfst_asr.io.cache import cache_folder
from wfst_asr.io.outputs import RECORD_FILE
from wfst_asr.recognizer import Recognizer
from wfst_asr.tools.sentences import read_sentences

CACHE = str(cache_folder())
LIGHT, WEATHER = "请打开客厅的灯", "今天北京的天气非常好"


@pytest.fixture(autouse=True)
def clips(run, examples, monkeypatch):
    monkeypatch.setenv("WFST_ASR_CACHE", CACHE)  # which has the default model's graph
    Path("clips").mkdir()
    for name in ("light.flac", "light.txt"):
        shutil.copy(examples / name, "clips")


@pytest.fixture
def call(examples):
    """Both speakers talk at once."""
    sides = [soundfile.read(examples / f"{name}.flac")[0] for name in ("light", "weather")]
    Path("calls").mkdir()
    samples = np.stack([np.pad(side, (0, 80_000 - len(side))) for side in sides], axis=1)
    soundfile.write("calls/call.wav", samples, 16_000)
    Path("calls/call.txt").write_text(LIGHT)


def error_rate(run, arguments):
    return json.loads(run(f"score {arguments} --json").out)["error_rate"]


def test_a_folder_with_no_record_is_known_by_its_recordings(run):
    run("decode clips --out first")
    Path("first", RECORD_FILE).unlink()
    run("rescore first --out second")
    run("decode clips --out first --beam 9")
    run("rescore first --out second")
    run("decode test --out other --all-audio")
    Path("other", RECORD_FILE).unlink()
    assert "other input" in run("rescore other --out second", 2).err


def test_results_among_the_recordings_are_not_taken_for_their_transcripts(run):
    Path("clips/light.txt").write_text("请打开客厅的门")
    run("decode clips --out clips")
    assert error_rate(run, "clips clips") == pytest.approx(1 / 7)


def test_a_call_is_scored_by_channel_or_refused(run, call):
    run("decode calls --out first")
    for command in ("score", "tune", "diagnose"):
        assert "each channel of call" in run(f"{command} calls first", 2).err
    shutil.copytree("clips", "calls", dirs_exist_ok=True)
    run("decode calls --out first")
    assert "each channel of call" in run("score calls first", 2).err
    assert error_rate(run, "calls first --present") == 0
    Path("ref").write_text(f"call.1 {LIGHT}\ncall.2 {WEATHER}\nlight {LIGHT}\n")
    run("export first --format ctm --out ctm")
    assert error_rate(run, "ref ctm") == error_rate(run, "ref first") < 0.1


def test_ctm_is_scored_by_its_words_in_order_of_time(run):
    Path("ref").write_text("a yes\nb one two\n")
    Path("hyp").write_text(";; x\na 1 0.50 0.20 yes 0.990\nb 1 10.0 0.2 two\nb B 9.0 0.2 one\n")
    assert error_rate(run, "ref hyp") == 0


def test_features_are_not_of_a_garbled_call(run, call):
    assert "talk at once" in run("export calls --format features --out features", 2).err
    run("export calls --format features --out features --channel 1")
    run("export clips --format features --out alone")
    call, alone = (np.load(name)["targets"] for name in ("features/call.npz", "alone/light.npz"))
    assert np.mean(call[60:200] == alone[60:200]) > 0.7


def test_references_in_pinyin_cannot_judge_characters(run):
    Path("ref").write_text("light qing3 da3 kai1 ke4 ting1 de deng1\n")
    run("decode clips --out first")
    for command in ("score", "tune", "diagnose"):
        assert "is in pinyin" in run(f"{command} ref first", 2).err
    assert error_rate(run, "ref ref") == 0


def test_what_other_scores_overruled_is_not_blamed_on_the_search(run):
    Path("text").write_text(f"{LIGHT}\n请打开客厅的登\n")
    run("lm train text --out lm.arpa")
    run("graph --lm lm.arpa --out graph")
    run("decode clips --graph graph --out first")
    run("rescore first --out second")
    listed = json.loads(Path("second/nbest.jsonl").read_text())["hypotheses"]
    costs = (99 * ("".join(entry["words"]) == LIGHT) for entry in listed)
    Path("costs").write_text("".join(f"light-{n} {cost}\n" for n, cost in enumerate(costs, 1)))
    run("rescore second --scores other=costs --out third")
    found = json.loads(run("diagnose clips third --json").out)
    assert [error["cause"] for error in found["errors"]] == ["language"]
    assert "does not store" in run("tune clips third --out tuned.model", 2).err


def test_weights_for_another_lm_are_not_stored_in_the_model(run):
    run("lm train clips --out lm.arpa")
    run("decode clips --out first")
    run("rescore first --lm lm.arpa --out second")
    assert "does not store" in run("tune clips second --out tuned.model", 2).err


def test_an_exported_folder_stands_for_its_archive(run):
    run("lm train clips --out lm.arpa")
    run("decode clips --out first")
    run("export first --out kaldi")
    for given in ("kaldi", "kaldi/lat.txt"):
        run(f"rescore {given} --lm lm.arpa --out second")
    assert run("score clips second --oracle").out.endswith("oracle: 0.00%\n")


def test_a_slash_may_offer_a_choice_inside_a_word(examples):
    recognizer = Recognizer.load(grammar=["我想买/卖一本中文书"])
    for name, verb in (("buy", "买"), ("sell", "卖")):
        assert recognizer.transcribe(examples / f"{name}.flac").text == f"我想{verb}一本中文书"


def test_the_ids_of_a_trn_file_may_be_words():
    Path("a.trn").write_text(";; by hand\nturn it on (light)\nturn it off (dark)\n")
    assert read_sentences("a.trn") == ["turn it on", "turn it off"]
