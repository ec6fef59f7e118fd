"""Standing in for censored responses, from a fit that did not see them.

A coefficient is the mean of a basis function. For a censored row, that function's conditional mean
over the row's interval takes its place. A few quantiles of the interval, which share the row's
weight and its group, give that mean for every function at once and suit every regression.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flexcode_stats.common._random import stream
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats
from flexcode_stats.common._work import chunks
from flexcode_stats.distribution._law import Law, as_law
from flexcode_stats.ensemble import _regressions as use
from flexcode_stats.ensemble._additive import suits_additive_model
from flexcode_stats.ensemble._members import SeriesMember, transformation_model
from flexcode_stats.ensemble._plan import FitContext, Member, Plan, stacked
from flexcode_stats.ensemble._space import Shape
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.ensemble.masses._spaces import InIntervals
from flexcode_stats.ensemble.masses._two_part import fit_hurdle
from flexcode_stats.series._choices import Choices
from flexcode_stats.series._model import DensityModel

_QUANTILE_ROWS, _QUANTILES = 8_000, (1, 3)  # a small table can afford more for each row
# With fewer, a forest that fills in censored rows copies single events into them. That flatters the
# held-out loss of those events, and does not help new rows.
_ROWS_FOR_A_FOREST = 1_000
_FOREST = (
    SeriesMember(use.forest, "quantile", Shape.LINE),
    SeriesMember(use.forest, "range", Shape.LEVELS),
)
_NEGLIGIBLE = 0.01  # of a row's weight
_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples fill [0, 1) as evenly as any can


class ImputationMember(Member):
    """The plan's own members, once the censored responses are filled in (Buckley and James, 1979).

    The first fit, which fills them in, is a transformation model, and for many rows a forest too.
    """

    shapes = Shape.INTERVALS

    def fit(self, context: FitContext) -> Candidate:
        rows, space, plan = context.rows, context.space, context.plan
        assert isinstance(space, InIntervals)

        def filled_in(first_fit: DensityModel, plan: Plan) -> Candidate:
            outcomes = _imputed(rows, first_fit, space.atoms)
            model = fit_hurdle(rows, outcomes, space.atoms, space.rest, plan)
            return Candidate.of(model, rows.tuning, is_final=True)

        first_fit: DensityModel = context.once(transformation_model)
        if len(rows) > _ROWS_FOR_A_FOREST or not (rows.x.width and suits_additive_model(rows.x)):
            quick = replace(plan, choices=Choices(), members=_FOREST)
            both = [filled_in(first_fit, quick), Candidate.of(first_fit, rows.tuning)]
            first_fit = stacked(both, rows.tuning, space)
        return filled_in(first_fit, plan)


def _imputed(table: Rows, first_fit: DensityModel, beyond: Floats) -> Rows:
    """`beyond` holds the point that stands for all past the last follow-up, if there is one."""
    assert table.intervals is not None
    limits = table.intervals
    is_exact = limits[:, 0] == limits[:, 1]
    exact, rows = np.flatnonzero(is_exact), np.flatnonzero(~is_exact)
    rows = rows[np.lexsort(limits[rows].T)]
    most = int(np.clip(_QUANTILE_ROWS // len(table), *_QUANTILES))
    # Rows with like intervals get offsets that are far apart, so their errors cancel.
    offsets = (stream(table.seed, "censored").random() + _GOLDEN * np.arange(len(rows))) % 1

    def of_rows(part: slice) -> Floats:
        density = as_law(first_fit.density(table.x.take(rows[part]), rows[part]))
        return _quantiles_within(density, limits[rows[part]], offsets[part], most)

    drawn = np.concatenate(
        table.work.map(of_rows, chunks(len(rows), first_fit.chunk), "censored rows")
    )
    z, shares = drawn[:, 0], drawn[:, 1]
    z[:, -1] = beyond[0] if len(beyond) else np.nan
    row, column = np.nonzero(shares > 0)
    source = np.r_[exact, rows[row]]
    weights = table.weights[source] * np.r_[np.ones(len(exact)), shares[row, column]]
    filled = np.r_[limits[exact, 0], z[row, column]]
    return replace(table.take(source).with_points(filled), weights=weights)


def _quantiles_within(density: Law, limits: Floats, offsets: Floats, most: int) -> Floats:
    """(rows, 2, most + 1): the quantiles and their shares. The last share is that of the atom."""
    start, stop = density.line.cdf(limits).T
    within = density.rest * (stop - start) + 1e-300
    past = density.masses.sum(axis=1) * np.isinf(limits[:, 1])
    share = within / (within + past)
    share = np.where(np.abs(share - 0.5) > 0.5 - _NEGLIGIBLE, share.round(), share)
    count = np.ceil(most * share)[:, None]
    steps = np.minimum((np.arange(most) + offsets[:, None]) / np.maximum(count, 1), 1)
    # The ends are left out, since a quantile there can lie absurdly far off.
    levels = start[:, None] + (stop - start)[:, None] * np.clip(steps, 0.002, 0.998)
    z = np.clip(density.line.ppf(levels), limits[:, :1], limits[:, 1:])
    shares = (np.arange(most) < count) * share[:, None] / np.maximum(count, 1)
    return np.stack([np.pad(z, ((0, 0), (0, 1))), np.c_[shares, 1 - share]], axis=1)
