import pytest

from tests.train import beeps
from wfst_asr.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder with three corpora of beeps and their lexicon."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path / "cache"))
    for seed, (name, count) in enumerate({"north": 20, "south": 10, "test": 5}.items()):
        beeps.write_corpus(tmp_path / name, count, seed)
    (tmp_path / "lexicon").write_text(beeps.LEXICON)

    def run(line, status=0):
        with pytest.raises(SystemExit) as end:
            main(line.split())
        output = capsys.readouterr()
        assert end.value.code == status, output.err
        return output

    return run
