"""Where files are kept between runs."""

import os
from pathlib import Path


def cache_folder() -> Path:
    if folder := os.environ.get("WFST_ASR_CACHE"):
        return Path(folder)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wfst-asr"
