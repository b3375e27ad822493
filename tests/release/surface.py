"""Lists what a release offers to programs and to shells, as `api.txt` and `commands.txt`.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/release/surface.py

In `api.txt`, each module is followed by its names, indented. Whatever can be called has its
parameters after it, with `=` on those that are optional. A class's members follow it, after dots.
"""

import ast
import dataclasses
import importlib
import inspect
import pkgutil
from inspect import Parameter
from pathlib import Path

import typer

import wfst_asr
from wfst_asr.cli import main

HERE = Path(__file__).parent
_PROTOCOLS = "add bool call contains enter exit getitem iadd iter len".split()  # noqa: SIM905


def parameters(function):
    """Such as `a,b=,*,c=,**d`: the names, their order and kinds, and which are optional."""
    bare = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else 0)
        for p in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(bare))[1:-1].replace("=0", "=").replace(" ", "")


def refused_calls(listed, function):
    """Why `function` would not take every call that the `listed` parameters took."""
    old = inspect.signature(eval(f"lambda {listed.replace('=', '=0')}: 0")).parameters
    new = inspect.signature(function).parameters
    starred = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
    for place, (name, was) in enumerate(old.items()):
        if was.kind in starred:
            if not any(p.kind == was.kind for p in new.values()):
                yield f"*{name} is gone"
        elif name not in new:
            yield f"{name} is gone"
        elif new[name].kind not in (was.kind, Parameter.POSITIONAL_OR_KEYWORD):
            yield f"{name} is now {new[name].kind.description}"
        elif was.kind != Parameter.KEYWORD_ONLY and list(new).index(name) != place:
            yield f"{name} has moved"
        elif was.default is not was.empty and new[name].default is Parameter.empty:
            yield f"{name} is now required"
    for name, now in new.items():
        if name not in old and now.kind not in starred and now.default is now.empty:
            yield f"{name} is new and has no default"


def members(cls):
    """The public methods, properties and fields that a class has from this package."""
    names = (
        [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    for base in cls.__mro__:
        if base.__module__.startswith("wfst_asr"):
            names += [*vars(base).get("__annotations__", ()), *vars(base)]
    special = {f"__{name}__" for name in _PROTOCOLS}
    return [name for name in dict.fromkeys(names) if name[0] != "_" or name in special]


def flags(name):
    """For a command or each of its subcommands: its arguments in order, and its options.

    `=` marks an option that takes a value, `...` what may be repeated, and `!` what is required.
    """
    top = typer.main.get_command(main._application(name)).commands[name]
    inner = {f"{name} {word}": command for word, command in getattr(top, "commands", {}).items()}
    return {
        words: [flag for parameter in command.params for flag in _spellings(parameter)]
        for words, command in (inner or {name: top}).items()
    }


def _spellings(parameter):
    marks = "..." * (parameter.multiple or parameter.nargs == -1) + "!" * parameter.required
    if parameter.param_type_name == "argument":
        return ["ARGUMENT" + marks]
    value = "" if parameter.is_flag else "="
    return [name + value + marks for name in parameter.opts + parameter.secondary_opts]


def _defined(module):
    """The public names that a module makes, as opposed to those that it imports."""
    names = list(getattr(module, "__all__", ()))
    for node in ast.parse(Path(module.__file__).read_text()).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            found = (name for name in ast.walk(node) if isinstance(name, ast.Name))
            names += [name.id for name in found if isinstance(name.ctx, ast.Store)]
    return [name for name in dict.fromkeys(names) if name[0] != "_" and hasattr(module, name)]


def _entry(name, value):
    ours = (getattr(value, "__module__", None) or "").startswith("wfst_asr")
    if not (ours and callable(value) and hasattr(value, "__qualname__")):
        return name
    if getattr(value, "_is_protocol", False):
        return name
    try:
        return f"{name}({parameters(value)})"
    except ValueError:  # its constructor is a built-in's
        return name


def _api():
    found = (module.name for module in pkgutil.walk_packages(wfst_asr.__path__, "wfst_asr."))
    for path in ["wfst_asr", *(name for name in found if "._" not in name)]:
        module = importlib.import_module(path)
        yield path
        for name in _defined(module):
            if name == "log":
                continue
            value = getattr(module, name)
            own = members(value) if inspect.isclass(value) and value.__module__ == path else []
            entries = (_entry(f".{member}", getattr(value, member, None)) for member in own)
            yield " ".join(["", _entry(name, value), *entries])


def _commands():
    for name in main.COMMANDS:
        for words, own in flags(name).items():
            yield f"{words}: {' '.join(own)}"


if __name__ == "__main__":
    (HERE / "api.txt").write_text("\n".join(_api()) + "\n")
    (HERE / "commands.txt").write_text("\n".join(_commands()) + "\n")
