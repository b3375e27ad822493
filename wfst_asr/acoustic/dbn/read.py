"""Template files, and the rules that a network must obey to serve as an acoustic unit."""

import graphlib
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from wfst_asr.acoustic.dbn.entry import Entry, check_entry, make_variable, parents_of
from wfst_asr.acoustic.dbn.formula import odd_mark
from wfst_asr.acoustic.dbn.template import SECTIONS, Parent, Template, Variable, fault
from wfst_asr.io.errors import InputError, require
from wfst_asr.io.text import read_text

VERSION = 1
MAX_VARIABLES = 200
SHIPPED = Path(__file__).parent / "templates"

Sections = dict[str, dict[str, Entry]]


def shipped_templates() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def read_template(name: str | Path) -> Template:
    """Read a file, or one of the shipped templates by name."""
    path = Path(name)
    if not path.is_file() and str(name) in shipped_templates():
        return parse_template(read_text(SHIPPED / f"{name}.toml"), str(name))
    if not path.exists():
        raise InputError(f"is neither a file nor one of {', '.join(shipped_templates())}", name)
    return parse_template(read_text(path), str(name))


def parse_template(text: str, source: str = "template") -> Template:
    @contextmanager
    def blaming(label: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise fault(label, error.message, text, source) from error

    sections = _sections(text, source)
    entries = [(s, name, entry) for s in SECTIONS for name, entry in sections[s].items()]
    for section, name, entry in entries:
        with blaming(f"{section}.{name}"):
            check_entry(section, name, entry)
    for section, name in (("prologue", "begin"), ("epilogue", "end")):
        with blaming(f"{section}.{name}"):
            require(name in sections[section], "is missing")
            require(sections[section][name].get("values") == 2, "must be binary: values = 2")
    with blaming("prologue.begin"):
        require(not sections["prologue"]["begin"].get("parents"), "may have no parents")

    variables = {}
    for section, name, entry in entries:
        with blaming(f"{section}.{name}"):
            sizes = {p: _size_of(p, section, sections) for p in parents_of(entry)}
            variables[f"{section}.{name}"] = make_variable(section, name, entry, sizes)
    for label, variable in variables.items():
        with blaming(label):
            variables[label] = _share_table(variable, variables)
    ordered = _in_order(variables, text, source)
    template = Template(
        source, text, *(tuple(v for v in ordered if v.section == s) for s in SECTIONS)
    )
    if not template.observed:
        raise InputError("has no observed variable in its chunk", source)
    for variable in template.observed:
        _check_tree_state(template, variable)
    return template


def _sections(text: str, source: str) -> Sections:
    try:
        document = tomllib.loads(re.sub(r"[^\S\n]", " ", text))  # full-width spaces too
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].partition("#")[0] if place else ""
        raise InputError(f"is not valid TOML: {error}{odd_mark(line)}", source) from error
    if (version := document.pop("version", VERSION)) != VERSION:
        raise InputError(f"has version {version!r}, but this release reads {VERSION}", source)
    for key, value in document.items():
        if key not in SECTIONS or not isinstance(value, dict):
            expected = ", ".join(f"[{section}.NAME]" for section in SECTIONS)
            raise InputError(f"has {key}, but a template is made of {expected}", source)
    if (count := sum(map(len, document.values()))) > MAX_VARIABLES:
        raise InputError(f"has {count:,} variables; the limit is {MAX_VARIABLES}", source)
    return {section: document.get(section, {}) for section in SECTIONS}


def _size_of(parent: Parent, section: str, sections: Sections) -> int:
    """The number of values of `parent`, if a variable of `section` may depend on it."""
    name, start = parent.name, f"has the parent {parent}, but"
    require(section != "prologue" or not parent.lag, f"{start} nothing comes before the prologue")
    home = "chunk" if parent.lag else section
    require(
        name != "end" or (home != "epilogue" and name in sections[home]),
        f"{start} epilogue.end may have no children",
    )
    hint = f"; the chunk's is {name}[-1]" if name in sections["chunk"] else ""
    require(
        name in sections[home],
        f"{start} the {home} has no {name}{hint if section == 'epilogue' else ''}",
    )
    values = sections[home][name].get("values", 0)
    require(values, f"{start} a continuous observation may have no children")
    if section == "chunk" and parent.lag:
        require(
            sections["prologue"].get(name, {}).get("values") == values,
            f"has the parent {parent}, so the first frame needs prologue.{name} "
            f"with {values} values",
        )
    return values


def _share_table(variable: Variable, variables: dict[str, Variable]) -> Variable:
    if variable.same_as is None:
        return variable
    owner = variables.get(variable.same_as)
    if owner is None or owner.same_as or owner.observe:
        raise InputError(
            f"is the same as {variable.same_as}, which must be a hidden variable with a table "
            'of its own, written like "chunk.state"'
        )
    shapes = np.shape(variable.table), np.shape(owner.table)
    require(
        shapes[0] == shapes[1],
        f"needs a table of shape {shapes[0]}, but that of {owner.label} is {shapes[1]}",
    )
    return replace(variable, table=owner.table, learned=owner.learned, per=owner.per)


def _check_tree_state(template: Template, variable: Variable) -> None:
    for axis, node in enumerate(variable.parent_nodes):
        states = variable.tree_state
        if node in template.switches and states is not None and np.diff(states, axis=axis).any():
            raise template.error(variable, f"has a tree_state that uses the observed {node.name}")


def _in_order(variables: dict[str, Variable], text: str, source: str) -> list[Variable]:
    """Parents first, but otherwise as written: a chain is then eliminated link by link."""
    needs = {
        label: [f"{v.section}.{parent.name}" for parent in v.parents if not parent.lag]
        for label, v in variables.items()
    }
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1]
        raise fault(cycle[0], f"is on a cycle: {' -> '.join(cycle)}", text, source) from error
    ordered: dict[str, Variable] = {}

    def place(label: str) -> None:
        if label not in ordered:
            for parent in needs[label]:
                place(parent)
            ordered[label] = variables[label]

    for label in variables:
        place(label)
    return list(ordered.values())
