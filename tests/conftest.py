import os
from pathlib import Path

import pytest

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
