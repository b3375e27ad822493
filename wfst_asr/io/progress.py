"""Progress bars on stderr."""

import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")

_REDRAW_SECONDS = 0.1


def is_watched() -> bool:
    """Whether a person sees stderr, and wants messages."""
    return sys.stderr.isatty() and logging.getLogger(__name__).isEnabledFor(logging.INFO)


def progress(items: Iterable[Item], total: int, description: str) -> Iterator[Item]:
    if total <= 1 or not is_watched():
        yield from items
        return
    with bar(description, total) as show:
        for done, item in enumerate(items, 1):
            yield item
            show(done)


@contextmanager
def bar(description: str, total: float, done: float = 0) -> Iterator[Callable[[float], None]]:
    """Yields what shows the amount that is done, which `description` may have as {task.completed}.

    The bar vanishes at the end. It has no thread, so a forked process may draw it too.
    """
    from rich.console import Console
    from rich.progress import Progress

    display = Progress(
        description,
        *Progress.get_default_columns()[1:],
        "left",
        console=Console(stderr=True, soft_wrap=True),
        auto_refresh=False,
        speed_estimate_period=600,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
    task, drawn = display.add_task("", total=total, completed=done), 0.0  # type: ignore[arg-type]

    def show(amount: float) -> None:
        nonlocal drawn
        if time.monotonic() > drawn + _REDRAW_SECONDS:
            drawn = time.monotonic()
            display.update(task, completed=amount, refresh=True)

    with display:
        yield show
