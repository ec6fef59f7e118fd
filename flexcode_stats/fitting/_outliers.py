"""The one rule for outliers, such as a value with a slipped decimal point.

A value is an outlier if it lies much further from its column's median than anything explains:

- the column's own tail. In a Pareto tail of index 1 / xi, the log of the ratio of the two largest
  distances is exponential with mean xi (Renyi, 1953), and Hill's (1975) estimator gives xi;
- the other columns, by a ridge regression that has not seen the value's row.

An outlier is named in a warning and held back: it is winsorised, and its row has little weight.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import sparse

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Block, Covariates, Matrix, side_by_side
from flexcode_stats.common._errors import warn
from flexcode_stats.common._random import subsample
from flexcode_stats.common._reach import DISTANT, MOST_OUTLIERS
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._scales import SafeScale, standardised, unscaled
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.fitting._outside import numeric_blocks
from flexcode_stats.formula._design import Design
from flexcode_stats.formula.terms._encoders import NumberEncoder
from flexcode_stats.response._base import LeftSide
from flexcode_stats.series._choices import Choices

_TAIL_ROWS = (8, 30)  # that follow the outliers, from which the tail's weight is estimated
_CHANCE = 6.0  # times xi. One Pareto sample in 200 has such a gap, if xi is estimated.
# The weight of such a row. At its full weight it would still bend a nearly exact relation.
_OUTLIER_WEIGHT = 1e-3
_LISTED = 5  # sentences, so that a wide table's warning can still be read


class Column(NamedTuple):
    """A response, or one feature of a block of covariates."""

    name: str
    block: int | None  # None for a response
    offset: int = 0
    kin: tuple[int, ...] = ()  # other blocks that are worked out from it, and so prove nothing
    scale: SafeScale | None = None

    def read(self, rows: Rows) -> Floats:
        if self.block is None:
            return rows.z.reshape(len(rows), -1)[:, self.offset]
        return rows.x.blocks[self.block].values[:, self.offset]


class Outliers(NamedTuple):
    """Some rows of a column, which lie well past the next most extreme value, `edge`."""

    column: Column
    rows: Indices
    edge: float


def covariate_columns(design: Design) -> list[Column]:
    """The terms that are one number."""
    columns = []
    for name, block in numeric_blocks(design).items():
        (factor,) = design.terms[block]
        kin = {k for variable in factor.variables for k in design.variables[variable]} - {block}
        columns.append(
            Column(name, block, 0, tuple(kin), cast(NumberEncoder, factor.encoder).scale)
        )
    return columns


def find_outliers(
    rows: Rows, left: LeftSide, covariates: Sequence[Column], choices: Choices
) -> list[Outliers]:
    if choices.keeps_outliers:
        return []
    responses = [Column(f"The response {name}", None, k) for k, name in enumerate(left.numbers)]
    columns, found = [*responses, *covariates], []
    for column in columns:
        values = column.read(rows)
        if not np.isfinite(values).all():  # some are censored from the left
            continue
        is_response = column.block is None
        on_logs = is_response and choices.transform == "log" and values.min() > 0
        scaled = np.log(values) if on_logs else values
        deviations = scaled - np.median(scaled)
        # A wide table has many more chances of a gap among its covariates.
        far = _past_the_tail(deviations, _CHANCE + (0 if is_response else np.log(len(columns))))
        if len(far):
            others = _other_columns(rows, column, len(left.names))
            suspects = far[~_are_explained(deviations, far, others)]
            found += _by_side(column, values, suspects)
    return found


def _past_the_tail(deviations: Floats, chance: float) -> Indices:
    """The rows past the widest gap among the furthest few, if the tail cannot explain that gap."""
    count = MOST_OUTLIERS + int(np.clip(np.sqrt(len(deviations)), *_TAIL_ROWS))
    if np.count_nonzero(deviations) < count:
        return np.empty(0, int)
    order = np.argpartition(-np.abs(deviations), count - 1)[:count]
    order = order[np.argsort(-np.abs(deviations[order]))]
    logs = np.log(np.abs(deviations[order]))
    gaps = -np.diff(logs[: MOST_OUTLIERS + 1])
    k = int(np.argmax(gaps)) + 1
    xi = np.mean(logs[k:-1] - logs[-1])
    return order[:k] if gaps[k - 1] > max(np.log(DISTANT), chance * xi) else order[:0]


def _other_columns(rows: Rows, column: Column, responses: int) -> Covariates:
    z = np.nan_to_num(rows.z.reshape(len(rows), -1)[:, :responses], posinf=0, neginf=0)
    blocks: dict[int | None, Block] = dict(enumerate(rows.x.blocks))
    blocks[None] = Block("numeric", z)
    own = blocks[column.block]
    blocks[column.block] = replace(own, values=np.delete(own.values, column.offset, axis=1))
    return Covariates(tuple(b for k, b in blocks.items() if k not in column.kin), len(rows))


def _are_explained(deviations: Floats, far: Indices, others: Covariates) -> Mask:
    """Whether each far value is no longer distant beside what the other columns predict for it."""
    from sklearn.linear_model import Ridge

    usual = subsample(np.delete(np.arange(len(deviations)), far), budget.SMALL, 0, "outliers")
    rows, is_explained = np.r_[far, usual], np.zeros(len(far), bool)
    blocks = others.take(rows).blocks
    design = side_by_side([part for b in blocks for part in _features(b, len(far))], len(rows))
    for k in range(len(far) if design.shape[1] else 0):
        seen = np.delete(np.arange(len(rows)), k)
        shares = deviations[rows] / deviations[far[k]]
        predicted = Ridge().fit(design[seen], shares[seen]).predict(design[[k]])[0]
        is_explained[k] = predicted > 1 / DISTANT
    return is_explained


def _features(block: Block, n_far: int) -> Iterator[Matrix]:
    """On the scale of the usual rows, which follow the far ones. A rare level keeps its size."""
    if block.kind == "codes":
        codes = pd.factorize(block.values[:, 0])[0]
        yield sparse.csr_matrix((np.ones(len(codes)), (np.arange(len(codes)), codes)))
    elif block.kind in ("category", "text"):
        yield block.values
    else:
        usual = block.values[n_far:]
        flags = (np.ptp(usual, axis=0) == 0) & (block.values != usual[0])  # a rare level too
        yield standardised(block.values, like=usual) + flags
    if block.kind == "size":  # a count follows its exposure, of which an offset is the log
        exposures = np.exp(block.values - block.values.max())
        yield standardised(exposures, like=exposures[n_far:])


def _by_side(column: Column, values: Floats, suspects: Indices) -> list[Outliers]:
    """A suspect that lies inside a value which was explained is believed too."""
    believed = np.delete(values, suspects)
    low, high = float(believed.min()), float(believed.max())
    sides = (suspects[values[suspects] < low], low), (suspects[values[suspects] > high], high)
    return [Outliers(column, rows, edge) for rows, edge in sides if len(rows)]


def held_back(rows: Rows, outliers: Sequence[Outliers], left: LeftSide) -> Rows:
    if not outliers:
        return rows
    z, weights, blocks = rows.z.copy(), rows.weights.copy(), list(rows.x.blocks)
    for column, which, edge in outliers:
        if column.block is None:
            is_doubtful = left.winsorise(z, which, column.offset, edge)
        else:
            values, is_doubtful = blocks[column.block].values.copy(), True
            values[which, column.offset] = edge
            blocks[column.block] = replace(blocks[column.block], values=values)
        if is_doubtful:
            weights[which] *= _OUTLIER_WEIGHT
    return replace(rows, x=Covariates(tuple(blocks), len(rows)), z=z, weights=weights)


def warn_of(outliers: Sequence[Outliers], rows: Rows, labels: pd.Index) -> None:
    sentences = [
        f"{one.column.name} is {unscaled(value, one.column.scale):.6g} in row {label!r}, where "
        f"the next most extreme value is {unscaled(one.edge, one.column.scale):.6g}."
        for one in outliers
        for value, label in zip(one.column.read(rows)[one.rows], labels[one.rows], strict=True)
    ]
    if not sentences:
        return
    if len(sentences) > _LISTED:
        sentences[_LISTED:] = [f"There are {len(sentences) - _LISTED} more like these."]
    warn(
        f"{' '.join(sentences)} The other columns do not explain that, so such a value is held "
        "back from the fit and its effects. Scores, residuals and lag() still use it. If "
        'it is a mistake, mend it. If it is real, pass outliers="keep".'
    )
