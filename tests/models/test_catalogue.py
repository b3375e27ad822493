import hashlib
import shutil

import pytest

from tests.conftest import ROOT
from wfst_asr.models.archive import Model
from wfst_asr.models.catalogue import NAMED


def test_default_and_bundled_are_one_model_whose_words_the_gmm_shares():
    default, gmm = Model.load("default"), Model.load("gmm")
    assert Model.load("bundled").path == default.path == Model.load().path
    assert set(gmm.parts) == {"acoustic", "lexicon", "lm"}
    assert [gmm.parts[name] == default.parts[name] for name in sorted(gmm.parts)] == [0, 1, 1]


def test_a_model_of_the_same_name_wins_but_a_folder_of_results_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "accurate").mkdir()
    shutil.copy(ROOT / "tests/release/files/gmm.model", "gmm")
    assert Model.load("gmm").path == tmp_path / "gmm"
    assert "encoder" in Model.load("accurate").parts


def test_shared_parts_come_back_and_no_others(tmp_path):
    model = Model.load().with_parts(tone=None, spellings=["你好"])
    model.unpack(tmp_path, share_bundled=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.json", "spellings.txt"]
    assert Model.load(tmp_path).parts == model.parts


@pytest.mark.parametrize("name", NAMED)
def test_the_digests_that_a_named_model_lists_are_those_of_its_parts(name):
    model = Model.load(name)
    for part, data in model.parts.items():
        assert model.digest(part) == hashlib.sha256(data).hexdigest()
