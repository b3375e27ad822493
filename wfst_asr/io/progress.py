"""Progress bars on stderr."""

import logging
import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")


def progress(items: Iterable[Item], total: int, description: str) -> Iterator[Item]:
    """Show a bar that vanishes when done, if a person is watching and wants messages."""
    if total > 1 and sys.stderr.isatty() and logging.getLogger(__name__).isEnabledFor(logging.INFO):
        from rich.console import Console
        from rich.progress import track

        items = track(items, description, total, console=Console(stderr=True), transient=True)
    yield from items
