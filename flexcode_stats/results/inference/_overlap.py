"""Whether the data can tell a covariate's effect from those of the others."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import subsample
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats
from flexcode_stats.ensemble._regressions import close_forest, suits_trees
from flexcode_stats.ensemble.location._fit import cross_fits
from flexcode_stats.formula._learn import LEAST_ROWS
from flexcode_stats.regression.linear._scaling import Scaled
from flexcode_stats.results.inference._columns import Others
from flexcode_stats.results.inference._least_squares import Nuisance, Span

# It does if a closer look leaves under this share of its variance, and under this share of what
# the regression's own columns leave. What those can see, the interval allows for already.
_LEFT, _OF_THE_REGRESSIONS = 0.05, 0.3
_ROWS_PER_PRODUCT = 3


def room_to_vary(rows: Rows, others: Covariates, columns: Others, own: Floats) -> float:
    """How far `own` varies among rows whose `others` are alike, or 0 if it follows from them.

    `columns` are the regression's. A forest looks for steps, and products for ratios and the like.
    """
    few = subsample(np.arange(len(rows)), budget.FEW, 0, "overlap")
    if (
        not others.width
        or "codes" in others.kinds
        or len(few) < 2 * LEAST_ROWS
        or not np.ptp(own[few])
    ):
        return float(np.ptp(own))
    x, y, unit = others.take(few), (own[few] - own[few].mean()) / own[few].std(), own[few].std()
    usual = Nuisance.of(columns.factors(others), columns(others), np.ones(len(own))).without(own)
    closer = [usual[few] / unit]
    if suits_trees(x):
        sample = replace(rows.take(few), x=x, leave_out=np.arange(len(few)))
        sample = replace(sample, held_together=sample.clusters).renumbered()
        closer.append(y - cross_fits(sample, y, [close_forest])[0].held_out)
    if _ROWS_PER_PRODUCT * (x.width + 1) * (x.width + 2) / 2 <= len(few) and "text" not in x.kinds:
        scaled = np.c_[np.ones(len(few)), Scaled.learn(x).transform(x)]
        first, second = np.triu_indices(scaled.shape[1])
        span = Span.of(scaled[:, first] * scaled[:, second])
        closer.append(span.without(y) / np.sqrt(1 - span.basis.shape[1] / len(few)))
    left = min(np.mean(errors**2) for errors in closer)
    follows = left < min(_LEFT, _OF_THE_REGRESSIONS * np.mean(closer[0] ** 2)) or left < 1e-12
    return 0.0 if follows else float(np.ptp(usual))
