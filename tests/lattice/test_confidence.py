from dataclasses import replace

import numpy as np
import pytest

from wfst_asr.lattice.confidence import Calibration, arc_posteriors, with_confidences
from wfst_asr.lattice.hypothesis import Hypothesis, Phone, Weights, Word
from wfst_asr.lattice.lattice import Lattice
from wfst_asr.lattice.nbest import best, best_paths
from wfst_asr.lattice.splice import of_hypotheses, union
from wfst_asr.train.calibration import are_right, calibration_error, fit_calibration

WEIGHTS = Weights()


def lattice_of(chances):
    """A path for each sentence, with ten frames to a character."""
    lattice = replace(Lattice.empty(), phones=["SIL", "a"], first_lm_cost=np.array([50.0]))
    for sentence, chance in chances.items():
        words, start = [], 0
        for text in sentence.split():
            end = start + 10 * len(text)
            words.append(Word(text, start, end, (Phone("a", start, end),)))
            start = end
        lattice = union(lattice, of_hypotheses([Hypothesis(tuple(words), -np.log(chance))]))
    return lattice


def confidences(lattice, calibration=None):
    words = best(lattice, WEIGHTS).words
    rated = with_confidences(lattice, words, WEIGHTS, calibration or Calibration())
    return [word.confidence for word in rated]


def test_arc_posteriors_equal_sums_over_paths():
    lattice = lattice_of({"a b": 0.2, "a c": 0.1, "d": 0.05})
    expected = np.zeros(lattice.num_arcs)
    chances = [
        (path, np.exp(-0.5 * lattice.hypothesis(path).total(WEIGHTS)))
        for path in best_paths(lattice, WEIGHTS)
    ]
    for path, chance in chances:
        expected[path] += chance / sum(chance for _, chance in chances)
    assert arc_posteriors(lattice, WEIGHTS, 0.5) == pytest.approx(expected)


def test_other_segmentations_of_chinese_agree():
    chances = {"北京 大学": 0.4, "北京大学": 0.3, "北 京 大 雪": 0.2, "背景 大雪": 0.1}
    assert confidences(lattice_of(chances)) == pytest.approx([0.9, 0.7])


def test_other_words_must_be_equal_and_at_the_same_time():
    chances = {"in to": 0.5, "into": 0.3, "to in": 0.15, "in it": 0.05}
    assert confidences(lattice_of(chances)) == pytest.approx([0.55, 0.5])


def test_a_word_is_right_if_all_its_characters_are():
    words = [Word(text, 0, 0) for text in ("北", "京大", "雪人", "好")]
    assert are_right(words, list("在北京大学人好"), "char") == [True, True, False, True]


def test_calibration_error_of_a_worked_example():
    values, right = np.array([0.95, 0.95, 0.25, 0.25]), np.array([1, 0, 1, 0])
    assert calibration_error(values, right) == pytest.approx((0.45 + 0.25) / 2)


def test_fitting_cures_overconfidence():
    rng = np.random.default_rng(0)
    truth = rng.uniform(0.5, 0.95, 300)
    lattices = {i: lattice_of({"a": p**4, "b": (1 - p) ** 4}) for i, p in enumerate(truth)}
    references = {i: ["a" if rng.random() < p else "b"] for i, p in enumerate(truth)}
    fitted = fit_calibration(lattices, references, "word", WEIGHTS)

    def gap(calibration):
        found = [confidences(lattice, calibration)[0] for lattice in lattices.values()]
        return np.abs(found - truth).mean()

    assert gap(fitted) < 0.05 < 0.15 < gap(Calibration())
    assert fit_calibration({0: lattices[0]}, references, "word", WEIGHTS) == Calibration()
