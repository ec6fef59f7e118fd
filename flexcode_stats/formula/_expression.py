"""One Python expression of a formula, bound to its columns and to the caller's variables."""

from __future__ import annotations

import ast
import builtins
import pickle
import types
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import cloudpickle
import numpy as np
import pandas as pd
import patsy

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._stored import cached_property, stored
from flexcode_stats.common._typing import Array, Mask
from flexcode_stats.formula import _reading
from flexcode_stats.formula._table import column, no_such_column, plain
from flexcode_stats.formula.terms._helpers import HELPERS, STATEFUL

OUTERMOST = ("C", "factor", "curve", "samples", "text", "cyclic", "cbind")
SIZES = ("offset", "trials")  # which are outermost too, unless the user has such a function
CAPTURED = "_v_"

Values: TypeAlias = pd.Series | Array  # a plain column, or a matrix of numbers


def is_outermost(name: str, scope: Mapping[str, object]) -> bool:
    return name in OUTERMOST or (name in (*SIZES, "past") and not callable(scope.get(name)))


class _Binder(ast.NodeTransformer):
    """Renames columns to _c0, _c1, ... and the caller's variables to _v_name.

    A name that is called is never a column, so a column `C` does not hide C().
    """

    def __init__(self, columns: Collection[str], scope: Mapping[str, object]) -> None:
        self.columns, self.scope = columns, scope
        self.used: list[str] = []
        self.captured: dict[str, object] = {}

    def _column(self, name: str) -> ast.Name:
        if name not in self.columns:
            raise no_such_column(name, list(self.columns))
        if name not in self.used:
            self.used.append(name)
        return ast.Name(f"_c{self.used.index(name)}")

    def _capture(self, name: str) -> ast.Name:
        value = self.scope[name] if name in self.scope else getattr(builtins, name)
        if value is np:
            return ast.Name("np")
        self.captured[name] = value.copy() if isinstance(value, np.ndarray | list | dict) else value
        return ast.Name(CAPTURED + name)

    def visit_Name(self, node: ast.Name) -> ast.Name:
        if node.id in self.columns:
            return self._column(node.id)
        if node.id in self.scope or node.id in ("float", "int", "str", "bool"):
            return self._capture(node.id)
        return node if node.id == "np" else self._column(node.id)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        root = ast.unparse(node).split(".")[0]
        if (
            root.isidentifier()
            and root != "np"
            and root not in self.columns
            and root not in self.scope
        ):
            raise no_such_column(ast.unparse(node), list(self.columns))
        return self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitOr) and ast.unparse(node.left).split(" + ")[0] == "1":
            raise _random_effect(node)
        return self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        joins = (isinstance(getattr(c, "op", 0), ast.BitOr | ast.BitAnd) for c in node.comparators)
        if len(node.ops) > 1 and any(joins):
            raise FlexCodeError(
                f"In {ast.unparse(node)}, Python takes | and & before the comparisons, unlike R. "
                "Put each comparison in brackets, as in (a == 1) | (a == 2)."
            )
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name("Q"), [ast.Constant(name)], []):
                return self._column(str(name))
            case ast.Call(ast.Name(name)):
                function: Any = self._function(name)
            case _:
                function = self.visit(node.func)
        return ast.Call(
            function, list(map(self.visit, node.args)), list(map(self.visit, node.keywords))
        )

    def _function(self, name: str) -> ast.Name:
        if is_outermost(name, self.scope) or name in ("Q", "Surv"):
            raise FlexCodeError(
                f"{name}() must be a whole term, with a column or expression inside it."
            )
        defined = self.scope.get(name)
        is_function = isinstance(defined, types.FunctionType)
        overrides = is_function and not defined.__module__.startswith("patsy")
        if name in HELPERS and (name == "I" or not overrides):
            return ast.Name(name)
        if callable(defined) or (name not in self.scope and hasattr(builtins, name)):
            return self._capture(name)
        raise FlexCodeError(
            f"The formula calls {name}(), which is not defined. Define it, or use np.name() or one "
            f"of {', '.join([*OUTERMOST, *SIZES, 'Q', *HELPERS])}."
        )


def _random_effect(node: ast.BinOp) -> FlexCodeError:
    group = ast.unparse(node.right)
    return FlexCodeError(
        f"({ast.unparse(node)}) is a random effect, which is not supported. For the "
        f'levels that you have, write + C({group}); with missing="keep", a new level then '
        f"gets the spread between levels. For new levels only, leave {group} out of the "
        f"formula and pass groups={group!r}."
    )


@contextmanager
def _blaming(label: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except FlexCodeError:
        raise
    except Exception as error:
        cause = (
            error.__cause__ if isinstance(error, patsy.PatsyError) and error.__cause__ else error
        )
        if isinstance(cause, FlexCodeError | Warning):
            raise cause from None
        raise FlexCodeError(
            f"Evaluating {label} failed with {type(cause).__name__}: {cause}. Check that term's "
            "arguments and the types of its columns."
        ) from cause


def constant(node: ast.expr, scope: Mapping[str, object]) -> tuple[object, dict[str, object]]:
    """The value of an option such as `period=24`, and the caller's variables that it uses."""
    label, binder = ast.unparse(node), _Binder((), scope)
    try:
        code = ast.unparse(binder.visit(node))
    except FlexCodeError as error:
        raise FlexCodeError(
            f"The option {label} in the formula is not defined. Give a value."
        ) from error
    with _blaming(label):
        return eval(code, _namespace(binder.captured)), binder.captured


def _namespace(captured: Mapping[str, object]) -> dict[str, object]:
    return {**HELPERS, "np": np, **{CAPTURED + name: value for name, value in captured.items()}}


@stored("expression")
@dataclass(frozen=True, eq=False)
class Expression:
    label: str
    code: str
    columns: tuple[str, ...]
    readings: tuple[str, ...]
    captured: dict[str, object] = field(default_factory=dict)
    # patsy's state does not pickle, so a stateful transform learns again from these columns.
    training: tuple[pd.Series, ...] | None = None
    # Of each column of times or durations, since `t.astype(int)` counts in it.
    units: tuple[str, ...] = ()

    @classmethod
    def bind(
        cls, node: ast.expr, frame: pd.DataFrame, scope: Mapping[str, object], verbatim: bool
    ) -> Expression:
        """If `verbatim`, a lone column is taken as labels, even if it looks like numbers."""
        match node:  # only a column of yes and no can be the other side of an "or"
            case ast.BinOp(_, ast.BitOr(), ast.Name(group)) if group in frame:
                if column(frame, group).nunique() > 2:
                    raise _random_effect(node)
        label, binder = ast.unparse(node), _Binder(frame.columns, scope)
        code = ast.unparse(binder.visit(node))
        if not binder.used:
            raise no_such_column(next(iter(binder.captured), label), frame.columns)
        lone = code == "_c0"
        readings = (
            _reading.LABEL if verbatim and lone else _reading.reading_of(column(frame, name))
            for name in binder.used
        )
        return cls(
            binder.used[0] if lone else label,
            code,
            tuple(binder.used),
            tuple(readings),
            binder.captured,
        )

    @staticmethod
    def columns_in(code: str, columns: Collection[str], scope: Mapping[str, object]) -> list[str]:
        node, binder = ast.parse(code, mode="eval").body, _Binder(columns, scope)
        match node:
            case ast.Call(ast.Name(name), [inner, *_]) if is_outermost(name, scope):
                node = inner
        binder.visit(node)
        return binder.used

    def __reduce__(self) -> tuple[object, tuple[bytes]]:
        # cloudpickle carries a function that was defined in a script or a notebook.
        fields = [self.label, self.code, self.columns, self.readings, self.captured]
        return _unpickle, (cloudpickle.dumps([*fields, self.training, self.units]),)

    @property
    def is_column(self) -> bool:
        return self.code == "_c0"

    def inputs(self, frame: pd.DataFrame) -> tuple[list[pd.Series], Mask]:
        """The columns as read, and the rows in which none is missing."""
        inputs = list(map(_reading.read, (column(frame, c) for c in self.columns), self.readings))
        return inputs, ~np.any([pd.isna(values.array) for values in inputs], axis=0)

    def _complete(self, frame: pd.DataFrame) -> tuple[list[pd.Series], Mask]:
        inputs, present = self.inputs(frame)
        inputs = inputs if present.all() else [values[present] for values in inputs]
        with _blaming(self.label):
            for k, unit in enumerate(self.units):
                if unit and present.any():
                    inputs[k] = inputs[k].dt.as_unit(unit)
        pairs = zip(inputs, self.readings, strict=True)
        return [v.astype(bool) if reading == _reading.FLAG else v for v, reading in pairs], present

    def learn(self, frame: pd.DataFrame) -> Expression:
        """Fix the units of times, and the state of transforms such as center(), on these rows."""
        if self.is_column:
            return self
        inputs = self._complete(frame)[0]
        names = (node.id for node in ast.walk(ast.parse(self.code)) if isinstance(node, ast.Name))
        stateless = STATEFUL.keys().isdisjoint(names)
        training = None if stateless else tuple(v.reset_index(drop=True) for v in inputs)
        units = tuple(map(_reading.unit_of, inputs))
        return replace(self, training=training, units=units if any(units) else ())

    @cached_property
    def _memory(self) -> tuple[patsy.EvalFactor, dict[str, Any]]:
        # Without the brackets, patsy would put a space before a leading ~ and then not parse it.
        factor, state = patsy.EvalFactor(f"({_with_days(self.code)})"), dict[str, Any]()
        environment = patsy.EvalEnvironment([_namespace(self.captured), {"_days": _days}])
        for which in range(factor.memorize_passes_needed(state, environment)):
            factor.memorize_chunk(state, which, _named(self.training or ()))
            factor.memorize_finish(state, which)
        return factor, state

    def evaluate(self, frame: pd.DataFrame) -> tuple[Values, Mask]:
        """The values of the rows that have one, and which rows those are."""
        inputs, present = self._complete(frame)
        if self.is_column or not present.any():
            return inputs[0], present
        with _blaming(self.label):
            factor, state = self._memory
            result = factor.eval(state, _named(inputs))
            if np.ndim(result) not in (1, 2) or len(result) != len(inputs[0]):
                raise FlexCodeError(
                    f"{self.label} must give one value for each row. Check that term."
                )
            values = (
                np.asarray(result, float)
                if np.ndim(result) == 2
                else plain(pd.Series(result, name=self.label))
            )
        defined = (
            ~np.isnan(values).any(axis=1) if values.ndim == 2 else np.asarray(pd.notna(values))
        )
        present[present] = defined
        return values[defined], present


def _with_days(code: str) -> str:
    """Make `bs(t)` into `bs(_days(t))`, and so for each stateful transform: they take numbers."""
    tree = ast.parse(code, mode="eval")
    for node in ast.walk(tree):
        match node:
            case ast.Call(ast.Name(name), [first, *_]) if name in STATEFUL and name != "te":
                node.args[0] = ast.Call(ast.Name("_days"), [first], [])
    return ast.unparse(tree)


def _days(values: Values) -> Values:
    timed = isinstance(values, pd.Series) and values.dtype.kind in "mM"
    return pd.Series(_reading.as_numbers(values)) if timed else values


def _named(inputs: Collection[pd.Series]) -> dict[str, pd.Series]:
    """Copies, so that no function in a formula can change the caller's frame."""
    return {f"_c{k}": values.reset_index(drop=True).copy() for k, values in enumerate(inputs)}


def _unpickle(data: bytes) -> Expression:
    return Expression(*pickle.loads(data))
