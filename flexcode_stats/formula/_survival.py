"""`Surv()`: a censored response, written as in R's survival package."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, cast, get_args

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, check_choice
from flexcode_stats.common._outcomes import Outcomes
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices, Level
from flexcode_stats.formula._reading import as_numbers
from flexcode_stats.formula.terms._encoders import Cells

CensoringType: TypeAlias = Literal["right", "left", "interval2"]


_MOST_CAUSES = 12  # each is a fit of its own, and a higher code is more likely to be a time
_EXAMPLES = 4  # of the values that a message offers as the event


def parse_surv(call: ast.Call) -> tuple[list[ast.expr], CensoringType]:
    """The columns, of which the entry comes last if there is one, and the type of censoring."""
    named = {str(keyword.arg): keyword.value for keyword in call.keywords}
    given = named.pop("type", ast.Constant("right"))
    kind = given.value if isinstance(given, ast.Constant) else ast.unparse(given)
    check_choice("type", kind, (*get_args(CensoringType), "counting", "mstate"))
    columns = [
        *call.args,
        *(named.pop(name) for name in ("time", "time2", "event") if name in named),
    ]
    counts = {"right": (2, 3), "mstate": (2, 3), "counting": (3,)}.get(str(kind), (2,))
    if len(columns) not in counts or named:
        raise FlexCodeError(
            f"Cannot use {ast.unparse(call)}. Write Surv(time, event), Surv(entry, exit, event), "
            "Surv(level, detected, type='left') or Surv(low, high, type='interval2')."
        )
    kind = kind if kind in get_args(CensoringType) else "right"
    return [*columns[-2:], *columns[:-2]], cast(CensoringType, kind)


@stored("censoring")
@dataclass(frozen=True)
class Censoring:
    kind: CensoringType
    event: int = 1  # the code of an observed event; the code of a censored row is one less
    codes: tuple[Level, ...] = ()  # in place of those: that of a censored row, and of each cause

    @classmethod
    def learn(cls, kind: CensoringType, second: Cells, levels: Sequence[Level]) -> Censoring:
        """As in R: 0 and 1, False and True, 1 and 2, or levels of which the first is censored."""
        if kind == "interval2":
            return cls(kind)
        if len(levels) > 1 or any(isinstance(level, str) for level in levels):
            seen = set(pd.Series(second.values).unique())
            codes = (levels[0], *(level for level in levels[1:] if level in seen))
        else:
            found = np.unique(_numbers(second)[second.present])
            if set(found) <= {0, 1} or set(found) <= {1, 2}:
                return cls(kind, 2 if 2 in found else 1)
            odd = found[~np.isin(found, range(_MOST_CAUSES + 1))]
            if len(odd):
                raise _not_an_event(second, f"{odd[0]:g}")
            codes = (0, *found[found > 0].astype(int).tolist())
        if kind == "left" and len(codes) > 2:
            raise FlexCodeError(
                f"{second.name} has several kinds of event, which type='left' does not take. "
                "Write a comparison that is true where the value was measured."
            )
        return cls(kind, codes=codes)

    @property
    def causes(self) -> tuple[Level, ...]:
        """Nothing, unless there are several."""
        return self.codes[1:] if len(self.codes) > 2 else ()

    def limits(self, first: Cells, second: Cells, entry: Cells | None = None) -> Floats:
        """The columns of `Outcomes`, which are NaN in a row where any is missing."""
        if self.kind == "interval2":
            return _interval(first, second)
        time, cause = _times(first), self._cause_of(second)
        limits = np.c_[time, time]
        side = int(self.kind == "right")
        limits[cause == 0, side] = np.inf if side else -np.inf
        if entry is not None or self.causes:
            entered = np.full(len(time), -np.inf) if entry is None else _entries(entry, first)
            limits = np.c_[limits, entered, cause]
        limits[np.isnan(time) | np.isnan(cause) | np.isnan(limits).any(axis=1)] = np.nan
        return limits

    def _cause_of(self, cells: Cells) -> Floats:
        codes = pd.Index(self.codes or (self.event - 1, self.event))
        values = _numbers(cells)[cells.present] if codes.dtype.kind == "i" else cells.values
        found = codes.get_indexer(pd.Index(np.asarray(values)))
        if (found < 0).any():
            raise FlexCodeError(
                f"{cells.name} holds {np.asarray(values)[found < 0].tolist()[0]!r}, but the fit "
                f"knows only the codes {', '.join(map(repr, codes))}. Code it as it was fitted."
            )
        return cells.filled(1.0 * found[:, None], np.array([np.nan]))[:, 0]


def are_recurrent(outcomes: Outcomes, groups: Indices) -> bool:
    """Whether the groups are subjects, of whom some are at risk again after an event.

    A subject's rows follow one another in time, where those of a family or a site overlap.
    """
    if not outcomes.enter_late:
        return False
    # Sorted by group and then by entry, with the copies of a row as one.
    spells = np.unique(np.c_[groups, outcomes.entry, outcomes.low, outcomes.ended], axis=0)
    group, start, stop, ended = spells.T
    has_next = group[:-1] == group[1:]
    overlaps = has_next & (start[1:] < stop[:-1])
    return bool(np.any(has_next & (ended[:-1] == 1)) and not overlaps.any())


def _times(cells: Cells) -> Floats:
    return cells.filled(cells.numbers(), np.array([np.nan]))[:, 0]


def _entries(entry: Cells, time: Cells) -> Floats:
    entered = _times(entry)
    early = entered >= _times(time)
    if early.any():
        raise FlexCodeError(
            f"{time.name} is not after {entry.name} in {early.sum():,} row(s), starting at row "
            f"{time.index.tolist()[early.argmax()]!r}, so they were never at risk. Mend or remove "
            "them. Surv(entry, exit, event) takes both times on one clock."
        )
    return entered


def _numbers(cells: Cells) -> Floats:
    """A number for every row, perhaps infinite, and NaN where it is missing."""
    values = np.full(len(cells.present), np.nan)
    try:
        values[cells.present] = as_numbers(pd.Series(cells.values))
    except (TypeError, ValueError) as error:
        texts = sorted(set(map(str, cells.values)))[:_EXAMPLES]
        options = " or ".join(f"{cells.name} == {text!r}" for text in texts)
        raise FlexCodeError(
            f"{cells.name} holds text, and Surv() cannot tell which value is the event. Write "
            f"whichever of these means that the event happened: {options}. For competing events, "
            "make it a pandas categorical whose first level means censored."
        ) from error
    return values


def _not_an_event(cells: Cells, value: str) -> FlexCodeError:
    return FlexCodeError(
        f"{cells.name} holds {value}, which Surv() cannot read. An event is coded 0 and 1, or "
        f"False and True, and competing causes 1 to {_MOST_CAUSES}. The time comes first. For an "
        "upper end, add type='interval2'."
    )


def _interval(first: Cells, second: Cells) -> Floats:
    low, high = _numbers(first), _numbers(second)
    reversed_ = low > high
    if reversed_.any():
        raise FlexCodeError(
            f"{first.name} is above {second.name} in {reversed_.sum():,} row(s), starting at row "
            f"{first.index.tolist()[reversed_.argmax()]!r}. Mend them: the lower end comes first."
        )
    limits = np.c_[np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)]
    limits[np.isinf(limits).all(axis=1)] = np.nan
    return limits
