"""The one exception that stands for a user's mistake rather than a bug."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class InputError(ValueError):
    """Bad input. The message starts with the file and line, where they are known."""

    def __init__(self, message: str, path: str | Path | None = None, line: int | None = None):
        super().__init__(message, path, line)
        self.message, self.path, self.line = message, path, line

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.path, self.line) if part is not None)
        return f"{place}: {self.message}" if place else self.message


@contextmanager
def in_file(path: str | Path | None, line: int | None = None) -> Iterator[None]:
    """A mistake that is found inside is reported as this file's."""
    try:
        yield
    except InputError as error:
        raise InputError(error.message, path, line) from error


def require(condition: object, message: str) -> None:
    """Refuse a setting or an argument that is out of range."""
    if not condition:
        raise InputError(message)
