"""`Surv()`: a censored response, written as in R's survival package."""

from __future__ import annotations

import ast
from dataclasses import dataclass
from typing import Literal, TypeAlias, cast, get_args

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, check_choice
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.formula._reading import as_numbers
from flexcode_stats.formula.terms._encoders import Cells

CensoringType: TypeAlias = Literal["right", "left", "interval2"]


def parse_surv(call: ast.Call) -> tuple[list[ast.expr], CensoringType]:
    """The two columns, and the type of censoring."""
    named = {str(keyword.arg): keyword.value for keyword in call.keywords}
    given = named.pop("type", ast.Constant("right"))
    kind = given.value if isinstance(given, ast.Constant) else ast.unparse(given)
    check_choice("type", kind, get_args(CensoringType))
    columns = [
        *call.args,
        *(named.pop(name) for name in ("time", "time2", "event") if name in named),
    ]
    if len(columns) != 2 or named:
        raise FlexCodeError(
            f"Cannot use {ast.unparse(call)}. Write Surv(time, event), or Surv(low, high, "
            "type='interval2'). Start and stop times are not supported."
        )
    return columns, cast(CensoringType, kind)


@stored("censoring")
@dataclass(frozen=True)
class Censoring:
    kind: CensoringType
    event: int = 1  # the code of an observed event; the code of a censored row is one less

    @classmethod
    def learn(cls, kind: CensoringType, second: Cells) -> Censoring:
        """As in R, events may be coded 0 and 1, False and True, or 1 and 2."""
        if kind == "interval2":
            return cls(kind)
        codes = _numbers(second)
        return cls(kind, 2 if np.any(codes == 2) and not np.any(codes == 0) else 1)

    def limits(self, first: Cells, second: Cells) -> Floats:
        """Each row's (low, high): equal if exact, infinite where open, and NaN if missing."""
        if self.kind == "interval2":
            return _interval(first, second)
        time = first.filled(first.numbers(), np.array([np.nan]))[:, 0]
        codes = _numbers(second)
        if (odd := ~np.isin(codes, (self.event - 1, self.event)) & second.present).any():
            raise _not_an_event(second, f"{codes[odd][0]:g}")
        limits = np.c_[time, time]
        side = int(self.kind == "right")
        limits[codes != self.event, side] = np.inf if side else -np.inf
        limits[np.isnan(time) | np.isnan(codes)] = np.nan
        return limits


def _numbers(cells: Cells) -> Floats:
    """A number for every row, perhaps infinite, and NaN where it is missing."""
    values = np.full(len(cells.present), np.nan)
    try:
        values[cells.present] = as_numbers(pd.Series(cells.values))
    except (TypeError, ValueError) as error:
        raise _not_an_event(cells, repr(np.asarray(cells.values).flat[0])) from error
    return values


def _not_an_event(cells: Cells, value: str) -> FlexCodeError:
    return FlexCodeError(
        f"{cells.name} holds {value}, which Surv() cannot read. An event is coded 0 and 1, or "
        f"False and True: write a comparison, as in Surv(time, {cells.name} == {value}). "
        "The time comes first. For an upper end, add type='interval2'."
    )


def _interval(first: Cells, second: Cells) -> Floats:
    low, high = _numbers(first), _numbers(second)
    if (reversed_ := low > high).any():
        raise FlexCodeError(
            f"{first.name} is above {second.name} in {reversed_.sum():,} row(s), starting at row "
            f"{first.index.tolist()[reversed_.argmax()]!r}. Mend them: the lower end comes first."
        )
    limits = np.c_[np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)]
    limits[np.isinf(limits).all(axis=1)] = np.nan
    return limits
