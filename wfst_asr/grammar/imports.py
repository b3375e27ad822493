"""Joining a JSGF grammar with those that it imports.

An imported rule is named "grammar rule". No name in a file has a space, so none can clash.
"""

import re
from collections.abc import Callable
from dataclasses import replace

from wfst_asr.grammar import builtin
from wfst_asr.grammar.jsgf import Module, equal_choice
from wfst_asr.grammar.rules import (
    Choice,
    Expansion,
    Reference,
    Repeat,
    Rules,
    Series,
    Tagged,
    Token,
)
from wfst_asr.io.errors import InputError

Finder = Callable[[str], Module | None]
"""Gives the grammar of a name, if there is one."""

_GRAMMAR_NAME = re.compile(r"[\w$-]+(\.[\w$-]+)*")


def link(main: Module, find: Finder | None = None) -> Rules:
    """Without `find`, only the built-in rules can be imported. Undefined rules stay as they are."""
    return _Linker(main, find).grammar()


def with_builtin(linked: Rules, name: str) -> Rules:
    """With that set of built-in rules in the place of the usual one, if it uses any."""
    if not any(map(builtin.owns, linked.rules)):
        return linked
    own = _Linker(builtin.rule_set(name).module, None, builtin.NAME).grammar()
    return Rules({**linked.rules, **own.rules}, linked.start)


class _Linker:
    def __init__(self, main: Module, find: Finder | None, key: str = ""):
        self.main, self.find = main, find
        self.modules, self.pending = {key: main}, [key]

    def grammar(self) -> Rules:
        rules = {}
        for key in self.pending:  # The list grows as we go.
            module = self.modules[key]
            visible = self._imported(module)
            for name, body in module.rules.items():
                rules[_qualified(key, name)] = self._linked(body, key, visible)
        return Rules(rules, equal_choice(self.main.public))

    def _imported(self, module: Module) -> dict[str, set[str]]:
        """What each name may stand for, alone or after the last part of its grammar's name."""
        visible: dict[str, set[str]] = {}
        for wanted in module.imports:
            for rule, full in self._public(wanted, module).items():
                short = wanted.rule.split(".")[-2]
                for name in (rule, f"{short}.{rule}"):
                    visible.setdefault(name, set()).add(full)
        return visible

    def _public(self, wanted: Reference, user: Module) -> dict[str, str]:
        """The full names of the rules that <grammar.rule> or <grammar.*> stands for."""
        name, _, rule = wanted.rule.rpartition(".")
        try:
            key = self._load(name)
            public = [reference.rule for reference in self.modules[key].public]
            if rule not in ("*", *public):
                listed = ", ".join(public[:10])
                raise InputError(f"{name} has no public rule <{rule}>; it has {listed}")
        except InputError as error:
            if error.path is not None:
                raise
            raise InputError(f"<{wanted.rule}>: {error}", user.source, wanted.line) from error
        return {own: _qualified(key, own) for own in public if rule in ("*", own)}

    def _load(self, name: str) -> str:
        if name in self.modules and name:
            return name
        if not _GRAMMAR_NAME.fullmatch(name):
            raise InputError("name a grammar and a rule, as in <rooms.room> or <rooms.*>")
        if name == builtin.NAME:
            module = builtin.rule_set().module
        elif self.find is None:
            raise InputError("a grammar given as text can import only the built-in <wfst.*>")
        elif found := self.find(name):
            module = found
        else:
            where = "beside the grammar or in its package tree"
            raise InputError(f"there is no {name}.jsgf or {name}.gram {where}")
        for key, known in self.modules.items():
            if known.source == module.source:
                return key
        self.modules[name] = module
        self.pending.append(name)
        return name

    def _linked(self, node: Expansion, key: str, visible: dict[str, set[str]]) -> Expansion:
        module = self.modules[key]
        source = module.source if key else None
        match node:
            case Token(text, line):
                return Token(text, line, source) if key else node
            case Series(parts):
                return Series(tuple(self._linked(part, key, visible) for part in parts))
            case Choice(options):
                return Choice(tuple((self._linked(o, key, visible), cost) for o, cost in options))
            case Repeat(body) | Tagged(body):
                return replace(node, body=self._linked(body, key, visible))
        name = node.rule
        if name in module.rules:
            name = _qualified(key, name)
        elif len(meanings := visible.get(name, ())) > 1:
            listed = " or ".join(f"<{full.replace(' ', '.')}>" for full in sorted(meanings))
            raise InputError(f"<{name}> is ambiguous; write {listed}", module.source, node.line)
        elif meanings:
            (name,) = meanings
        elif "." in name:
            name = self._public(node, module).get(name.rpartition(".")[2], name)
        if node.within and name != _qualified(builtin.NAME, "number"):
            raise InputError("only <wfst.number> takes a range", module.source, node.line)
        return replace(node, rule=name, source=source)


def _qualified(key: str, rule: str) -> str:
    return f"{key} {rule}" if key else rule
