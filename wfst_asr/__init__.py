"""A speech recogniser built on weighted finite-state transducers."""

import importlib
from typing import Any

__all__ = ["Recognizer"]


def __getattr__(name: str) -> Any:
    # Imported on demand, so that `wfst-asr score` need not load numba.
    if name in __all__:
        return getattr(importlib.import_module("wfst_asr.recognizer"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
