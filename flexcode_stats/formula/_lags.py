"""lag() and past() in a formula, each of which stands for columns that the fit adds."""

from __future__ import annotations

import ast
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._stored import stored
from flexcode_stats.formula import _syntax
from flexcode_stats.formula._expression import Expression, constant
from flexcode_stats.formula._table import no_such_column

IN_TIME = ("lag", "past")


@stored("lag")
@dataclass(frozen=True)
class Lag:
    column: str
    steps: int

    @property
    def name(self) -> str:
        return f"lag({self.column}, {self.steps})"


class Rewritten(NamedTuple):
    formula: str  # in which each lag is the name of a column
    lags: tuple[Lag, ...]
    past: str | None  # the column inside past()
    responses: tuple[str, ...]  # the columns on the left side
    season: int | None = None  # of past(), if it is given


def past_name(column: str) -> str:
    return f"past({column})"


def rewritten(
    formula: str, columns: Collection[str], scope: Mapping[str, object], horizon: int = 1
) -> Rewritten:
    """A lag of the response that is nearer than the `horizon` is moved back to start there."""
    sides, lags, past, season = _syntax.tokenise(formula), dict[Lag, None](), None, None
    if not any(list(_calls(side, scope)) for side in sides):
        return Rewritten(formula, (), None, ())
    if list(_calls(sides.left, scope)):
        raise FlexCodeError("lag() and past() belong on the right side. Move them there.")
    left = _syntax.responses(sides, columns)
    responses = tuple(name for code in left for name in Expression.columns_in(code, columns, scope))
    right = list(sides.right)
    for start, stop in reversed(list(_calls(right, scope))):
        code = _syntax.canonical("".join(_syntax.as_python(right[start:stop], columns)))
        call = ast.parse(code, mode="eval").body
        assert isinstance(call, ast.Call)
        if right[start] == "past":
            past, season = _column_in_past(call, code, responses), _season(call, code, scope)
            right[start:stop] = [f"past({past_name(past) + ' *'!r})"]
            continue
        each = []
        for steps in _steps(call, code, scope):
            mover = _Lagger(columns, scope, steps, responses, horizon)
            each.append(ast.unparse(mover.visit(ast.parse(ast.unparse(call.args[0])))))
            lags.update(dict.fromkeys(mover.lags))
        is_column = isinstance(call.args[0], ast.Name | ast.Call)
        terms = [term if is_column else f"I({term})" for term in each]
        right[start:stop] = [terms[0] if len(terms) == 1 else f"({' + '.join(terms)})"]
    return Rewritten(
        f"{''.join(sides.left)}~{''.join(right)}", tuple(lags), past, responses, season
    )


def _calls(tokens: list[str], scope: Mapping[str, object]) -> Iterator[tuple[int, int]]:
    """Where each outermost call starts and stops. A function of the user's own is not one."""
    start, depth = None, 0
    for k, token in enumerate(tokens):
        is_called = "".join(tokens[k + 1 : k + 3]).lstrip().startswith("(")
        if start is None and token in IN_TIME and is_called and not callable(scope.get(token)):
            start = k
        elif start is not None:
            depth += (token == "(") - (token == ")")
            if token == ")" and not depth:
                yield start, k + 1
                start = None


def _column_in_past(call: ast.Call, code: str, responses: tuple[str, ...]) -> str:
    inner = ast.unparse(call.args[0]) if len(call.args) == 1 else ""
    if inner not in map(_syntax.reference, responses):
        raise FlexCodeError(
            f"{code} must hold just the response's column, as in z ~ past(z). For another column, "
            "use lag()."
        )
    return next(name for name in responses if _syntax.reference(name) == inner)


def _season(call: ast.Call, code: str, scope: Mapping[str, object]) -> int | None:
    if not call.keywords:
        return None
    season: Any = constant(call.keywords[0].value, scope)[0]
    if [keyword.arg for keyword in call.keywords] != ["season"] or not _is_a_count(season):
        raise FlexCodeError(
            f"{code} takes only season=, the whole number of steps in a season, as in "
            "past(z, season=12). Use 1 for none."
        )
    return int(season)


def _is_a_count(value: Any) -> bool:
    return hasattr(value, "__index__") and not isinstance(value, bool) and bool(value > 0)


def _steps(call: ast.Call, code: str, scope: Mapping[str, object]) -> list[int]:
    given = [*call.args[1:], *(keyword.value for keyword in call.keywords)]
    value = constant(given[0], scope)[0] if len(given) == 1 else 1
    listed: list[Any] = list(value) if isinstance(value, Collection) else [value]
    if not (call.args and len(given) <= 1 and listed and all(map(_is_a_count, listed))):
        raise FlexCodeError(
            f"{code} must look back by whole steps of at least 1, as in lag(x, 1) or "
            "lag(x, [1, 12])."
        )
    return list(dict.fromkeys(map(int, listed)))


class _Lagger(ast.NodeTransformer):
    """Moves every column of an expression back in time."""

    def __init__(
        self,
        columns: Collection[str],
        scope: Mapping[str, object],
        steps: int,
        responses: tuple[str, ...],
        horizon: int,
    ) -> None:
        self.columns, self.scope, self.responses = columns, scope, responses
        self.steps, self.horizon = steps, horizon
        self.lags: list[Lag] = []

    def _lagged(self, name: str) -> ast.expr:
        if name not in self.columns:
            raise no_such_column(name, list(self.columns))
        is_too_near = name in self.responses and self.steps < self.horizon
        self.lags.append(Lag(name, self.steps + is_too_near * (self.horizon - 1)))
        return ast.Call(ast.Name("Q"), [ast.Constant(self.lags[-1].name)], [])

    def visit_Name(self, node: ast.Name) -> ast.expr:
        is_other = node.id not in self.columns and (node.id in self.scope or node.id == "np")
        return node if is_other else self._lagged(node.id)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        match node:
            case ast.Call(ast.Name("Q"), [ast.Constant(name)], []):
                return self._lagged(str(name))
            case ast.Call(ast.Name(name)) if name in IN_TIME:
                raise FlexCodeError(f"{name}() cannot be inside lag(). Write one longer lag.")
            case ast.Call(ast.Name()):
                return ast.Call(node.func, list(map(self.visit, node.args)), node.keywords)
        return ast.Call(self.visit(node.func), list(map(self.visit, node.args)), node.keywords)
