import gzip
import random
from importlib import import_module

import pytest

from tests.conftest import ROOT
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.kneser_ney import train_lm


@pytest.fixture
def mandarin_talk(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts/recipes")
    return import_module("mandarin_talk")


def test_roughening_adds_what_people_say_and_keeps_the_words_in_order(mandarin_talk):
    roughener = mandarin_talk.Roughener({"玩儿"}, random.Random(0))
    clauses = [(["我", "去", "那边", "玩"], "，"), (["作业", "写完", "了"], "。")]
    said = ["".join(map("".join, roughener.phrases(clauses))) for _ in range(500)]
    for text in said:
        rest = iter(text)
        assert all(character in rest for character in "我去那边玩作业写完")
    for rough in ("嗯", "呃", "我我", "玩儿", "那边儿", "写完啦"):
        assert 0 < sum(rough in text for text in said) < len(said) / 2


def test_an_evaluation_sentence_never_gets_in(mandarin_talk, tmp_path, monkeypatch):
    (tmp_path / "text").mkdir()
    (tmp_path / "text/talk-a.txt.gz").write_bytes(gzip.compress("你好\n恩，好\n".encode() * 50))
    (tmp_path / "demos").write_text("你好\n", "utf-8")
    monkeypatch.setattr(mandarin_talk, "SOURCES", {"a": 100})
    lexicon, lm = Lexicon.from_text("你 n i3\n好 h ao3\n嗯 en2\n", "a"), train_lm([[*"你好嗯"]], 1)
    said = set(map("".join, mandarin_talk.talk(tmp_path, lexicon, lm)))
    assert "嗯好" in said and "你好" not in said
