"""Which formulas can be evaluated without trusting whoever wrote them."""

from __future__ import annotations

import ast
import builtins
from collections.abc import Collection

import numpy as np

from flexcode_stats.formula import _syntax
from flexcode_stats.formula._expression import OUTERMOST, SIZES
from flexcode_stats.formula.terms._helpers import HELPERS

_FUNCTIONS = {*HELPERS, *OUTERMOST, *SIZES, "Q", "lag", "past"}
_NUMPY = {name for name, value in vars(np).items() if isinstance(value, np.ufunc)} | {
    *("where", "clip", "round", "column_stack", "linspace", "arange", "pi", "e", "nan", "inf"),
}
_DATE_PARTS = {
    *("year", "quarter", "month", "day", "hour", "minute", "second", "microsecond", "nanosecond"),
    *("dayofweek", "day_of_week", "weekday", "dayofyear", "day_of_year", "date", "time"),
    *("daysinmonth", "days_in_month", "is_leap_year", "days", "seconds", "microseconds"),
    *(f"is_{span}_{end}" for span in ("month", "quarter", "year") for end in ("start", "end")),
}
_DATE_METHODS = {"day_name", "month_name", "normalize", "total_seconds"}  # with no arguments
_STRUCTURE = (
    *(ast.Expression, ast.Name, ast.Constant, ast.List, ast.Tuple, ast.keyword, ast.Load),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)


def _is_plain(node: ast.AST) -> bool:
    match node:
        case ast.Attribute(ast.Name("np"), name):
            return name in _NUMPY
        case ast.Attribute(ast.Attribute(ast.Name(column), "dt"), name):
            return name in _DATE_PARTS and column != "np"
        case ast.Call(ast.Attribute(ast.Attribute(ast.Name(column), "dt"), name), [], []):
            return name in _DATE_METHODS and column != "np"
        case ast.Call(ast.Name(name)) if name in _FUNCTIONS:
            pass
        case ast.Call(ast.Attribute(ast.Name("np"))):
            pass
        case _ if not isinstance(node, _STRUCTURE):
            return False
    return all(map(_is_plain, ast.iter_child_nodes(node)))


def is_plain(code: str) -> bool:
    """Whether an Expression's code is only columns, literals, operators and our own helpers."""
    # Control characters could make another parser see other code than is checked here.
    if not code.isprintable():
        return False
    tree = ast.parse(code, mode="eval")
    names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)} - _FUNCTIONS
    # pandas calls some arguments that are functions, so Python's own may not even be named.
    return _is_plain(tree) and names.isdisjoint({*vars(builtins), "__builtins__"})


def untrusted_code(formula: str, columns: Collection[str]) -> str | None:
    """The first piece of a formula's text, which update() evaluates, that is not plain."""
    sides = _syntax.tokenise(formula)
    terms, removed = _syntax.terms(sides, columns, ["x"])
    pieces = [*_syntax.responses(sides, columns), *(code for t in terms + removed for code in t)]
    return next((code for code in pieces if not _is_plain(ast.parse(code, mode="eval"))), None)
