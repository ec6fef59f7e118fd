"""The covariates that matter most, and what each does to the distribution."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._random import stream
from flexcode_stats.common._work import working
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.results.importance._table import can_be_screened
from flexcode_stats.results.summary._layout import Table

_SHOWN = 5
_STANDS_OUT = 3  # standard errors of importance, which the best of several seldom has by chance


def top_covariates(fit: Fit, importance: Callable[[], pd.DataFrame]) -> tuple[Table, bool]:
    """The first rows of importance(), and whether any covariate in them stands out."""
    if not fit.design.variables or not can_be_screened(fit):
        return Table((), ()), False
    table, observed = importance(), fit.scored(None)[0]
    names, rises, errors = table.index, table["importance"].to_numpy(), table["se"].to_numpy()
    best = np.flatnonzero(rises)[:_SHOWN]
    clear = [names[k] for k in best if rises[k] > 2 * errors[k] and rises[k] > rises.max() / 500]
    moves = (
        _moves(fit, observed.at_most(budget.GLANCE), clear) if len(fit.response.axes) == 1 else {}
    )
    header = ("Top covariates", "importance", "std err")
    rows = [(names[k], f"{rises[k]:#.3g}", f"{errors[k]:#.2g}") for k in best]
    stands_out = any(rises[k] > _STANDS_OUT * errors[k] for k in best)
    if not moves:
        return Table(header, tuple(rows)), stands_out
    with_moves = tuple((*row, moves.get(row[0], "nothing clear")) for row in rows)
    return Table((*header, "moves"), with_moves), stands_out


def _moves(fit: Fit, rows: Observed, names: list[str]) -> dict[str, str]:
    """For each covariate, the features of the density that change when it is shuffled."""
    order, found = stream(0, "moves").permutation(len(rows.z)), {}
    with working(1):
        before = fit.model.density(rows.x, rows.leave_out)
        for name in names:
            x = fit.design.shuffled(rows.frame, rows.x, [name], order)
            after = fit.model.density(x, rows.leave_out)
            sizes = {
                feature: float(np.sqrt(rows.mean(change**2)))
                for changes in fit.response.prose.changes
                for feature, change in changes(before, after).items()
            }
            least = min(max(sizes.values()), 1)  # a covariate that matters moves something
            found[name] = ", ".join(feature for feature, size in sizes.items() if size >= least)
    return found
