"""A command line, as a model or a folder of transcripts records it."""

import os
import shlex
from pathlib import Path

import typer

from wfst_asr import __version__
from wfst_asr.io import origins
from wfst_asr.io.names import readable

# They say where and how fast, and do not change the model.
_UNRECORDED = ("out", "overwrite", "work", "jobs", "scheduler")


def command_line(context: typer.Context) -> str:
    """The arguments, the seed and the options that differ from their defaults."""
    words = [str(context.info_name)]
    for parameter in context.command.params:
        name, flag = str(parameter.name), parameter.opts[0]
        value = context.params.get(name)
        if name in _UNRECORDED or (value == parameter.default and name != "seed"):
            continue
        if isinstance(value, bool):
            words.append(flag if value else parameter.secondary_opts[0])
            continue
        for each in value if isinstance(value, list | tuple) else [value]:
            words += [flag] * flag.startswith("-") + [_without_folders(str(each))]
    return readable(shlex.join(words))


def settings_of(context: typer.Context, *ignored: str) -> list[object]:
    """All that may change a result. A file stands for its contents, wherever it is."""
    settings: list[object] = [__version__]
    for name, value in sorted(context.params.items()):
        if name not in (*_UNRECORDED, *ignored):
            values = value if isinstance(value, list | tuple) else [value]
            settings += [(name, _by_contents(str(each))) for each in values]
    return settings


def _by_contents(value: str) -> object:
    name, equals, rest = value.partition("=")
    for start, path in (("", value), (name + equals, os.path.expanduser(rest))):  # noqa: PTH111
        if os.path.isfile(path):  # noqa: PTH113 (it never raises)
            return start, origins.of_recording(Path(path)), origins.date(Path(path))
    return value


def _without_folders(value: str) -> str:
    """Some options take NAME=FILE."""
    name, equals, rest = value.partition("=")
    for start, path in (("", value), (name + equals, rest)):
        if os.path.exists(path) or os.path.isabs(path):  # noqa: PTH110, PTH117 (they never raise)
            return start + Path(os.path.abspath(path)).name  # noqa: PTH100 (links keep their names)
    return value
