"""The further rescorers that a model can store, in the order in which they run."""

import importlib
from collections.abc import Iterator, Mapping
from pathlib import Path

from wfst_asr.io.checks import parsing
from wfst_asr.io.errors import InputError
from wfst_asr.rescore.rescorer import LatticeRescorer

STORED = {
    "duration": "duration:DurationRescorer",
    "contour": "contour:ContourRescorer",
    "masked": "masked:MaskedLmRescorer",
    "attention": "attention:AttentionRescorer",
}
"""From a rescorer's `name` to its module and class, which is imported when first needed.

The class has `to_bytes()` and `from_bytes(data, source)`. If its `judges_language` is true, it is
left out when the user has chosen another language model or a grammar.
"""


def load_rescorers(
    parts: Mapping[str, bytes], source: str | Path, own_language: bool
) -> Iterator[LatticeRescorer]:
    if unknown := set(parts) - set(STORED):
        raise InputError(f"has the unknown rescorer {min(unknown)!r}; upgrade wfst-asr", source)
    for name in filter(parts.__contains__, STORED):
        module, class_name = STORED[name].split(":")
        kind = getattr(importlib.import_module(f"wfst_asr.rescore.{module}"), class_name)
        if own_language or not judges_language(kind):
            with parsing("model", source):
                rescorer = kind.from_bytes(parts[name], source)
            yield rescorer


def judges_language(rescorer: object) -> bool:
    return getattr(rescorer, "judges_language", False)
