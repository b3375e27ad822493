"""Long recordings, cut with no model to start from."""

import itertools

import numpy as np
import pytest
import soundfile

from tests.train import beeps
from wfst_asr.cli.main import main
from wfst_asr.corpus.read import read_corpus
from wfst_asr.features.config import FeatureConfig
from wfst_asr.graph.wording import Wording, every_word
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.runtime.executor import LocalExecutor
from wfst_asr.train import cutting, rough
from wfst_asr.train.data import Item, prepare


def join(clips, folder, files=1):
    """Returns when each clip of the last file ends."""
    folder.mkdir()
    for number, own in enumerate(np.array_split(np.array(clips), files)):
        samples = [clip.samples() for clip in own]
        soundfile.write(folder / f"{number}.wav", np.concatenate(samples), 16000)
        (folder / f"{number}.txt").write_text(" ".join(clip.text for clip in own))
    return np.cumsum(list(map(len, samples))) / 16000


def test_each_piece_gets_the_words_that_are_said_in_it(tmp_path, monkeypatch):
    clips = read_corpus(beeps.write_corpus(tmp_path / "clips", 120, margin=0.3))
    ends = join(clips, tmp_path / "long")
    data = beeps.dataset(tmp_path / "long", tmp_path / "work")
    pieces = sorted(cutting.cut_long(data).items, key=lambda item: item.utterance.start)
    middles = ends - np.diff(ends, prepend=0) / 2
    assert len(pieces) > 30
    for utterance, words, frames in pieces:
        inside = itertools.compress(clips, (utterance.start < middles) & (middles < utterance.end))
        assert list(words) == [word for clip in inside for word in clip.text.split()]
        assert frames < 500
    monkeypatch.setattr(rough, "expect", lambda *_: pytest.fail("aligned again"))
    assert len(cutting.cut_long(data).items) == len(pieces)


def test_a_recording_with_the_transcript_of_another_is_named(data, tmp_path, caplog):
    join(read_corpus(data / "an4/train")[::9], tmp_path / "long", 3)
    (tmp_path / "long/0.txt").write_text((tmp_path / "long/1.txt").read_text())
    lexicon, corpus = Lexicon.read(data / "an4/an4.dic"), read_corpus(tmp_path / "long")
    cutting.cut_long(prepare(corpus, lexicon, FeatureConfig(), tmp_path, LocalExecutor(1)))
    assert [line.split()[0] for line in caplog.messages if "may not match" in line] == ["0"]


def test_a_number_keeps_its_readings_in_one_piece(tmp_path):
    [clip] = read_corpus(beeps.write_corpus(tmp_path, 1))
    words = Wording([(("ab", "ca"),), (("bc", "bc"), ("ca",)), (("ab",),)])
    spans = np.array([[0, 1, 0, 100], [1, 4, 110, 300]])
    first, second = cutting._pieces(Item(clip, words), spans)
    assert (first.words, every_word(second.words)) == (("ab",), ["ca", "bc", "bc", "ca", "ab"])
    assert (second.utterance.start, second.utterance.end) == (2.2, 6)


def test_posteriors_equal_a_sum_over_every_path():
    chain, leave = np.array([0, 1, 2, 0, 2, 1, 0], np.int32), 0.4
    likelihoods = np.random.default_rng(0).uniform(0.1, 1, (7, 3)).astype(np.float32)
    moves = np.zeros((7, 9))
    for s, own in enumerate(chain):
        go = leave if own else 0.05
        pauses = s < 6 and chain[s + 1] == 0
        moves[s, s : s + 3] = 1 - go, go * (0.2 if pauses else 1), go * 0.8 * pauses
    expected = np.zeros(likelihoods.shape)
    for jumps in itertools.product(range(3), repeat=8):
        if (path := np.cumsum((0, *jumps)))[-1] == 6:
            heard = range(7), chain[path[1:-1]]
            expected[heard] += moves[path[:-1], path[1:]].prod() * likelihoods[heard].prod()
    found, _, _ = rough._forward_backward(likelihoods, chain, np.zeros(7, int), 7, leave)
    np.testing.assert_allclose(found, expected / expected[0].sum(), atol=1e-5)


def test_joined_an4_trains_as_well_as_its_clips(data, tmp_path, monkeypatch, capsys):
    """The clips give about 18% word errors, and a flat start on the whole files 90%."""
    monkeypatch.chdir(tmp_path)
    join(read_corpus(data / "an4/train")[::3], tmp_path / "long", 3)
    an4 = data / "an4"
    for line in (
        f"train long --lexicon {an4}/an4.dic --lm {an4}/an4.arpa --stage mono --out m",
        f"decode {an4}/test --model m --out decoded",
        f"score {an4}/test decoded/text",
    ):
        with pytest.raises(SystemExit, match="0"):
            main(line.split())
    printed = capsys.readouterr()
    assert float(printed.out.split()[1].rstrip("%")) < 20 and "fell" not in printed.err
