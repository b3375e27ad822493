import numpy as np
import pytest

from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io.errors import InputError
from wfst_asr.lattice.hypothesis import Phone, Word
from wfst_asr.tone.model import ToneModel
from wfst_asr.tone.sandhi import Syllable
from wfst_asr.train.tones import hcrf as tone_hcrf
from wfst_asr.train.tones.augment import Clip
from wfst_asr.train.tones.fit import train_on_clips, train_tone_model

SHAPES = {1: (0.2, 0.2), 2: (-0.1, 0.2), 3: (-0.15, -0.3), 4: (0.3, -0.2)}


def sing(random, hertz):
    """Analysed frames of ten syllables with plain contours."""
    tones, lengths = random.integers(1, 5, 10), random.integers(15, 35, 10)
    contour = np.concatenate(
        [np.linspace(*SHAPES[t], n) for t, n in zip(tones, lengths, strict=True)]
    )
    raw = random.normal(size=(len(contour), 15)).astype(np.float32)
    raw[:, 13], raw[:, 14] = hertz * np.exp(contour), 0.9
    ends = np.cumsum(lengths)
    return Clip(
        raw, [Syllable(e - n, e, (t,)) for t, n, e in zip(tones, lengths, ends, strict=True)]
    )


def test_joint_gradient_matches_finite_differences():
    random = np.random.default_rng(0)
    clips = [sing(random, 120), sing(random, 200)]
    clips[0].syllables[1] = clips[0].syllables[1]._replace(tones=(2, 3), left=1, right=4)
    model = tone_hcrf.untrained_model(clips[0].syllables, 6, random)
    for part in model.hcrf:
        part += random.normal(0, 0.5, part.shape)
    batch = tone_hcrf.make_batch(clips, tone_hcrf.ToneTraining(width=6), random)
    _, slopes = tone_hcrf.gradient(model, batch)
    for part, slope in zip([*model.layers, *model.hcrf], slopes, strict=True):
        direction = np.sign(slope) * random.random(part.shape).astype(np.float32) * 3e-4
        part += direction
        above = tone_hcrf.gradient(model, batch)[0]
        part -= 2 * direction
        below = tone_hcrf.gradient(model, batch)[0]
        part += direction
        assert (above - below) / 2 == pytest.approx(np.sum(slope * direction), rel=0.03)


@pytest.mark.parametrize("kind", ["hcrf", "hmm"])
def test_tones_learned_from_a_low_voice_are_heard_in_a_high_one_with_shifted_boundaries(kind):
    random = np.random.default_rng(1)
    trained = train_on_clips([sing(random, 100) for _ in range(60)], kind, jobs=2)
    model = ToneModel.from_bytes(trained.to_bytes(), "test")
    assert model.kind == kind
    right = []
    for clip in (sing(random, 280) for _ in range(10)):
        shifted = [Syllable(s.start + 2, s.end + 2, (1,)) for s in clip.syllables]
        heard = model.posteriors(model.listen(clip.raw), shifted).argmax(axis=1) + 1
        right += [tone in s.tones for tone, s in zip(heard, clip.syllables, strict=True)]
    assert np.mean(right) > 0.85


def test_speech_without_tones_is_refused(examples):
    utterance = Utterance("buy", examples / "buy.flac", None, "buy")
    with pytest.raises(InputError, match="no aligned syllable has a tone"):
        train_tone_model([(utterance, [Word("a", 0, 9, (Phone("AH1", 0, 9),))])])
