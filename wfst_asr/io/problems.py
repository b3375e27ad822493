"""Reporting several of a user's mistakes at once."""

from collections.abc import Iterable, Sequence

from wfst_asr.io.errors import InputError

_SHOWN = 5


def examples(names: Iterable[str], limit: int = _SHOWN) -> str:
    """The first few names, and how many are left out."""
    distinct = list(dict.fromkeys(names))
    rest = f" and {len(distinct) - limit} more" if len(distinct) > limit else ""
    return ", ".join(distinct[:limit]) + rest


def refuse(problems: Sequence[InputError], advice: str = "") -> None:
    """Raise one error that lists the first few problems, if there are any."""
    if not problems:
        return
    first = problems[0]
    lines = [first.message, *map(str, problems[1:_SHOWN])]
    if len(problems) > _SHOWN:
        rest = f"and {len(problems) - _SHOWN} more"
        lines.append(rest if advice else f"{rest}; `wfst-asr validate` lists them all")
    raise InputError("\n".join([*lines, advice]).rstrip(), first.path, first.line)
