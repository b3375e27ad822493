"""A program or a shell script that follows the release's user docs still runs."""

import subprocess
import sys

import pytest

from tests.release import surface

COMMANDS = dict(
    line.split(": ") for line in (surface.HERE / "commands.txt").read_text().splitlines()
)


@pytest.mark.parametrize("owner", surface.API)
def test_every_name_is_still_there_and_takes_the_same_calls(owner):
    if ".train.dnn." in owner:
        pytest.importorskip("torch")
    faults = []
    for entry in surface.API[owner]:
        name, called, listed = entry.removesuffix(")").partition("(")
        found = surface.find(f"{owner}.{name}")
        faults += [f"{name}: {why}" for why in called and surface.refused_calls(listed, found)]
    assert faults == []


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda a, b=1, d=2, *, c=3, e=4: 0, None),
        (lambda a=0, b=1, c=3: 0, None),
        (lambda a, *, c=3: 0, "b is gone"),
        (lambda a, d=2, b=1, *, c=3: 0, "b has moved"),
        (lambda a, b, *, c=3: 0, "b is now required"),
        (lambda a, *, b=1, c=3: 0, "b has moved"),
        (lambda a, b=1, *, c=3, d: 0, "d is new and has no default"),
    ],
)
def test_a_changed_signature_is_noticed(function, reason):
    assert list(surface.refused_calls("a,b=,*,c=", function)) == ([reason] if reason else [])


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_keeps_its_flags(command):
    old, new = COMMANDS[command].split(), surface.flags(command.split())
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
    assert b"transcribe" in subprocess.check_output([sys.executable, "-m", "wfst_asr", "--help"])
