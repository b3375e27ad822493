"""What cached training work depends on."""

import os
import shutil

import numpy as np
import pytest
import soundfile

from tests.train import beeps


@pytest.fixture
def corpus(tmp_path):
    return beeps.write_corpus(tmp_path / "corpus", count=3)


def first_clip(data):
    return next(data.shards[0].analysed())[1].copy()


def test_a_copied_corpus_keeps_its_cached_work(corpus, tmp_path, monkeypatch):
    before = beeps.dataset(corpus, tmp_path / "work")
    copy = shutil.copytree(corpus, tmp_path / "other disk" / "corpus")
    for path in copy.iterdir():
        os.utime(path, (1e9, 1e9))
    monkeypatch.setattr("wfst_asr.train.data.analyse", lambda *_: pytest.fail("analysed again"))
    assert beeps.dataset(copy, tmp_path / "work").key == before.key


def test_other_audio_of_the_same_size_and_date_is_analysed_again(corpus, tmp_path):
    before, clip = beeps.dataset(corpus, tmp_path / "work"), corpus / "u00.wav"
    status, (samples, rate) = clip.stat(), soundfile.read(clip)
    soundfile.write(clip, samples[::-1], rate)
    os.utime(clip, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert clip.stat().st_size == status.st_size
    after = beeps.dataset(corpus, tmp_path / "work")
    assert after.key != before.key
    assert not np.allclose(first_clip(after), first_clip(before))


def test_a_missing_clip_is_left_out_until_it_is_back(corpus, tmp_path):
    (corpus / "wav.scp").write_text("a u00.wav\nb late.wav\n")
    (corpus / "text").write_text("a ab\nb ca\n")
    assert list(beeps.dataset(corpus, tmp_path / "work").skipped) == ["b"]
    shutil.copy(corpus / "u01.wav", corpus / "late.wav")
    assert len(beeps.dataset(corpus, tmp_path / "work").items) == 2
