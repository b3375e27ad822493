from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from wfst_asr.grammar.user_grammar import Grammar
from wfst_asr.graph.origin import Origin
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.arpa import write_lm
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.models.archive import Model
from wfst_asr.models.cache import MemoryCache
from wfst_asr.models.graphs import custom_graph, has_own_lm, load_graph, own_graph, stored_grammar
from wfst_asr.recognition.grammars import ReadyGrammar

ASSISTANT = Path(__file__).parents[2] / "lm" / "assistant.jsgf"
SENTENCES = [["请", "打开", "客厅", "的", "灯"], ["打开", "灯"], ["请", "关闭", "灯"]]


@pytest.fixture(scope="module")
def whole():
    return Model.load("gmm")


@pytest.fixture(scope="module")
def model(whole):
    lm = train_lm(SENTENCES, 2)
    return whole.with_parts(lm=lm, lexicon=Lexicon({w: whole.lexicon.entries[w] for w in lm.words}))


@pytest.fixture
def stored(tmp_path):
    def through_a_file(model, graph):
        graph.save(tmp_path)
        return load_graph(model, tmp_path)

    return through_a_file


def test_a_graph_knows_whether_its_g_is_the_models_own(model, stored, tmp_path):
    write_lm(model.lm, tmp_path / "same.arpa")
    more = Lexicon.from_text(model.lexicon.to_text() + "灯 d eng4\n")
    for given in ({}, {"lexicon": more}, {"lm": tmp_path / "same.arpa"}):
        assert has_own_lm(model, stored(model, custom_graph(model, **given)))
    for given in ({"lm": train_lm(SENTENCES * 2 + [["灯"]], 2)}, {"grammar": ["打开灯"]}):
        assert not has_own_lm(model, stored(model, custom_graph(model, **given)))
    assert has_own_lm(model, own_graph(model))
    assert not has_own_lm(model.with_parts(lm=train_lm(SENTENCES, 1)), own_graph(model))


def test_a_graph_without_a_record_is_known_by_its_words_and_costs(model, stored):
    reweighted = train_lm(SENTENCES + SENTENCES[:1], 2)
    assert reweighted.words == model.lm.words and reweighted.counts == model.lm.counts
    for lm, is_own in ((None, True), (reweighted, False)):
        graph = replace(custom_graph(model, lm=lm), origin=Origin())
        assert has_own_lm(model, stored(model, graph)) == is_own


@pytest.mark.parametrize("given", [ASSISTANT, ["打开灯 {on}", "关闭灯"], "public <a> = <name> 灯;"])
def test_a_graph_carries_its_grammar_and_depth(whole, stored, given):
    graph = stored(whole, custom_graph(whole, grammar=given, depth=5))
    assert stored_grammar(graph).texts == Grammar.of(given).texts
    assert graph.origin.is_grammar and graph.origin.depth == 5


def test_a_stored_grammar_fills_its_slots_from_its_own_lexicon(model, stored):
    lexicon = Lexicon.from_text("打开 d a3 k ai1\n小王 d eng1\n")
    graph = custom_graph(model, lexicon, grammar="public <on> = 打开 [<name>];")
    cache = MemoryCache()
    ready = ReadyGrammar.stored(model, cache, stored(model, graph))
    ready = ready.filled(model, cache, ready.lists({"name": ["小王 {7}"]}))
    assert ready.interpreter.meaning(["打开", "小王"], ready.fillings)[:2] == ("on", {"name": "7"})
    phones = {ready.graph.phones[phone] for phone in np.unique(ready.graph.labels.phone[1:])}
    assert phones == {"SIL", "d", "a3", "k", "ai1", "eng1"}
