from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from wfst_asr.features.pitch import track_pitch
from wfst_asr.io.audio import read_audio
from wfst_asr.train.dnn.augment import blend, distort, frame_edges, shift_pitch
from wfst_asr.train.dnn.batches import balanced


def test_pitch_shift_moves_the_pitch(examples):
    samples = read_audio(examples / "city.flac")
    before = track_pitch(samples)
    after = track_pitch(shift_pitch(samples, before.f0, 1.3))
    both = before.voiced & after.voiced
    assert np.median(after.f0[both] / before.f0[both]) == pytest.approx(1.3, rel=0.02)


def test_an_uneven_tempo_keeps_the_ends_and_the_order():
    edges = frame_edges(10, 310, 240, 1.0, np.random.default_rng(0))
    assert (edges[0], edges[-1]) == pytest.approx((10, 310))
    assert 0 < 1.2 * np.diff(edges).min() < np.diff(edges).max()


def test_distortion_moves_a_formant_a_little_either_way():
    rng, bins = np.random.default_rng(0), np.arange(40)
    formant = np.tile(100 * np.exp(-((bins - 16) ** 2) / 8), (20, 1))
    peaks = []
    for _ in range(100):
        distort(spectra := formant.copy(), 1.0, rng)
        peaks.append(spectra[10].argmax())
    assert 14 <= min(peaks) < 16 < max(peaks) <= 18
    distort(spectra := formant.copy(), 0.0, rng)
    assert spectra == pytest.approx(formant)


def test_blending_leaves_each_utterance_mostly_itself():
    spectra = np.eye(50, dtype=np.float32)[:, None]
    blend(spectra, 1.0, np.random.default_rng(0))
    own = spectra[:, 0].diagonal()
    assert spectra.sum(axis=2) == pytest.approx(1)
    assert own.min() >= 0.7
    assert 15 < (own < 1).sum() < 35


def test_balancing_favours_quiet_speakers_and_keeps_the_size():
    said = ["much"] * 900 + ["some"] * 90 + [f"little {i // 2}" for i in range(100)]
    items = (SimpleNamespace(utterance=SimpleNamespace(speaker=name)) for name in said)
    chosen = balanced([SimpleNamespace(item=item) for item in items], np.random.default_rng(0))
    heard = Counter(example.item.utterance.speaker.split()[0] for example in chosen)
    assert len(chosen) == pytest.approx(len(said), rel=0.05)
    assert 0.5 < heard["much"] / 900 < 1 < heard["some"] / 90 < heard["little"] / 100
