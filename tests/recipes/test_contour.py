"""The contour tone model, on made-up pitch tracks whose tones are known."""

from dataclasses import replace

import numpy as np
import pytest

from wfst_asr.features.sound import Sound
from wfst_asr.lattice.hypothesis import Hypothesis, Phone, Weights, Word
from wfst_asr.lattice.nbest import best
from wfst_asr.lattice.splice import of_hypotheses
from wfst_asr.pretrained.networks.encoder import Encoder
from wfst_asr.pretrained.source import Source
from wfst_asr.rescore.contour import ContourRescorer
from wfst_asr.tone.inputs import F0

contour = pytest.importorskip("scripts.recipes.trainers.tone_contour")

WEIGHTS = Weights(1)
SHAPES = {1: (0.2, 0.2), 2: (-0.1, 0.25), 4: (0.3, -0.25)}


def words_of(tones):
    phones = [Phone(f"a{tone}", 25 * i, 25 * i + 25) for i, tone in enumerate(tones)]
    return tuple(Word(phone.name, phone.start, phone.end, (phone,)) for phone in phones)


def utterance(rng, in_states):
    """The tones show either in the pitch or in the states. The first pass prefers a wrong one."""
    tones = rng.choice(list(SHAPES), 4)
    raw, states = rng.normal(size=(100, 15)).astype("f"), None
    raw[:, F0] = 150
    if in_states:
        states = rng.normal(5, 1, (50, 6)).astype("f")
        states[range(50), np.repeat(tones, 25)[::2]] += 3
    else:
        raw[:, F0] *= np.exp(np.concatenate([np.linspace(*SHAPES[t], 25) for t in tones]))
    wrong = [*tones[:2], rng.choice([t for t in SHAPES if t != tones[2]]), tones[3]]
    lattice = of_hypotheses([Hypothesis(words_of(wrong), 0), Hypothesis(words_of(tones), 0.5)])
    return raw, states, words_of(tones), lattice


@pytest.mark.parametrize("in_states", [False, True])
@pytest.mark.parametrize("epochs", [(8, 0), (0, 25)])
def test_either_stage_learns_to_overturn_a_wrong_tone(in_states, epochs):
    rng = np.random.default_rng(0)
    made = [utterance(rng, in_states) for _ in range(68)]
    examples = [contour.ToneExample.of(*own[:3]).with_lattice(own[3]) for own in made[:48]]
    aligned = [example._replace(lattice=None, rivals=None) for example in examples]
    encoder = Encoder(Source("none", "none")) if in_states else None
    model = contour.train_contours(aligned, examples, WEIGHTS, encoder, epochs)
    rescorer, right = ContourRescorer.from_bytes(model.to_bytes(), "model"), 0
    for raw, states, words, lattice in made[48:]:
        sound = Sound(np.zeros(160 * len(raw)))
        sound.analysed = lambda _, raw=raw: raw
        sound.once("none", lambda states=states: states)
        right += best(rescorer.rescore(lattice, sound, WEIGHTS), WEIGHTS).words == words
    assert right >= 18


def test_the_slopes_are_those_of_the_lattice_loss():
    rng = np.random.default_rng(0)
    raw, _, words, lattice = utterance(rng, False)
    lattice = replace(lattice, acoustic_cost=rng.random(lattice.num_arcs))
    example = contour.ToneExample.of(raw, None, words).with_lattice(lattice)
    costs, direction = rng.normal(size=(2, len(example.rivals.span)))
    loss, slopes = contour.lattice_loss(example, costs, WEIGHTS)
    moved, _ = contour.lattice_loss(example, costs + 1e-6 * direction, WEIGHTS)
    assert abs(slopes @ direction) > 0.01
    assert (moved - loss) / 1e-6 == pytest.approx(slopes @ direction, rel=1e-3)
