from itertools import product

import numpy as np
from rapidfuzz.distance import Levenshtein

from wfst_asr.corpus import readings
from wfst_asr.corpus.error_rate import comparable, count_errors


def test_the_choice_is_the_best_of_all():
    random = np.random.default_rng(0)

    def text(most):
        return "".join(random.choice(list("abcd"), random.integers(most)))

    for _ in range(100):
        parts = [[text(5) for _ in range(random.integers(1, 4))] for _ in range(5)]
        target = text(15)
        least = min(Levenshtein.distance("".join(way), target) for way in product(*parts))
        chosen = readings.closest_readings(parts, target, str)
        assert Levenshtein.distance("".join(chosen), target) == least


def test_a_long_line_is_searched_only_near_its_numbers(monkeypatch):
    cells, after = [], readings._after

    def counted(row, text, goal):
        cells.append(len(text) * len(goal))
        return after(row, text, goal)

    monkeypatch.setattr(readings, "_after", counted)
    filler = "".join(np.random.default_rng(0).choice(list("天地人山水火木金土日月风"), 5000))
    said = f"打110{filler}在2:30{filler}打119"
    heard = f"打幺幺零{filler[300:]}在两点半{filler}打一幺九"
    assert count_errors(*comparable(said, heard)).errors == 300
    assert sum(cells) < 200_000
