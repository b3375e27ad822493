"""A program or a shell script written for the release still runs."""

import importlib
import re
import subprocess
import sys

import pytest

from tests.conftest import ROOT
from tests.release import surface

API = {
    module: lines
    for module, *lines in map(
        str.splitlines, re.split(r"\n(?=\S)", (surface.HERE / "api.txt").read_text())
    )
}
COMMANDS = dict(
    line.split(": ") for line in (surface.HERE / "commands.txt").read_text().splitlines()
)


def load(path):
    try:
        return importlib.import_module(path)
    except ModuleNotFoundError as error:
        if error.name not in ("torch", "matplotlib", "dask", "distributed"):
            raise
        pytest.skip(f"needs {error.name}")


def broken(owner, entry):
    name, called, listed = entry.removesuffix(")").partition("(")
    if not hasattr(owner, name):
        is_field = isinstance(owner, type) and not called and name in surface.members(owner)
        return [] if is_field else [f"{name} is gone"]
    reasons = surface.refused_calls(listed, getattr(owner, name)) if called else ()
    return [f"{name}: {reason}" for reason in reasons]


def python(*arguments):
    result = subprocess.run([sys.executable, *arguments], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("path", API)
def test_every_name_is_still_there_and_takes_the_same_calls(path):
    module, faults = load(path), []
    for line in API[path]:
        entry, *members = line.strip().split(" .")
        name = entry.partition("(")[0]
        faults += broken(module, entry)
        for member in members if hasattr(module, name) else ():
            faults += [f"{name}.{fault}" for fault in broken(getattr(module, name), member)]
    assert faults == []


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda a, b=1, d=2, *, c=3, e=4: 0, None),
        (lambda a=0, b=1, c=3: 0, None),
        (lambda a, *, c=3: 0, "b is gone"),
        (lambda a, d=2, b=1, *, c=3: 0, "b has moved"),
        (lambda a, b, *, c=3: 0, "b is now required"),
        (lambda a, *, b=1, c=3: 0, "b is now keyword-only"),
        (lambda a, b=1, *, c=3, d: 0, "d is new and has no default"),
    ],
)
def test_a_changed_signature_is_noticed(function, reason):
    assert list(surface.refused_calls("a,b=,*,c=", function)) == ([reason] if reason else [])


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_keeps_its_flags(command):
    old, new = COMMANDS[command].split(), surface.flags(command.split()[0])[command]
    assert {flag for flag in new if flag.endswith("!")} <= set(old)

    def shapes(flags, start):
        return [flag.rstrip("!") for flag in flags if flag.startswith(start)]

    def accepts(now, was):
        return now in (was, was + "...")

    options, arguments = shapes(new, "-"), shapes(new, "ARGUMENT")
    assert [was for was in shapes(old, "-") if not any(accepts(now, was) for now in options)] == []
    assert len(arguments) >= len(shapes(old, "ARGUMENT"))
    assert all(map(accepts, arguments, shapes(old, "ARGUMENT")))


def test_python_dash_m_runs_the_package():
    assert "transcribe" in python("-m", "wfst_asr", "--help")
