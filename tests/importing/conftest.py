import pytest

from wfst_asr.cli.main import main


@pytest.fixture
def run(capsys):
    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as end:
            main([str(argument) for argument in arguments])
        output = capsys.readouterr()
        assert end.value.code == status, output.err
        return output

    return run
