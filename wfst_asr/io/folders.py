"""Where files are kept between runs."""

import os
import stat
from contextlib import suppress
from pathlib import Path

_KINDS = {"downloads", "eight-bit", "graphs", "lms", "networks", "numbers"}


def cache_folder() -> Path:
    """It holds users' names and grammars, so other accounts are kept out of it."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wfst-asr"
    folder = Path(os.environ.get("WFST_ASR_CACHE") or usual)
    with suppress(OSError):  # A cache that cannot be written is reported where it is used.
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if (mode := folder.stat().st_mode) & 0o077:
            # A folder that has other uses, such as /tmp, must stay open to them.
            is_ours = not mode & stat.S_ISVTX and {p.name for p in folder.iterdir()} <= _KINDS
            for own in [folder] if is_ours or folder == usual else map(folder.joinpath, _KINDS):
                own.mkdir(exist_ok=True)
                own.chmod(0o700)
    return folder
