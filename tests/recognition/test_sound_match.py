import random
from functools import cache

import pytest

from wfst_asr.recognition.sound_match import SoundMatcher

PHONES = ["z", "zh", "b", "in1", "in2", "ing1", "a4"]


def closest(pattern, pieces):
    return SoundMatcher(PHONES, [pattern]).find(pieces, 9)[0]


def test_similar_phones_are_closer_than_others():
    finals = ("in1", "in2", "ing1", "a4")
    distances = [closest(["b", "in1"], [["b", final]]).distance for final in finals]
    assert distances[0] == 0
    assert distances == sorted(set(distances))


@pytest.mark.parametrize("seed", range(30))
def test_the_closest_run_agrees_with_brute_force(seed):
    rng, unlike = random.Random(seed), ["z", "b", "a4"]
    pattern = tuple(rng.choices(unlike, k=5))
    pieces = [tuple(rng.choices(unlike, k=rng.randint(1, 2))) for _ in range(6)]

    @cache
    def edits(a, b):
        if not a or not b:
            return 0.8 * len(a + b)
        return min(
            edits(a[1:], b[1:]) + (a[0] != b[0]), 0.8 + min(edits(a[1:], b), edits(a, b[1:]))
        )

    runs = {(i, j): sum(pieces[i:j], ()) for j in range(7) for i in range(j)}
    match = closest(pattern, pieces)
    assert 5 * match.distance == pytest.approx(min(edits(pattern, run) for run in runs.values()))
    assert 5 * match.distance == pytest.approx(edits(pattern, runs[match.start, match.end]))
