import random
from pathlib import Path

import pytest

from wfst_asr import InputError
from wfst_asr.corpus.recordings import find_recordings
from wfst_asr.corpus.utterance import as_id


@pytest.mark.parametrize(
    "expected",
    [
        {"a/x.wav": "x", "a/my talk.v2.mp3": "my talk.v2"},
        {"a/x.wav": "a/x", "b/x.wav": "b/x", "b/y.wav": "y"},
        {"a/x.wav": "x.wav", "a/x.mp3": "x.mp3"},
        {"a/day/x.wav": "a/day/x", "b/day/x.wav": "b/day/x", "c/x.wav": "c/x"},
        {"a/x y.wav": "x y.wav", "a/X_y.wav": "X_y.wav-2"},
    ],
)
def test_ids_grow_only_as_far_as_they_must(expected):
    assert [id for id, _ in find_recordings(map(Path, expected))] == list(expected.values())


def test_no_two_files_share_an_id():
    choose, names = random.Random(0), ["x", "X", "x.wav", "x.wav-2", "a b", "a_b"]
    for _ in range(200):
        parts = (choose.choices(names, k=choose.randint(1, 3)) for _ in range(8))
        paths = {Path("/" + "/".join(own) + choose.choice(["", ".wav", ".mp3"])) for own in parts}
        assert len({as_id(id).casefold() for id, _ in find_recordings(paths)}) == len(paths)


def test_folders_give_their_audio_once_and_in_order(tmp_path):
    for name in ("b.WAV", "a.mp3", "a.txt", "._a.mp3", ".trash/c.wav", "sub/d.mp4", "text/e.txt"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert [id for id, _ in find_recordings([tmp_path, tmp_path / "sub"])] == ["a", "b", "d"]
    with pytest.raises(InputError, match="holds no audio"):
        find_recordings([tmp_path / "text"])
