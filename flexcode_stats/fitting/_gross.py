"""Gross values, such as one with a slipped decimal point. They are named, and fitted pulled in.

A value is gross if it lies much further from the median than the column's own tail explains. In a
Pareto tail of index 1 / xi, the log of the ratio of the two largest distances is exponential with
mean xi (Renyi, 1953), and Hill's (1975) estimator gives xi. So a heavy tail is left as it is.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import warn
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.fitting._options import Options
from flexcode_stats.fitting._outside import numeric_blocks
from flexcode_stats.formula._design import Design

_MOST_GROSS = 3  # in a column. More are a regime of their own.
_TAIL_ROWS = (8, 30)  # that follow those, from which the tail's weight is estimated
_LEAST_RATIO = 5.0  # which is 15 standard deviations for a normal column
_CHANCE = 6.0  # times xi. One Pareto sample in 200 has such a gap, if xi is estimated.
_FAR = 2.0  # a ratio from which a covariate vouches for its row's response, or the other way round
# The weight of such a row. At its full weight it would still bend a nearly exact relation.
_TRUST = 1e-3
_LISTED = 5


class Column(NamedTuple):
    """A response, or the first feature of a block of covariates plus an offset."""

    name: str
    block: int | None
    offset: int = 0

    def read(self, rows: Rows) -> Floats:
        table = (
            rows.z.reshape(len(rows), -1)
            if self.block is None
            else rows.x.blocks[self.block].values
        )
        return table[:, self.offset]


class Outlying(NamedTuple):
    """Some rows of a column, which lie well past the next value, `edge`."""

    column: Column
    rows: Indices
    edge: float
    is_gross: bool


def gross_values(rows: Rows, columns: Sequence[Column], on_logs: bool = False) -> list[Outlying]:
    """A row that is far out in both a response and a covariate is taken at its word."""
    found = []
    for column in columns:
        if not np.isfinite(values := column.read(rows)).all():  # some are censored from the left
            continue
        logged = on_logs and column.block is None and values.min() > 0
        chance = _CHANCE + (column.block is not None) * np.log(len(columns))
        scaled = np.log(values) if logged else values
        found += _outlying(column, values, scaled - np.median(scaled), chance)

    def is_vouched_for(one: Outlying) -> bool:
        others = (o for o in found if (o.column.block is None) != (one.column.block is None))
        return any(np.isin(one.rows, other.rows).all() for other in others)

    return [one for one in found if one.is_gross and not is_vouched_for(one)]


def _outlying(column: Column, values: Floats, deviations: Floats, chance: float) -> list[Outlying]:
    """The rows past the widest gap among those furthest from the median, if it is wide at all."""
    count = _MOST_GROSS + int(np.clip(np.sqrt(len(values)), *_TAIL_ROWS))
    if np.count_nonzero(deviations) < count:
        return []
    order = np.argpartition(-np.abs(deviations), count - 1)[:count]
    order = order[np.argsort(-np.abs(deviations[order]))]
    logs = np.log(np.abs(deviations[order]))
    gaps = -np.diff(logs[: _MOST_GROSS + 1])
    k = int(np.argmax(gaps)) + 1
    if (gap := gaps[k - 1]) < np.log(_FAR):
        return []
    is_gross = bool(gap > max(np.log(_LEAST_RATIO), chance * np.mean(logs[k:-1] - logs[-1])))
    far, others = order[:k], np.delete(values, order[:k])
    sides = (far[deviations[far] < 0], others.min()), (far[deviations[far] > 0], others.max())
    return [Outlying(column, rows, float(edge), is_gross) for rows, edge in sides if len(rows)]


def pulled_in(rows: Rows, gross: Sequence[Outlying], is_censored: bool = False) -> Rows:
    """With each gross value at the next most extreme. A time is just censored there."""
    z, blocks = rows.z.reshape(len(rows), -1).copy(), list(rows.x.blocks)
    weights = rows.weights.copy()
    for (_, block, offset), which, edge, *_ in gross:
        weights[which] *= 1 if is_censored and block is None else _TRUST
        if block is not None:
            blocks[block] = replace(blocks[block], values=blocks[block].values.copy())
            blocks[block].values[which, offset] = edge
        elif not is_censored:
            z[which, offset] = edge
        elif z[which[0], 0] > edge:
            which = which[z[which, 2] < edge] if z.shape[1] > 2 else which  # if it had entered
            z[which, :2], z[which, 3:] = (edge, np.inf), 0
    x = Covariates(tuple(blocks), len(rows))
    return replace(rows, x=x, z=z.reshape(rows.z.shape), weights=weights) if gross else rows


def warn_of(gross: Sequence[Outlying], rows: Rows, labels: pd.Index) -> None:
    sentences = [
        f"{one.column.name} is {value:.6g} in row {label!r}, where the next most extreme value "
        f"is {one.edge:.6g}."
        for one in gross
        for value, label in zip(one.column.read(rows)[one.rows], labels[one.rows], strict=True)
    ]
    if sentences:
        more = [f"There are {len(sentences) - _LISTED} more like these."] * (
            len(sentences) > _LISTED
        )
        remedy = (
            "Such a value is fitted as that next one, and with little weight, so that it cannot "
            "distort the other rows. If it is a mistake, mend it. If it is real, model its log."
        )
        warn(" ".join([*sentences[:_LISTED], *more, remedy]))


def gross_in(rows: Rows, design: Design, options: Options) -> list[Outlying]:
    """Levels and angles cannot be gross, and the mean of a rate deals with its own."""
    is_number = not (design.category or design.size or options.period is not None)
    names = design.names * is_number
    columns = [Column(f"The response {name}", None, k) for k, name in enumerate(names)]
    columns += [Column(name, block) for name, block in numeric_blocks(design).items()]
    return gross_values(rows, columns, options.transform == "log")


def as_fitted(rows: Rows, design: Design, options: Options) -> Rows:
    return pulled_in(rows, gross_in(rows, design, options), bool(design.censoring))
