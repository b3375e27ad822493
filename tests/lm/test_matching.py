import numpy as np
import pytest

from wfst_asr import Recognizer
from wfst_asr.io.errors import InputError
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.lm.matching import require_known, respelled
from wfst_asr.lm.mix import in_one_case, mix
from wfst_asr.models.archive import Model
from wfst_asr.models.graphs import custom_graph

TEXT = ["the cat sat", "the dog sat", "a cat saw the dog", "the dog saw a cat"]


def lm_of(lines, order=3):
    return train_lm([line.split() for line in lines], order)


def test_an_lm_takes_the_case_of_the_words_and_keeps_its_costs():
    lm = lm_of(TEXT)
    capitals = respelled(lm, ["THE", "CAT", "SAT", "BIRD"])
    assert set(capitals.words) == {"THE", "CAT", "SAT", "dog", "a", "saw"}
    assert capitals.cost(["THE", "CAT", "SAT"]) == lm.cost(["the", "cat", "sat"])
    assert [lm.spelling(word) for word in ("THE", "cat", "BIRD")] == ["the", "cat", "BIRD"]


def test_forms_that_the_words_do_not_tell_apart_pool_their_probability():
    lm = lm_of([*TEXT, "The cat saw The dog", "The dog sat"])
    merged = respelled(lm, ["THE"])
    assert "the" not in merged and "The" not in merged
    first = sum(np.exp(-lm.word_costs([form])[0]) for form in ("the", "The"))
    assert np.exp(-merged.word_costs(["THE"])[0]) == pytest.approx(first, rel=1e-4)
    after = [merged.word_costs(["THE", word])[1] for word in merged.symbols[1:]]
    assert np.exp(-np.array(after)).sum() == pytest.approx(1, abs=1e-4)
    assert respelled(lm, ["the", "The"]) is lm
    assert lm_of(["a the", "b the", "c The"]).spelling("THE") == "the"


def test_mixing_across_case_does_not_double_the_vocabulary():
    small, capitals = lm_of(TEXT), lm_of(map(str.upper, TEXT))
    mixed = mix(in_one_case([capitals, small]), [1, 1])
    assert set(mixed.words) == set(capitals.words)
    assert mixed.cost(["THE", "CAT"]) == pytest.approx(small.cost(["the", "cat"]), rel=1e-4)
    both = mix(in_one_case([lm_of(["tell us"]), lm_of(["US told us"])]), [1, 1])
    assert {"us", "US"} < set(both.words)


def test_an_lm_that_knows_few_words_is_refused():
    require_known(lm_of(TEXT), ["THE", "CAT", "ATE", "ONE", "FISH"])
    with pytest.raises(InputError, match="knows only 1 of the 5 words"):
        require_known(lm_of(TEXT), ["THE", "BIRD", "ATE", "ONE", "FISH"])
    with pytest.raises(InputError, match="simplified and traditional"):
        require_known(lm_of(["我 在 學校 開會"]), ["我", "在", "学校", "开会"])


def test_a_graph_has_the_lexicons_capitals_and_the_syllables_that_its_pinyin_means(examples):
    model = Model.load()
    text = (
        "THIS zh e4 z uo4\nCITY ch eng2 sh i4\nHAS y ou3\nLONG h en3 ch ang2 d e5\nPAST l i4 sh i3"
    )
    lexicon = Lexicon.from_text(text + "\nCHAIR ch eng2 x i4", "f", model.acoustic.units.phones)
    graph = custom_graph(model, lexicon, lm_of(["this chair has long past city"], 1))
    heard = Recognizer(model, graph).transcribe(examples / "city.flac")
    assert heard.text == "THIS CITY HAS LONG PAST"
