import os

import pytest

from wfst_asr.io import cache
from wfst_asr.io.archive import read_bytes
from wfst_asr.io.atomic import write_bytes
from wfst_asr.lm.kneser_ney import train_lm
from wfst_asr.models.archive import Model
from wfst_asr.models.cache import own_rescoring_lm

SENTENCES = [["a", "b", "c"], ["b", "b"], ["c", "unseen", "a"], []]


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path / "cache"))
    return Model({}).with_parts(rescoring_lm=train_lm(SENTENCES[:2], 3))


def assert_same_costs(model):
    kept = own_rescoring_lm(model)
    assert list(map(kept.cost, SENTENCES)) == list(map(model.rescoring_lm.cost, SENTENCES))


def test_a_damaged_entry_is_made_again(model, tmp_path):
    assert_same_costs(model)
    (entry,) = (tmp_path / "cache" / "lms").iterdir()
    whole = entry.read_bytes()
    entry.write_bytes(whole[:-9] + bytes(255 - byte for byte in whole[-9:]))
    assert_same_costs(model)
    assert entry.read_bytes() == whole


def test_another_lm_gets_its_own_entry(model):
    assert_same_costs(model)
    assert_same_costs(model.with_parts(rescoring_lm=train_lm(SENTENCES[1:], 2)))
    assert own_rescoring_lm(model.with_parts(rescoring_lm=None)) is None


def test_a_cache_that_cannot_be_written_only_warns(model, tmp_path, caplog):
    (tmp_path / "cache").write_text("a file in the way")
    assert_same_costs(model)
    assert "WFST_ASR_CACHE" in caplog.text


@pytest.mark.parametrize("member", ["", "in-a-folder"])
def test_the_least_recently_used_entries_make_room(tmp_path, monkeypatch, member):
    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "MAX_BYTES", 250)

    def use(name, size=100):
        path = cache.cache_path("things", name)
        cache.cached(
            path,
            lambda: bytes(size),
            lambda data, path: write_bytes(path / member, data),
            lambda path: read_bytes(path / member),
        )
        return path

    notes = tmp_path / "things" / "notes.txt"
    write_bytes(notes, bytes(1000))
    for time, path in enumerate([notes, use(b"first"), use(b"second")]):
        os.utime(path, (time, time))
    assert {use(b"first"), use(b"third"), notes} == set(notes.parent.iterdir())
    assert {use(b"too large", 300), notes} == set(notes.parent.iterdir())
