import pytest

from tests.train import beeps


@pytest.fixture
def run(tmp_path, monkeypatch, exiting):
    """Runs a command line in a folder with three corpora of beeps and their lexicon."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path / "cache"))
    for seed, (name, count) in enumerate({"north": 20, "south": 10, "test": 5}.items()):
        beeps.write_corpus(tmp_path / name, count, seed)
    (tmp_path / "lexicon").write_text(beeps.LEXICON)
    return exiting
