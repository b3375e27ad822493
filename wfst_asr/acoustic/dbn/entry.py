"""One variable's entry in a template file. Messages here read on from the variable's name."""

import keyword
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from wfst_asr.acoustic.dbn.formula import tabulate
from wfst_asr.acoustic.dbn.template import STREAM, Parent, Variable
from wfst_asr.io.errors import InputError, require

MAX_TABLE = 100_000
MAX_PARENTS = 16
TREE_STATES = 3
SHARING = ("context", "unit", "tone", "model")

Entry = Mapping[str, Any]

_TYPES: dict[str, tuple[tuple[type, ...], str]] = {
    "values": ((int,), "a whole number"),
    "parents": ((list,), 'a list such as ["state[-1]"]'),
    "function": ((str,), "a formula in quotes"),
    "table": ((list, str), "a list of rows, or a formula in quotes"),
    "fixed": ((bool,), "true or false"),
    "per": ((str,), "a word in quotes"),
    "same_as": ((str,), 'a variable such as "chunk.state"'),
    "observe": ((str, list), "a stream or a list of streams"),
    "when": ((str,), 'a column in quotes, such as "voicing",'),
    "thresholds": ((list,), "a list of numbers"),
    "tree_state": ((str,), "a formula in quotes"),
    "max_gaussians": ((int,), "a whole number"),
    "weight": ((int, float), "a number"),
}
_OBSERVED = {"observe", "parents", "per", "tree_state", "weight"}
_KEYS = {
    "the begin variable": {"values", "parents"},
    "a deterministic variable": {"values", "parents", "function"},
    "a variable that shares a table": {"values", "parents", "same_as"},
    "a hidden variable": {"values", "parents", "table", "fixed", "per"},
    "a discrete observation": _OBSERVED | {"values", "table", "fixed", "thresholds"},
    "a continuous observation": _OBSERVED | {"max_gaussians", "when"},
}


def check_entry(section: str, name: str, entry: Entry) -> None:
    """What can be checked without looking at other variables."""
    require(isinstance(entry, dict), f"must be a table, headed [{section}.{name}]")
    require(
        name.isidentifier() and not keyword.iskeyword(name),
        "needs a name of letters, digits and underscores that is not a Python keyword",
    )
    kind = _kind(section, name, entry)
    require(
        section == "chunk" or "observe" not in entry,
        f"is observed, but the {section} may hold no observations",
    )
    for key, value in entry.items():
        require(key in _KEYS[kind], f"has {key}, but {kind} takes {', '.join(sorted(_KEYS[kind]))}")
        types, description = _TYPES[key]
        require(type(value) in types, f"must have {description} for {key}, not {value!r}")
    if kind != "a continuous observation":
        require(
            1 <= entry.get("values", 0) <= MAX_TABLE,
            f"needs values, the number of values that it takes, from 1 to {MAX_TABLE:,}",
        )
    if kind == "a discrete observation":
        require(entry["values"] >= 2, "needs at least 2 values")
    when = entry.get("when", "voicing")
    require(STREAM.fullmatch(when), f'has when = {when!r}; write "voicing" or "lips[0:1]"')
    require(entry.get("max_gaussians", 1) >= 1, "must have max_gaussians of at least 1")
    require(0 < entry.get("weight", 1) <= 100, "must have a weight above 0 and at most 100")


def _kind(section: str, name: str, entry: Entry) -> str:
    if "observe" in entry:
        return "a discrete observation" if "values" in entry else "a continuous observation"
    if (section, name) == ("prologue", "begin"):
        return "the begin variable"
    if "function" in entry:
        return "a deterministic variable"
    return "a variable that shares a table" if "same_as" in entry else "a hidden variable"


def parents_of(entry: Entry) -> tuple[Parent, ...]:
    parents = []
    for text in entry.get("parents", []):
        match = re.fullmatch(r"(\w+)(?:\[([-+]?\d{1,6})\])?", "".join(str(text).split()))
        if not match:
            raise InputError(f'has the parent {text!r}; write "name" or "name[-1]"')
        parents.append(Parent(match[1], int(match[2] or 0)))
        require(
            parents[-1].lag in (0, -1),
            f"has the parent {text}, but parents must be in this frame or the last",
        )
    require(len(set(parents)) == len(parents), "lists a parent twice")
    require(len(parents) <= MAX_PARENTS, f"has more than {MAX_PARENTS} parents")
    return tuple(parents)


def make_variable(section: str, name: str, entry: Entry, sizes: Mapping[Parent, int]) -> Variable:
    """`sizes` gives the number of values of each parent."""
    axes = {str(parent): size for parent, size in sizes.items()}
    values = entry.get("values", 0)
    cells = math.prod(axes.values()) * max(values, 1)
    require(cells <= MAX_TABLE, f"has a table of {cells:,} entries; the limit is {MAX_TABLE:,}")
    per = entry.get("per", "context" if "tree_state" in entry else "unit")
    require(per in SHARING, f"has per = {per!r}; choose from {', '.join(SHARING)}")
    require(
        per != "context" or "tree_state" in entry,
        'has per = "context", which is for observations with a tree_state',
    )
    if (section, name) == ("prologue", "begin"):
        entry = {"function": "1"}
    return Variable(
        section=section,
        name=name,
        parents=tuple(sizes),
        values=values,
        table=_table(name, entry, axes, values),
        learned="function" not in entry and not entry.get("fixed", False),
        per=per,
        same_as=entry.get("same_as"),
        observe=_streams(entry),
        when=entry.get("when"),
        thresholds=_thresholds(entry) if values and "observe" in entry else (),
        tree_state=_tree_state(entry["tree_state"], axes) if "tree_state" in entry else None,
        max_gaussians=entry.get("max_gaussians"),
        weight=float(entry.get("weight", 1)),
    )


def _table(name: str, entry: Entry, axes: dict[str, int], values: int) -> np.ndarray:
    """Rows sum to 1, or to 0 for values of the parents that are not meant to occur."""
    shape = (*axes.values(), values)
    if "function" in entry:
        return (tabulate(entry["function"], axes)[..., None] == np.arange(values)).astype(float)
    given = entry.get("table", "1")
    if isinstance(given, str):
        table = tabulate(given, axes | {name: values})
    else:
        table = _numbers(given, "table")
        require(
            table.shape == shape,
            f"has a table of shape {table.shape}, but {', '.join([*axes, name])} need {shape}",
        )
    require(np.all(np.isfinite(table) & (table >= 0)), "has a negative or undefined table entry")
    totals = table.sum(-1, keepdims=True)
    return table / np.where(totals > 0, totals, 1)


def _numbers(given: list, key: str) -> np.ndarray:
    try:
        return np.array(given, float)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"must have only numbers in {key}, in rows of equal length") from error


def _streams(entry: Entry) -> tuple[str, ...]:
    given = entry.get("observe", [])
    streams = tuple(map(str, [given] if isinstance(given, str) else given))
    require(
        all(map(STREAM.fullmatch, streams)) and (streams or "observe" not in entry),
        f'observes {given!r}; write a stream such as "pitch" or a slice such as "spectrum[0:13]"',
    )
    return streams


def _thresholds(entry: Entry) -> tuple[float, ...]:
    count = entry["values"] - 1
    cuts = _numbers(entry.get("thresholds", np.arange(count) + 0.5), "thresholds")
    require(
        cuts.shape == (count,) and np.all(np.isfinite(cuts)) and np.all(np.diff(cuts) > 0),
        f"has {count + 1} values, so it needs {count} rising thresholds",
    )
    return tuple(cuts.tolist())


def _tree_state(formula: str, axes: dict[str, int]) -> np.ndarray:
    """-1 where the formula gives no state of the tree: an error only if that can occur."""
    states = tabulate(formula, axes)
    return np.where(np.isin(states, range(TREE_STATES)), states, -1).astype(int)
