"""The formulas of a template: arithmetic in Python's syntax, tabulated and never executed."""

import ast
import unicodedata
from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np

from wfst_asr.io.errors import InputError

MAX_LENGTH = 1000

_OPERATORS: dict[type, Callable[..., np.ndarray]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_EXTREMES = {"min": np.minimum, "max": np.maximum}


def tabulate(formula: str, axes: Mapping[str, int]) -> np.ndarray:
    """The formula's value for every combination of `axes`, such as {"state[-1]": 4}."""
    if len(formula) > MAX_LENGTH:
        raise InputError(f"has a formula of more than {MAX_LENGTH} characters")
    shape = tuple(axes.values())
    grids = dict(zip(axes, np.indices(shape, sparse=True), strict=True))
    try:
        tree = ast.parse(" ".join(formula.split()), mode="eval")
        with np.errstate(all="ignore"):
            return np.broadcast_to(_evaluate(tree.body, grids), shape)
    except (SyntaxError, RecursionError, OverflowError) as error:
        problem = f"has a formula that cannot be read: {formula!r}{odd_mark(formula)}"
        raise InputError(problem) from error


def odd_mark(text: str) -> str:
    """Points out a curly quote, a dash or a full-width mark, which looks like the plain one."""
    marks = (c for c in text if not c.isascii() and unicodedata.category(c)[0] in "PS")
    mark = next(marks, None)
    return f"; {mark} ({unicodedata.name(mark).lower()}) is not ASCII" if mark else ""


def _evaluate(node: ast.expr, grids: Mapping[str, np.ndarray]) -> np.ndarray:
    def value(child: ast.expr) -> np.ndarray:
        return _evaluate(child, grids)

    result: np.ndarray | float
    match node:
        case ast.Constant(int() | float() as number):
            result = number
        case ast.Name() | ast.Subscript():
            if (name := ast.unparse(node)) not in grids:
                known = ", ".join(grids) or "no variable"
                raise InputError(f"has a formula that uses {name}, but it may use {known}")
            result = grids[name]
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            result = _OPERATORS[type(op)](value(operand))
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            result = _OPERATORS[type(op)](value(left), value(right))
        case ast.BoolOp(op, operands):
            result = reduce(_OPERATORS[type(op)], map(value, operands))
        case ast.Compare(first, ops, rest) if all(type(op) in _OPERATORS for op in ops):
            terms = [value(term) for term in (first, *rest)]
            tests = (_OPERATORS[type(op)](*terms[i : i + 2]) for i, op in enumerate(ops))
            result = reduce(np.logical_and, tests)
        case ast.IfExp(test, then, otherwise):
            result = np.where(value(test), value(then), value(otherwise))
        case ast.Call(ast.Name("abs"), [argument], []):
            result = np.abs(value(argument))
        case ast.Call(ast.Name(function), [_, _, *_] as arguments, []) if function in _EXTREMES:
            result = reduce(_EXTREMES[function], map(value, arguments))
        case _:
            raise InputError(
                f"has a formula with {ast.unparse(node)!r}; formulas are made of numbers, parents, "
                "+ - * / // %, comparisons, and, or, not, if-else, abs, min and max"
            )
    return np.asarray(result, float)
