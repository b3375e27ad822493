"""Standard output and standard error, as every command needs them."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from wfst_asr.io.names import readable


class OutputError(Exception):
    """Not an `InputError`, which a batch would blame on one item and carry on."""


@contextmanager
def utf8_output() -> Iterator[None]:
    """Within it, standard output is UTF-8, and a failure to write it is an `OutputError`."""
    if (original := sys.stdout) is None:
        yield
        return
    if hasattr(original, "reconfigure"):
        original.reconfigure(encoding="utf-8", errors="backslashreplace")
    sys.stdout = checked = _Checked(original)
    try:
        yield
    finally:
        sys.stdout = original
        checked.flush()


class _Checked:
    def __init__(self, stream: TextIO):
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        return self._trying(self._stream.write, readable(text) if type(text) is str else text)

    def flush(self) -> None:
        self._trying(self._stream.flush)

    def _trying(self, action: Callable[..., Any], *arguments: str) -> Any:
        try:
            return action(*arguments)
        except OSError as error:
            # What is left in the buffer would fail again, and noisily, when Python exits.
            with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if isinstance(error, BrokenPipeError):  # as under `| head`, which is no mistake
                raise SystemExit(1) from None
            raise OutputError(f"standard output cannot be written: {error.strerror}") from error


class Messages(logging.Handler):
    """A record marked `once` is not shown again."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        if (message := level + record.getMessage()) not in self._shown:
            print(readable(message), file=sys.stderr)
        if getattr(record, "once", False):
            self._shown.add(message)
