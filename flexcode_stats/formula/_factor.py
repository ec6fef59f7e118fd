"""A factor: an expression and the encoder that its outermost call, or its type, asks for."""

from __future__ import annotations

import ast
import fnmatch
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Block
from flexcode_stats.common._errors import FlexCodeError, warn
from flexcode_stats.common._stored import stored
from flexcode_stats.formula import _reading
from flexcode_stats.formula._expression import SIZES, Expression, constant, is_outermost
from flexcode_stats.formula.terms._curve import Curve
from flexcode_stats.formula.terms._encoders import (
    Category,
    Cells,
    CyclicEncoder,
    Encoder,
    NumberEncoder,
)
from flexcode_stats.formula.terms._past import PastEncoder
from flexcode_stats.formula.terms._samples import Samples
from flexcode_stats.formula.terms._size import Size
from flexcode_stats.formula.terms._text import Words

LEARNERS: dict[str, Callable[..., Encoder]] = {
    "C": Category.learn,
    "factor": Category.learn,
    "cyclic": CyclicEncoder.learn,
    "curve": Curve.learn,
    "samples": Samples.learn,
    "text": Words.learn,
    "offset": Size.offset,
    "trials": Size.trials,
    "past": PastEncoder.learn,
}
_SPECIAL = ("cyclic", "curve", "samples", "text", "past")
# Text that is nearly all distinct names rows and not groups, unless it has very few values.
_UNIQUE_SHARE, _FEW_LEVELS = 0.8, 8


@stored("factor")
@dataclass(frozen=True, eq=False)
class Factor:
    name: str
    expression: Expression
    encoder: Encoder
    special: bool = False

    @property
    def variables(self) -> tuple[str, ...]:
        """The names under which importance counts it."""
        if isinstance(self.encoder, Size):
            return ()
        return (self.name,) if self.special else self.expression.columns

    def cells(self, frame: pd.DataFrame) -> Cells:
        return Cells(self.name, *self.expression.evaluate(frame), frame.index)

    def encode(self, frame: pd.DataFrame) -> tuple[Block, np.ndarray]:
        """A block with every row, and the rows that had a value."""
        cells = self.cells(frame)
        return self.encoder.encode(cells), cells.present


@dataclass(frozen=True, eq=False)
class BoundFactor:
    """A factor that is bound to its columns but has not yet seen the rows to be fitted."""

    name: str
    expression: Expression
    call: str | None
    options: dict[str, object]
    takes_new_levels: bool = False  # whatever `missing` says

    @classmethod
    def bind(cls, code: str, frame: pd.DataFrame, scope: Mapping[str, object]) -> BoundFactor:
        node = ast.parse(code, mode="eval").body
        call = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
        if not (isinstance(node, ast.Call) and call in LEARNERS and is_outermost(call, scope)):
            expression = Expression.bind(node, frame, scope, verbatim=False)
            return cls(expression.label, expression, None, {})
        if not node.args:
            raise FlexCodeError(f"{code} needs a column as its first argument.")
        options, captured = _options(code, call, node, scope)
        inner = (
            _columns_matching(node.args[0], frame) if call in ("curve", "past") else node.args[0]
        )
        expression = Expression.bind(inner, frame, scope, call in ("C", "factor", "text"))
        expression = replace(expression, captured=expression.captured | captured)
        name = code if call in (*_SPECIAL, *SIZES) else expression.label
        name = expression.columns[0].rpartition(" ")[0] if call == "past" else name
        return cls(name, replace(expression, label=name), call, options)

    def learn(self, frame: pd.DataFrame, lenient: bool) -> tuple[Factor, np.ndarray]:
        """The factor, and the rows in which it has a value."""
        expression = self.expression.learn(frame)
        cells = Cells(self.name, *expression.evaluate(frame), frame.index)
        if not cells.present.any():
            raise FlexCodeError(f"{self.name} is missing in every row. Leave it out.")
        if not expression.is_column:
            _check_if_rows_interact(expression, frame, cells, lenient)
        encoder = LEARNERS[self.call](cells, **self.options) if self.call else _by_type(cells)
        if isinstance(encoder, Category):
            encoder = replace(
                encoder,
                lenient=lenient or self.takes_new_levels,
                has_gaps=lenient and encoder.has_gaps,
            )
        return Factor(self.name, expression, encoder, self.call in _SPECIAL), cells.present


def _options(
    code: str, call: str, node: ast.Call, scope: Mapping[str, object]
) -> tuple[dict[str, object], dict[str, object]]:
    allowed = list(inspect.signature(LEARNERS[call]).parameters)[1:]
    positional, named = (
        node.args[1:],
        {str(keyword.arg): keyword.value for keyword in node.keywords},
    )
    if call in ("C", "factor") and (positional or "contrast" in named):
        warn(f"The contrast in {code} has no effect: every level gets its own indicator.")
        positional = positional[1:]
        named.pop("contrast", None)
    if len(positional) > len(allowed) or not named.keys() <= set(allowed[len(positional) :]):
        raise FlexCodeError(
            f"{code} has an unknown or repeated option. {call}() takes "
            f"{', '.join(allowed) or 'none'}."
        )
    options, captured = {}, {}
    for name, value in (dict(zip(allowed, positional, strict=False)) | named).items():
        options[name], used = constant(value, scope)
        captured.update(used)
    return options, captured


def _columns_matching(node: ast.expr, frame: pd.DataFrame) -> ast.expr:
    """Turn curve's "x_*" into an expression that stacks those columns, in the frame's order."""
    if not (isinstance(node, ast.Constant) and isinstance(node.value, str)):
        return node
    names = [name for name in frame.columns if _matches(name, node.value)]
    if len(names) < 2:
        raise FlexCodeError(
            f"The pattern {node.value!r} in curve() matches {len(names)} column(s). Use * for the "
            "part of the names that varies; a column of arrays needs no quotes."
        )
    listed = ", ".join(f"Q({name!r})" for name in names)
    return ast.parse(f"np.column_stack([{listed}])", mode="eval").body


def _matches(name: str, pattern: str) -> bool:
    """The name inside past() may have any symbols."""
    is_past = pattern.startswith("past(")
    return name.startswith(pattern[:-1]) if is_past else fnmatch.fnmatchcase(name, pattern)


def _by_type(cells: Cells) -> Encoder:
    values = cells.values
    if isinstance(values, np.ndarray) or values.dtype.kind in "fiumM" or cells.are_arrays:
        return NumberEncoder.learn(cells)
    name = _reading.quoted(cells.name)
    category = Category.learn(cells)
    if values.dtype == object and len(category.levels) > max(
        _UNIQUE_SHARE * len(values), _FEW_LEVELS
    ):
        raise FlexCodeError(
            f"Column {cells.name!r} is text with {len(category.levels):,} different values in "
            f"{len(values):,} rows, so it is no category. Leave it out with `- {name}`, or use its "
            f"words with `text({name})`."
        )
    return category


def _check_if_rows_interact(
    expression: Expression, frame: pd.DataFrame, cells: Cells, lenient: bool
) -> None:
    """Something like `x - x.mean()` would be worked out afresh, and differently, on new data."""
    half = min(len(frame) // 2, budget.FEW)
    alone, present = expression.evaluate(frame.iloc[half : 2 * half])
    before = expression.evaluate(frame.iloc[:half])[1]
    if not lenient and not np.array_equal(np.r_[before, present], cells.present[: 2 * half]):
        raise FlexCodeError(
            f"{cells.name} is worked out from other rows, as a lag or a window is. It would change "
            "whenever rows are left out, held out or predicted. For rows in time, pass time= and "
            "write lag(x, 1), or I(x - lag(x, 1)) for a change. Otherwise add it to the data as a "
            "column."
        )
    start = np.count_nonzero(cells.present[:half])
    together = np.asarray(cells.values)[start : np.count_nonzero(cells.present[: 2 * half])]
    if not len(together) or pd.api.types.is_list_like(together.flat[0]):
        return
    if together.dtype.kind == "f" and together.shape == np.shape(alone):
        same = np.allclose(together, alone)
    else:
        same = np.array_equal(together, np.asarray(alone))
    if not same:
        warn(
            f"In {cells.name}, a row's value depends on the other rows, so predictions will too. "
            "Use center(), standardize() or bs(), or add it to the data as a column."
        )
