"""explain(): a row's prediction as a baseline plus one Shapley value for each covariate.

A coalition of covariates is worth the mean prediction when they have the row's own values, and all
the others have those of a training row (Lundberg and Lee, 2017; Janzing and others, 2020).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import FlexCodeError, quietly, warn
from flexcode_stats.common._random import stream
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.common._work import chunks
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.formula._table import TableLike
from flexcode_stats.response.statistics._statistic import Statistic
from flexcode_stats.results.reading._effects import check_one_response
from flexcode_stats.results.reading._shapley import Coalitions

# For each row that is explained. They put a value within a few percent of the predictions' spread.
_PREDICTIONS = 2_560
_BACKGROUND_ROWS = (16, 256)  # the fewest, however many the covariates are, and the most
_CELLS_AT_ONCE = 500_000  # rows times columns of the made-up rows, which bounds their memory
_RIDGE = 0.01  # on standardised columns, so that many of them cannot give a few rows all the weight


def explain(fit: Fit, rows: TableLike, statistic: Statistic, seed: int) -> pd.DataFrame:
    check_one_response(fit, "explain()")
    if rows is None:
        raise FlexCodeError("explain() needs the rows to explain. Pass one, or a table of them.")
    frame = fit.frame_of(rows, "rows")
    index, x, usable = fit.covariates(frame)
    if x.laws is not None:
        raise FlexCodeError(
            "Some of these rows follow a response that is absent, so their past has no one value "
            "to explain. Pass rows whose earlier responses are known."
        )
    frame = frame.iloc[np.flatnonzero(usable)]
    predicted = fit.statistics.of(statistic, fit.recalibrating(fit.rows_at(x), frame))
    labels = fit.statistics.labels(statistic)
    explainer = _Explainer(fit, statistic, frame, predicted, seed)
    values = np.full((len(index), predicted.shape[1], 1 + len(fit.design.variables)), np.nan)
    with quietly():  # whatever is amiss with the rows themselves has just been said
        values[usable] = explainer.values()
    if np.any(np.isnan(values[usable]).any(axis=2) & ~np.isnan(predicted)):
        warn(
            "Some values are NaN, because for other rows that statistic lies past the last "
            'follow-up. Ask for kind="probability", or kind="mean" with upto=.'
        )
    if labels is not None and (statistic.q is None or np.ndim(statistic.q)):
        keys = [index.get_level_values(k).repeat(len(labels)) for k in range(index.nlevels)]
        index = pd.MultiIndex.from_arrays([*keys, labels[np.tile(range(len(labels)), len(index))]])
    names = [name + ("_" if name == "baseline" else "") for name in fit.design.variables]
    return pd.DataFrame(values.reshape(len(index), 1 + len(names)), index, ["baseline", *names])


def background(fit: Fit, count: int) -> tuple[Observed, Floats]:
    """So many training rows that stand for all, and their shares.

    They are spread evenly over the responses. Their shares then make the mean of each column that
    of the whole table, as a survey's are calibrated (Deville and Sarndal, 1992).
    """
    rows = fit.averaged_rows
    if len(rows) <= count:
        return rows, rows.weights / rows.weights.sum()
    rows = rows.at_most(budget.AMPLE)
    order = np.argsort(rows.z.reshape(len(rows), -1)[:, 0], kind="stable")
    running = np.cumsum(rows.weights[order]) / rows.weights.sum()
    chosen = order[np.searchsorted(running, (np.arange(count) + 0.5) / count)]
    dense = [block.values for block in rows.x.blocks if block.kind not in ("text", "size")]
    columns = np.hstack([np.empty((len(rows), 0)), *dense])
    columns = (columns - rows.mean(columns))[chosen] / (columns.std(axis=0) + 1e-300)
    excess = columns.mean(axis=0)
    centred = columns - excess
    gram = centred @ centred.T + _RIDGE * max(count, columns.shape[1] ** 2) * np.eye(count)
    shares = np.maximum(1 / count - np.linalg.solve(gram, centred @ excess), 0)
    return rows.take(chosen), shares / shares.sum()


@dataclass(frozen=True, eq=False)
class _Explainer:
    fit: Fit
    statistic: Statistic
    frame: pd.DataFrame
    predicted: Floats  # (rows, the statistic's columns)
    seed: int

    @cached_property
    def _background(self) -> tuple[Observed, Floats]:
        each = Coalitions.count(len(self.fit.design.variables))
        return background(self.fit, int(np.clip(_PREDICTIONS // each, *_BACKGROUND_ROWS)))

    @cached_property
    def _pool(self) -> tuple[pd.DataFrame, Covariates]:
        """The rows to explain, and then those of the background."""
        columns, frames = self.fit.columns, (self.frame, self._background[0].frame)
        parts = [{n: columns.read(f, n).array for n in columns.readings} for f in frames]
        tables = (pd.DataFrame(part, range(len(f))) for part, f in zip(parts, frames, strict=True))
        frame = pd.concat(tables, ignore_index=True)
        return frame, self.fit.design.covariates(frame)[0]

    def values(self) -> Floats:
        """(rows, columns, the baseline and each covariate)."""
        players, shares = len(self.fit.design.variables), self._background[1]
        if not (players and len(self.frame)):
            return self.predicted[..., None].repeat(1 + players, axis=2)
        members, worth = Coalitions.of(len(shares), players, stream(self.seed, "explain"))
        weights, found = worth * shares[:, None, None], []
        cells = members[..., 0].size * self._pool[1].width
        for part in chunks(len(self.frame), _CELLS_AT_ONCE // cells):
            own = np.arange(len(self.frame))[part]
            gains = self._gains(own, members[:, :-1])
            baseline = self.predicted[own] + np.einsum("rbk,b->rk", gains[:, :, 0], shares)
            values = np.tensordot(gains, weights[:, :-1], ([1, 2], [0, 1]))
            found.append(np.dstack([baseline, values]))
        return np.concatenate(found)

    def _gains(self, own: Indices, members: Mask) -> Floats:
        """Each coalition's prediction less the row's: (rows, background, coalitions, columns)."""
        fit, shape = self.fit, (len(own), *members.shape[:2])
        rows = np.broadcast_to(own[:, None, None], shape).ravel()
        others = np.broadcast_to(len(self.frame) + np.arange(shape[1])[:, None], shape).ravel()
        is_own = np.tile(members.reshape(-1, members.shape[2]), (len(own), 1))
        found = []
        for part in chunks(len(rows), max(_CELLS_AT_ONCE // self._pool[1].width, fit.model.chunk)):
            sources = np.where(is_own[part].T, rows[part], others[part])
            by_name = dict(zip(fit.design.variables, sources, strict=True))
            x = fit.design.recombined(*self._pool, rows[part], by_name)
            densities = fit.recalibrating(fit.rows_at(x), self._strata(rows[part], by_name))
            found.append(fit.statistics.of(self.statistic, densities))
        values, circle = np.concatenate(found), fit.statistics.circle(self.statistic)
        minus = np.subtract if circle is None else circle.difference
        return minus(values, self.predicted[rows]).reshape(*shape, -1)

    def _strata(self, own: Indices, sources: dict[str, Indices]) -> pd.DataFrame:
        """For the made-up rows, the column by which the fit is calibrated, if there is one.

        A covariate comes from its source, and any other column from the row that is explained.
        """
        if self.fit.calibration_by is None:
            return pd.DataFrame(index=range(len(own)))
        by, pool = self.fit.calibration_by.grouping.by, self._pool[0]
        if by in sources and by in pool:
            return pool[[by]].iloc[sources[by]]
        return self.frame.filter(items=[by]).iloc[own]
