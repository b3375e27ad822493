"""Teaching a contour model isolated syllables, on made-up pitch tracks."""

import numpy as np
import pytest

from wfst_asr.tone.contour import ContourModel
from wfst_asr.tone.inputs import ENERGY, F0, PERIODICITY
from wfst_asr.tone.shape import shapes

trainer = pytest.importorskip("scripts.recipes.trainers.tone_isolated")

COURSES = ((0.3, 0.3, 0.3), (-0.1, 0, 0.3), (-0.1, -0.4, 0), (0.35, 0.3, -0.3))


def syllable(tone, hertz, course=None):
    raw, course = np.zeros((60, 15), np.float32), course or COURSES[tone - 1]
    raw[10:50, F0] = hertz * np.exp(np.interp(np.linspace(0, 2, 40), range(3), course))
    raw[10:50, [ENERGY, PERIODICITY]] = 50, 0.9
    voice = np.log(hertz) + np.array([-0.3, 0, 0.3])
    return trainer.Spoken(raw, np.array([[10, 50]]), np.eye(5, dtype=bool)[[tone - 1]], voice, True)


def test_a_third_tone_that_stays_low_is_learnt_from_those_that_dip():
    rng = np.random.default_rng(0)
    sizes = [193, 32, 32, 5]
    arrays = {f"weight{i}": rng.normal(0, 0.1, sizes[i : i + 2]).astype("f4") for i in range(3)}
    arrays |= {f"bias{i}": np.zeros(sizes[i + 1], "f4") for i in range(3)}
    start = ContourModel(arrays | {"priors": np.full(5, 0.2, "f4")})
    rows = [trainer.isolated_rows(syllable(1 + i % 4, 220), rng) for i in range(400)]
    sentences = trainer.sentence_rows(syllable(1, 220), start, rng)
    trained = trainer.fit(start, trainer.Rows.joined(rows), trainer.Rows.joined([sentences]), 150)
    model = ContourModel.from_bytes(trained.to_bytes(), "model")
    clips = [syllable(tone, 260) for tone in range(1, 5)] + [syllable(3, 260, (-0.05, -0.3, -0.4))]
    heard = [model.posteriors_by_shape(clip.raw, clip.spans).argmax() + 1 for clip in clips]
    assert heard == [1, 2, 3, 4, 3]


def test_a_shape_ignores_the_silence_around_it_and_the_trackers_slips():
    raw = syllable(4, 200).raw
    close, loose = shapes(raw, np.array([[10, 50], [2, 50]]))
    assert close == pytest.approx(loose)
    raw[44:50, F0] /= 2
    course = slice(20, 36)
    assert shapes(raw, np.array([[10, 50]]))[0, course] == pytest.approx(close[course], abs=0.2)
