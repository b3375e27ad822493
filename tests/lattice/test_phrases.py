from math import log

import pytest

from wfst_asr.lattice.hypothesis import Hypothesis, Phone, Weights, Word
from wfst_asr.lattice.phrases import PhraseFinder
from wfst_asr.lattice.splice import of_hypotheses

PATHS = {"去 北京 大学": 0.5, "去北 京大 学": 0.3, "去 背景 大学 大学": 0.15, "Wi Fi 北京": 0.05}


def hypothesis(text, chance):
    spans = ((word, 10 * i, 10 * i + 10) for i, word in enumerate(text.split()))
    words = tuple(Word(word, *span, (Phone("a", *span),)) for word, *span in spans)
    return Hypothesis(words, -log(chance))


def test_shares_of_paths_do_not_depend_on_how_chinese_is_grouped():
    lattice = of_hypotheses([hypothesis(*path) for path in PATHS.items()])
    phrases = [["北京大学"], ["北京"], ["大学"], ["wi", "fi"], ["w"], ["北大"]]
    found = list(PhraseFinder(phrases).find(lattice, Weights()))
    totals = [sum(o.posterior for o in found if o.phrase == i) for i in range(len(phrases))]
    assert totals == pytest.approx([0.8, 0.85, 1.1, 0.05, 0, 0])
    assert sorted(o.frame for o in found if o.phrase == 1) == [12.5, 17.5, 27.5]
