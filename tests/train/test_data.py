"""What cached training work depends on."""

import os
import shutil

import numpy as np
import pytest
import soundfile

from tests.train import beeps
from wfst_asr.cli.main import main
from wfst_asr.corpus.utterance import Utterance
from wfst_asr.io.errors import InputError
from wfst_asr.train import em
from wfst_asr.train.data import stored_audio
from wfst_asr.train.gmm import GmmConfig, train_gmm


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


def test_a_failure_to_read_is_not_cached(corpus, tmp_path, monkeypatch):
    read = Utterance.samples

    def flaky(utterance):
        if utterance.id == "u01":
            raise InputError("cannot be read: Stale file handle", utterance.audio)
        return read(utterance)

    with monkeypatch.context() as patch:
        patch.setattr(Utterance, "samples", flaky)
        assert list(beeps.dataset(corpus, tmp_path / "work").skipped) == ["u01"]
    again, fresh = (beeps.dataset(corpus, tmp_path / name) for name in ("work", "fresh"))
    assert len(again.items) == 3
    assert again.shards[0].path.read_bytes() == fresh.shards[0].path.read_bytes()


def test_losing_a_large_part_is_an_error(tmp_path):
    corpus = beeps.write_corpus(tmp_path / "corpus", count=12)
    for number in range(3):
        (corpus / f"u0{number}.wav").write_bytes(b"not audio")
    assert len(beeps.dataset(corpus, tmp_path / "work").items) == 9
    (corpus / "u03.wav").write_bytes(b"not audio")
    with pytest.raises(InputError, match="(?s)4 of 12 utterances would be left out.*u03.wav"):
        beeps.dataset(corpus, tmp_path / "work")


@pytest.mark.parametrize("kept", [0, 0.02, 0.5])
@pytest.mark.parametrize("pattern", ["features/*", "audio/*", "mono-*/check*", "mono-*/*"])
def test_damaged_work_is_done_again(corpus, tmp_path, pattern, kept):
    def trained():
        data = beeps.dataset(corpus, tmp_path)
        audio = [samples.tobytes() for shard in stored_audio(data) for samples in shard.values()]
        stage = train_gmm(data, GmmConfig("mono", mono_gaussians=12, mono_passes=2))["mono"]
        return audio, stage.model.to_bytes(), len(data.shards[0].alignments(stage.alignments))

    before, file = trained(), min(tmp_path.glob(pattern))
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    assert trained() == before


def test_a_falling_likelihood_is_reported_once(caplog):
    trend = em.Trend()
    for likelihood in (-106.5, -104.2, -104.3, -104.9, -104.9, -101.8):
        trend.add(em.Totals(log_likelihood=100 * likelihood, frames=100))
    [message] = caplog.messages
    assert "fell from -104.20 to -104.90" in message


@pytest.mark.parametrize("command", ["validate", "train --stage mono --passes 1 --out m"])
def test_phones_that_no_transcript_has_are_named(corpus, monkeypatch, capsys, command):
    monkeypatch.chdir(corpus.parent)
    (corpus.parent / "lexicon").write_text(beeps.LEXICON + "az a z\nya y a\n")
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "corpus", "--lexicon", "lexicon"])
    assert "cannot be learnt: y z\n" in "".join(capsys.readouterr())
