"""The `sh` and `python` blocks of the manual are run, page by page, in a copy of the examples.

What a page shows of their output must be what they print.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import ROOT
from wfst_asr.cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PROSE = [*PAGES, ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *ROOT.glob("examples/*.md")]
PROSE.append(ROOT / "wfst_asr" / "models" / "README.md")
# Blocks that set up an environment, or that train on a corpus which users fetch themselves.
NOT_RUN = re.compile(r"^(pip|make) |\$DATA", re.MULTILINE)
PLAIN_COMMAND = re.compile(r"^wfst-asr ([^|<>$*#;&\n]+)$", re.MULTILINE)


def blocks(page, language):
    """Each block's code, and the output that a `text` block straight after it shows."""
    pattern = rf"^```{language}\n(.*?)^```$(?:\n+```text\n(.*?)^```$)?"
    found = re.findall(pattern, page.read_text(), re.MULTILINE | re.DOTALL)
    return [(code, shown) for code, shown in found if not NOT_RUN.search(code)]


def is_shown(printed, shown):
    """Whether the output ends as shown. Spacing is free, and `…` stands for anything."""
    pattern = ".*".join(re.escape(" ".join(part.split())) for part in shown.split("…"))
    return re.search(rf"(^| ){pattern}$", " ".join(printed.split())) is not None


def run_python(code, names, capsys):
    """A comment after `print(…)` starts with what it prints."""

    def checked_print(*values, **options):
        print(*values, **options)
        line = code.splitlines()[sys._getframe(1).f_lineno - 1]
        if shown := line.partition(")  # ")[2]:
            said = " ".join(map(str, values))
            assert shown == said or shown.startswith(f"{said}, "), line

    names["print"] = checked_print
    exec(code, names)
    return capsys.readouterr().out


def run_shell(code, in_process, capsys):
    # Plain commands run in this process, since starting one for each takes most of the time.
    printed = ""
    for index, part in enumerate(PLAIN_COMMAND.split(code) if in_process else [code]):
        if index % 2:
            with pytest.raises(SystemExit) as end:
                main(shlex.split(part))
            output = capsys.readouterr()
            assert end.value.code == 0, output.err
            printed += output.out
        elif part.strip():
            result = subprocess.run(["bash", "-euo", "pipefail", "-c", part], capture_output=True)
            assert result.returncode == 0, result.stderr.decode()
            printed += result.stdout.decode()
    return printed


@pytest.mark.parametrize(
    ("page", "language"),
    [
        pytest.param(page, language, id=f"{page.stem}-{language}")
        for page in PAGES
        for language in ("sh", "python")
        if blocks(page, language) and page.stem != "experiments"  # which test_workbench.py runs
    ],
)
def test_the_commands_run_and_print_what_is_shown(page, language, tmp_path, monkeypatch, capsys):
    for name in ("examples", "graphs", "lexicon", "lm", "scripts", "wfst_asr"):
        (tmp_path / name).symlink_to(ROOT / name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {"__name__": "__main__"}
    for code, shown in blocks(page, language):
        code = code.replace("/tmp/", f"{tmp_path}/")
        if language == "python":
            printed = run_python(code, names, capsys)
        else:
            printed = run_shell(code.replace("\\\n", ""), page.stem != "README", capsys)
        assert not shown or is_shown(printed.replace(f"{tmp_path}/", "/tmp/"), shown), printed


every_page = pytest.mark.parametrize("page", PROSE, ids=lambda page: str(page.relative_to(ROOT)))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_links_lead_to_files_and_headings(page):
    def is_there(name, anchor):
        target = page.parent / name if name else page
        return target.exists() and (not anchor or anchor in anchors(target))

    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text())
    assert [link for link in links if not is_there(*link)] == []


@every_page
def test_named_source_and_test_files_exist(page):
    """A path counts from the top of the repository or from the package."""
    names = re.findall(r"(?<![\w/.$-])(?:[\w-]+/)+[\w-]+\.(?:py|mk)\b", page.read_text())
    folders = (ROOT, ROOT / "wfst_asr")
    assert [name for name in names if not any((top / name).exists() for top in folders)] == []


@every_page
def test_named_make_targets_exist(page):
    # make's own list, since some targets come from patterns.
    rules = subprocess.run(
        ["make", "-npq", "help"], cwd=ROOT, capture_output=True, text=True
    ).stdout
    targets = set(re.findall(r"^([\w-]+):", rules, re.MULTILINE))
    named = re.findall(r"`make ([\w-]+)", page.read_text())
    assert [name for name in named if name not in targets] == []
