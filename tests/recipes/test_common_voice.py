"""Building our Common Voice folder, from a mock of Mozilla's release."""

import numpy as np
import pytest
import soundfile

from scripts.recipes import common_voice
from wfst_asr.corpus.read import read_corpus
from wfst_asr.io.errors import InputError

HEADER = "client_id\tpath\tsentence_id\tsentence\tup_votes\tgender\tlocale\n"


def name(number):
    return f"common_voice_zh-CN_{number}"


@pytest.fixture
def folders(tmp_path):
    release, lists = tmp_path / "zh-CN", tmp_path / "lists"
    (release / "clips").mkdir(parents=True)
    lists.mkdir()
    for part, numbers in {"train": "3 1\n2\n", "dev": "4\n", "test": "5\n"}.items():
        (lists / f"{part}.txt").write_text(numbers)
    rows = []
    for n in range(1, 7):
        tone = 0.3 * np.sin(2 * np.pi * 200 * n * np.arange(24000) / 48000)
        soundfile.write(release / "clips" / f"{name(n)}.mp3", tone, 48000)
        rows.append(f'abc\t{name(n)}.mp3\tx\t他说"第{n}句。\t2\tfemale_feminine\tzh-CN\n')
    (release / "validated.tsv").write_text(HEADER + "".join(rows[1:]), "utf-8")
    (release / "other.tsv").write_text(HEADER + rows[0], "utf-8")
    return release, tmp_path / "out", lists


def test_the_parts_are_built_from_the_listed_clips(folders):
    common_voice.build(*folders)
    release, out, _ = folders
    for utterance, n, speaker in zip(read_corpus(out / "train.tsv"), (3, 1, 2), "112", strict=True):
        assert (utterance.id, utterance.speaker) == (name(n), f"train-00{speaker}")
        assert (utterance.text, utterance.gender) == (f'他说"第{n}句。', "female")
        assert soundfile.info(utterance.audio).subtype == "OPUS"
        samples = utterance.samples()
        assert len(samples) == pytest.approx(8000, abs=160)
        assert abs(np.fft.rfft(samples, 16000)).argmax() == pytest.approx(200 * n, abs=2)
    for part, n in (("dev", 4), ("test", 5)):
        (utterance,) = read_corpus(out / f"{part}.tsv")
        assert utterance.audio.read_bytes() == (release / "clips" / f"{name(n)}.mp3").read_bytes()
    assert len(list((out / "clips").iterdir())) == 5


def test_missing_clips_are_named_and_stop_the_build_unless_allowed(folders):
    release, out, _ = folders
    (release / "other.tsv").unlink()
    (release / "clips" / f"{name(2)}.mp3").unlink()
    with pytest.raises(InputError, match="2 of 3 in train, 0 of 1 in dev"):
        common_voice.build(*folders)
    assert [path.name for path in out.iterdir()] == ["missing.txt"]
    assert (out / "missing.txt").read_text() == f"train\t{name(1)}.mp3\ntrain\t{name(2)}.mp3\n"
    common_voice.build(*folders, allow_missing=True)
    assert [utterance.id for utterance in read_corpus(out / "train.tsv")] == [name(3)]


def test_wrong_folders_are_refused(folders):
    release, out, lists = folders
    with pytest.raises(InputError, match="has no validated.tsv"):
        common_voice.build(release.parent, out, lists)
    with pytest.raises(InputError, match="is the release itself"):
        common_voice.build(release, release, lists)


@pytest.mark.parametrize("part", common_voice.PARTS)
def test_the_shipped_lists_are_the_clips_and_speakers_of_our_figures(data, part):
    listed = common_voice.listed_clips(common_voice.LISTS, part)
    ours = read_corpus(data / "commonvoice-zh" / f"{part}.tsv")
    assert list(listed) == [utterance.id for utterance in ours]
    pairs = {(utterance.speaker, listed[utterance.id]) for utterance in ours}
    assert len(pairs) == len(set(listed.values())) == len({u.speaker for u in ours})
