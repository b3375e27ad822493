import os
from pathlib import Path

import pytest

from wfst_asr.lexicon.lexicon import Lexicon

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def examples():
    """The synthetic clips, each with a same-named transcript."""
    return ROOT / "examples"


@pytest.fixture(scope="session")
def data():
    """The folder of real corpora. Tests that ask for it skip where it is absent."""
    folder = Path(os.environ.get("DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no speech data; set DATA to its folder")
    return folder


@pytest.fixture(scope="session", autouse=True)
def large_lexicons_are_parsed_once():
    """Scores of tests load a bundled model, whose lexicon takes a second each time."""
    parse, parsed = Lexicon.from_text, {}

    def from_text(text, source="lexicon", phones=None):
        if len(text) < 10**6 or phones is not None:
            return parse(text, source, phones)
        if text not in parsed:
            parsed[text] = parse(text, source)
        return Lexicon(parsed[text].entries)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Lexicon, "from_text", from_text)
        yield


@pytest.fixture
def exiting(capsys):
    """Runs a command, checks its exit status, and gives what it printed."""
    from wfst_asr.cli.main import main

    def run(line, status=0):
        with pytest.raises(SystemExit) as end:
            main(line.split())
        output = capsys.readouterr()
        assert end.value.code == status, output.err
        return output

    return run
