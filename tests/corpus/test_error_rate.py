import random
from functools import cache

import jiwer
import numpy as np
import pytest

from wfst_asr.corpus.bootstrap import bootstrap
from wfst_asr.corpus.error_rate import (
    ErrorCounts,
    align_tokens,
    bootstrap_gain,
    count_errors,
    score,
)


def edit_distance(a, b):
    @cache
    def rest(i, j):
        if i == len(a) or j == len(b):
            return len(a) - i + len(b) - j
        return min(rest(i + 1, j) + 1, rest(i, j + 1) + 1, rest(i + 1, j + 1) + (a[i] != b[j]))

    return rest(0, 0)


def test_the_textbook_example_is_half_wrong():
    refs = {"a": "portable phone upstairs last night so"}
    counts = score(refs, {"a": "portable form of stores last night so"}, "word")
    assert counts == ErrorCounts(2, 0, 1, 6) and counts.error_rate == 0.5


def test_counts_agree_with_jiwer_and_with_plain_recursion():
    generator = random.Random(0)
    for _ in range(300):
        ref, hyp = (generator.choices("abcd", k=generator.randint(low, 12)) for low in (1, 0))
        peer = jiwer.process_words(" ".join(ref), " ".join(hyp))
        counts = count_errors(ref, hyp)
        assert counts == ErrorCounts(peer.substitutions, peer.deletions, peer.insertions, len(ref))
        assert counts.errors == edit_distance(ref, hyp)
        said, heard = zip(*align_tokens(ref, hyp), strict=True)
        assert (list(filter(None, said)), list(filter(None, heard))) == (ref, hyp)


def test_only_what_is_spoken_counts():
    assert score({"a": "請到3號門。"}, {"a": "请 到 三号 门"}) == ErrorCounts(0, 0, 0, 5)
    assert score({"a": "[noise] It's OK."}, {"a": "IT'S ok"}, "word") == ErrorCounts(0, 0, 0, 2)


def test_a_missing_hypothesis_is_deleted():
    assert score({"a": "你好", "b": "再见"}, {"a": "你好", "c": "多"}) == ErrorCounts(0, 2, 0, 4)


def test_the_bootstrap_interval_matches_the_binomial_one():
    refs = {str(i): "a" for i in range(400)}
    before = {key: "b" if int(key) < 80 else "a" for key in refs}
    half_width = 1.96 * (0.2 * 0.8 / 400) ** 0.5
    expected = (0.2, 0.2 - half_width, 0.2 + half_width)
    assert bootstrap_gain(refs, before, refs) == pytest.approx(expected, abs=0.006)
    # When one speaker in five has all the gain, it may be chance.
    speakers = {key: str(int(key) // 80) for key in refs}
    assert bootstrap_gain(refs, before, refs, speakers=speakers)[1] == 0


def test_a_large_corpus_has_the_interval_that_resampling_it_gives():
    rng = np.random.default_rng(0)
    lengths = rng.integers(1, 40, 12_000)
    errors = rng.binomial(lengths, rng.beta(0.5, 3, len(lengths)))
    draws = (rng.integers(len(lengths), size=len(lengths)) for _ in range(1000))
    expected = np.quantile([errors[d].sum() / lengths[d].sum() for d in draws], [0.025, 0.975])
    found = bootstrap(dict(enumerate(errors)), dict(enumerate(lengths)))
    assert [found.low, found.high] == pytest.approx(expected, abs=0.07 * np.ptp(expected))
