"""The joint distribution of two responses over a population.

The rows' maps are pooled on one grid. That is then raked (Deming and Stephan, 1940), so that each
of its margins is that response's own corrected curve.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.distribution.joint._local import strictly_increasing
from flexcode_stats.distribution.joint._surface import Surface
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.results.populations._cohorts import Cohorts

_KNOTS = 128  # along each axis
_OUTERMOST = 1e-4  # the probability past each end of an axis
_RAKINGS = 30  # each brings the margins several times nearer


def pooled_maps(fit: Fit, cohorts: Sequence[Cohorts]) -> RowDensities:
    """From each response's populations."""
    laws = [own.bins.law(own.all_masses) for own in cohorts]
    first, second = map(_knots, laws, fit.response.axes)
    edges = [(knots[1:] + knots[:-1]) / 2 for knots in (first, second)]
    across, up = (law.cell_masses([own]).clip(0) for law, own in zip(laws, edges, strict=True))
    tables = []
    for k in range(len(across)):
        rows = cohorts[0].some_rows(k, budget.MEDIUM)
        densities = fit.rows_at(rows.x)
        sums = densities.each(lambda law, own: own @ law.cell_masses(edges), rows.weights)
        pooled = np.sum([one for _, one in sums], axis=0).clip(0) / rows.weights.sum()
        tables.append(_raked(pooled.reshape(_KNOTS, _KNOTS), across[k], up[k]).ravel())
    circles = (fit.response.axes[0].circle, fit.response.axes[1].circle)
    maps = Surface((first[None], second[None]), np.array(tables), circles)
    heights = maps.values / maps.quadrature

    def build(rows: Any) -> Surface:
        return replace(maps, values=heights[rows])

    return RowDensities(build, np.ones(len(heights), bool), _KNOTS, readers=fit.readers)


def _knots(laws: Any, axis: Axis) -> Floats:
    """Halfway between even steps and the quantiles of all the populations together."""
    lines = Line(laws.line.knots, laws.line.values.mean(axis=0, keepdims=True))
    quantiles = lines.ppf(np.linspace(_OUTERMOST, 1 - _OUTERMOST, _KNOTS)[None])[0]
    ends = np.r_[quantiles[[0, -1]], laws.atoms]
    low, high = (axis.low, axis.high) if axis.circle else (ends.min(), ends.max())
    fine = np.linspace(low, high, 16 * _KNOTS)
    places = (lines.cdf(fine[None])[0] + np.linspace(0, 1, len(fine))) / 2
    knots = np.interp(np.linspace(places[0], places[-1], _KNOTS), places, fine)
    return strictly_increasing(knots[None])[0]


def _raked(table: Floats, across: Floats, up: Floats) -> Floats:
    table = table + 1e-9 * np.outer(across, up)  # so that no row or column is empty
    for _ in range(_RAKINGS):
        table *= (across / (table.sum(axis=1) + 1e-300))[:, None]
        table *= up / (table.sum(axis=0) + 1e-300)
    return table / table.sum()
