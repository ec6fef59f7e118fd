"""Questions that the data cannot answer at all, and those that have an exact answer."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import subsample
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.ensemble._regressions import close_forest, suits_trees
from flexcode_stats.ensemble.location._fit import cross_fits
from flexcode_stats.fitting._strata import rows_by_stratum
from flexcode_stats.formula._learn import LEAST_ROWS
from flexcode_stats.regression.linear._scaling import Scaled
from flexcode_stats.results.inference._controls import Controls
from flexcode_stats.results.inference._least_squares import Regressors, Span, Terms
from flexcode_stats.results.inference._score import Effect

_BEYOND = 0.1  # of a number's range: the data says nothing of a value that is further outside
# A covariate follows from the others if a closer look leaves under this share of its variance, and
# under this share of what the controls leave. What those can see, the interval allows for already.
_LEFT, _OF_THE_CONTROLS = 0.05, 0.3
_ROWS_PER_PRODUCT = 3
_ALL_BUT_A_FEW = 0.98  # of the rows


def can_tell(effect: Effect, values: pd.Series | None = None) -> bool:
    """Whether rows that are otherwise alike occur at these values, or with None at any two."""
    own = effect.treatment.values
    wanted = own[:1] if values is None else effect.treatment.coded(values)
    if not effect.treatment.is_discrete:
        reach = _BEYOND * np.ptp(own)
        is_inside = np.all((wanted >= own.min() - reach) & (wanted <= own.max() + reach))
        room = _room_among(effect, np.arange(len(own)), own)
        return bool(is_inside and room > 0 and room * (1 + 2 * _BEYOND) >= np.ptp(wanted))
    if wanted.min() < 0 or not np.ptp(wanted):
        return bool(wanted.min() >= 0)
    among = np.flatnonzero(np.isin(own, wanted))
    return _room_among(effect, among, 1.0 * (own[among] == wanted[0])) > 0


def _room_among(effect: Effect, among: Indices, own: Floats) -> float:
    """With fixed effects the design is the user's word, and the regression says what it can."""
    if not effect.uses_fit:
        return float(np.ptp(own))
    rows, x = effect.rows.bare().take(among), effect.others.take(among)
    is_whole = len(among) == len(effect.rows)
    controls = effect.controls if is_whole else Controls.learn(x, own[:, None], rows.clusters)
    return _room_to_vary(rows, x, controls, own)


def _room_to_vary(rows: Rows, others: Covariates, controls: Controls, own: Floats) -> float:
    """How far `own` varies among rows whose `others` are alike, or 0 if it follows from them.

    The weights cannot see that a covariate is a step, a product or a ratio of the others. So a
    forest looks for steps, and a quadratic for the rest.
    """
    few = subsample(np.arange(len(rows)), budget.FEW, 0, "overlap")
    is_too_few = len(few) < 2 * LEAST_ROWS or not np.ptp(own[few])
    if is_too_few or not others.width or "codes" in others.kinds:
        return float(np.ptp(own))
    x, y, unit = others.take(few), (own[few] - own[few].mean()) / own[few].std(), own[few].std()
    usual = Regressors.of(Terms.of(*controls.columns(others)), np.ones(len(own))).residuals(own)
    closer = [usual[few] / unit]
    if suits_trees(x):
        sample = replace(rows.take(few), x=x, leave_out=np.arange(len(few)), copy_of=None)
        sample = replace(sample, held_together=sample.clusters).renumbered()
        closer.append(y - cross_fits(sample, y, [close_forest])[0].held_out)
    if _ROWS_PER_PRODUCT * (x.width + 1) * (x.width + 2) / 2 <= len(few) and "text" not in x.kinds:
        scaled = np.c_[np.ones(len(few)), Scaled.learn(x).transform(x)]
        first, second = np.triu_indices(scaled.shape[1])
        span = Span.of(scaled[:, first] * scaled[:, second])
        closer.append(span.without(y) / np.sqrt(1 - span.basis.shape[1] / len(few)))
    left = min(np.mean(errors**2) for errors in closer)
    follows = left < min(_LEFT, _OF_THE_CONTROLS * np.mean(closer[0] ** 2)) or left < 1e-12
    return 0.0 if follows else float(np.ptp(usual))


def inside_a_point_mass(effect: Effect) -> list[bool]:
    """For each column, whether it is a quantile that no value of the covariate can move.

    The fit must put it at one point for nearly every row, and so must the raw responses in each of
    the covariate's levels or quarters.
    """
    (statistic,), (rows, _, predicted, _) = effect.outcome.statistics, effect.shown
    if statistic.kind not in ("median", "quantile") or not effect.fit.response.axes:
        return [False] * predicted.shape[1]

    def is_inside(q: float, values: Floats) -> bool:
        usual = np.median(values)
        if np.mean(values == usual) < _ALL_BUT_A_FEW:
            return False
        parts = map(rows.take, rows_by_stratum(rows.frame, effect.treatment.name).values())
        return all(p.mean(1.0 * (p.z < usual)) < q <= p.mean(1.0 * (p.z <= usual)) for p in parts)

    return list(map(is_inside, statistic.levels, predicted.T))
