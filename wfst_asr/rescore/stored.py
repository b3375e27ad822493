"""The further rescorers that a model can store, in the order in which they run."""

import importlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from wfst_asr.io.errors import InputError

STORED = {
    "duration": "duration:DurationRescorer",
    "contour": "contour:ContourRescorer",
    "masked": "masked:MaskedLmRescorer",
    "attention": "attention:AttentionRescorer",
}
"""From a rescorer's `name` to its module and class, which is imported when first needed."""


def stored_kinds(names: Collection[str], source: str | Path) -> list[Any]:
    if unknown := set(names) - set(STORED):
        raise InputError(f"has the unknown rescorer {min(unknown)!r}; upgrade wfst-asr", source)
    places = (STORED[name].split(":") for name in STORED if name in names)
    return [getattr(importlib.import_module(f"wfst_asr.rescore.{m}"), kind) for m, kind in places]
