"""Settings are frozen dataclasses; this is how a user's options are laid over them."""

from dataclasses import replace
from typing import Any


def overridden(settings: Any, **values: Any) -> Any:
    """A copy with those of `values` that are not None."""
    return replace(settings, **{name: v for name, v in values.items() if v is not None})
