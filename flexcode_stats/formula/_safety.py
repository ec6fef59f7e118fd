"""Which formulas can be evaluated without trusting whoever wrote them."""

from __future__ import annotations

import ast
from collections.abc import Collection

import numpy as np

from flexcode_stats.formula import _syntax
from flexcode_stats.formula._design import Design
from flexcode_stats.formula._expression import OUTERMOST
from flexcode_stats.formula._helpers import HELPERS

_FUNCTIONS = {*HELPERS, *OUTERMOST, "Q"}
_NUMPY = {name for name, value in vars(np).items() if isinstance(value, np.ufunc)} | {
    *("where", "clip", "round", "column_stack", "linspace", "arange", "pi", "e", "nan", "inf"),
}
_DATE_PARTS = {
    "year",
    "quarter",
    "month",
    "day",
    "hour",
    "minute",
    "second",
    "dayofweek",
    "dayofyear",
}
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
        case ast.Call(ast.Name(name)) if name in _FUNCTIONS:
            pass
        case ast.Call(ast.Attribute(ast.Name("np"))):
            pass
        case _ if not isinstance(node, _STRUCTURE):
            return False
    return all(map(_is_plain, ast.iter_child_nodes(node)))


def untrusted_code(formula: str, design: Design, columns: Collection[str]) -> str | None:
    """The first piece that is more than columns, literals, operators and our own helpers.

    Both are looked at: predict() evaluates the design's code, and update() the formula's text.
    """
    sides = _syntax.tokenise(formula)
    terms, removed = _syntax.terms(sides, columns, ["x"])
    pieces = [*_syntax.responses(sides, columns), *(code for t in terms + removed for code in t)]
    pieces += [factor.expression.code for factor in (*design.responses, *design.factors)]
    return next((code for code in pieces if not _is_plain(ast.parse(code, mode="eval"))), None)
