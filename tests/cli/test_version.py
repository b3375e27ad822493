import tomllib

from tests.conftest import ROOT


def test_version_is_the_projects(run):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert run("--version").out == f"wfst-asr {project['version']}\n"
