"""docs/reference.md has every public name, and nothing that is not there."""

import re

import pytest

from tests.conftest import ROOT
from tests.release import surface
from tests.test_docs import PAGES

_ROWS = re.findall(
    r"^\| `([\w.]+)`[^|]*\|([^|]*)\|", (ROOT / "docs/reference.md").read_text(), re.M
)
LISTED = {f"{owner}.{name}" for owner, cell in _ROWS for name in re.findall(r"`([\w.]+)", cell)}


def test_every_name_of_the_release_is_listed():
    api = surface.API
    pinned = {f"{owner}.{entry.partition('(')[0]}" for owner in api for entry in api[owner]}
    assert sorted(pinned - LISTED) == []


@pytest.mark.parametrize("name", sorted(LISTED))
def test_every_listed_name_exists(name):
    if ".train.dnn." in name:
        pytest.importorskip("torch")
    surface.find(name)


def test_the_manual_and_the_examples_use_only_listed_names():
    text = "\n".join(page.read_text() for page in [*PAGES, *ROOT.glob("examples/*.py")])
    imports = re.findall(r"from (wfst_asr[\w.]*) import ([\w, ]+)", text)
    used = {f"{module}.{name}" for module, names in imports for name in re.findall(r"\w+", names)}
    used |= set(re.findall(r"`(wfst_asr(?:\.\w+)+)", text))
    listed = [f"{name}." for name in LISTED]
    assert sorted(n for n in used if not any(own.startswith(f"{n}.") for own in listed)) == []
