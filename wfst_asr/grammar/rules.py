"""Weighted context-free rules, and which of their recursions a finite automaton can follow."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components


@dataclass(frozen=True)
class Token:
    """`source` is given where it is not the grammar's own file, but an imported one."""

    text: str
    line: int | None
    source: str | Path | None = None


class Slashed(Token):
    """A listed phrase in which a slash gives a choice of the words beside it."""


@dataclass(frozen=True, eq=False)
class Reference:
    """A number must be `within` a range, as in "16..30" or with a step "0..100,5"."""

    rule: str
    line: int | None
    source: str | Path | None = None
    within: str = ""


@dataclass(frozen=True)
class Series:
    """With no parts, the empty sentence."""

    parts: tuple["Expansion", ...]


@dataclass(frozen=True)
class Choice:
    """Options with their costs. With none, something that cannot be said."""

    options: tuple[tuple["Expansion", float], ...]


@dataclass(frozen=True)
class Repeat:
    """Once or more."""

    body: "Expansion"


@dataclass(frozen=True)
class Tagged:
    """The tags say what `body` means, and play no part in what can be said."""

    body: "Expansion"
    tags: tuple[str, ...]


Expansion = Token | Reference | Series | Choice | Repeat | Tagged
EMPTY = Series(())
RANGE = re.compile(r"{0}\.\.{0}(?:,{0})?".format(r"\s*(-?\d{1,12}(?:\.\d{1,12})?)\s*"))


class Rules(NamedTuple):
    rules: Mapping[str, Expansion]
    start: Expansion


class Use(NamedTuple):
    """A reference in the rule `owner`, and whether it stands at either end of that rule."""

    owner: str
    reference: Reference
    is_first: bool
    is_last: bool


class Group(NamedTuple):
    """Rules that call each other, and whether they all do so as their first part."""

    members: tuple[str, ...]
    is_left: bool


class Recursion(NamedTuple):
    """The role of each recursive reference.

    `left` and `right` ones become loops within the `group` of their rule. `embedded` ones need
    a fresh copy of the rule.
    """

    group: Mapping[str, Group]
    left: set[Reference]
    right: set[Reference]
    embedded: set[Reference]


def is_within(number: float | str, within: str) -> bool:
    low, high, *step = map(Fraction, filter(None, RANGE.findall(within)[0]))
    value = Fraction(str(number))
    return low <= value <= high and all(own > 0 and (value - low) % own == 0 for own in step)


def uses(owner: str, node: Expansion, is_first: bool = True, is_last: bool = True) -> Iterator[Use]:
    match node:
        case Reference():
            yield Use(owner, node, is_first, is_last)
        case Series(parts):
            for i, part in enumerate(parts):
                yield from uses(owner, part, is_first and i == 0, is_last and i == len(parts) - 1)
        case Choice(options):
            for option, _ in options:
                yield from uses(owner, option, is_first, is_last)
        case Repeat(body):
            yield from uses(owner, body, False, False)
        case Tagged(body):
            yield from uses(owner, body, is_first, is_last)


def leaves(node: Expansion) -> Iterator[Token | Reference]:
    match node:
        case Token() | Reference():
            yield node
        case Series(parts):
            for part in parts:
                yield from leaves(part)
        case Choice(options):
            for option, _ in options:
                yield from leaves(option)
        case Repeat(body) | Tagged(body):
            yield from leaves(body)


def find_recursion(rules: Mapping[str, Expansion]) -> Recursion:
    """Rules that call each other form a regular language if all do so at the same end."""
    every = [use for name, body in rules.items() for use in uses(name, body)]
    recursive = [use for cycle in _cycles(every) for use in cycle]
    embedded = {use.reference for use in recursive if not (use.is_first or use.is_last)}
    for cycle in _cycles([use for use in recursive if use.reference not in embedded]):
        # One rule may loop at both ends, since its two loops cannot constrain each other.
        if len({use.owner for use in cycle}) > 1 and not all(use.is_first for use in cycle):
            embedded |= {use.reference for use in cycle if not use.is_last}
    group: dict[str, Group] = {}
    left, right = set(), set()
    for cycle in _cycles([use for use in recursive if use.reference not in embedded]):
        members = tuple(dict.fromkeys(use.owner for use in cycle))
        all_first = all(use.is_first for use in cycle)
        group |= dict.fromkeys(members, Group(members, all_first))
        left |= {use.reference for use in cycle if all_first or not use.is_last}
        right |= {use.reference for use in cycle if use.is_last and not all_first}
    return Recursion(group, left, right, embedded)


def _cycles(calls: list[Use]) -> list[list[Use]]:
    """The calls within each strongly connected set of rules."""
    if not calls:
        return []
    names, ends = np.unique([(u.owner, u.reference.rule) for u in calls], return_inverse=True)
    caller, callee = ends.reshape(-1, 2).T
    matrix = coo_array((np.ones(len(calls)), (caller, callee)), shape=(len(names), len(names)))
    _, component = connected_components(matrix, connection="strong")
    cycles: dict[int, list[Use]] = {}
    for use, source, target in zip(calls, component[caller], component[callee], strict=True):
        if source == target:
            cycles.setdefault(source, []).append(use)
    return list(cycles.values())
