"""The covariates that matter most, and what each does to the distribution."""

from __future__ import annotations

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._random import stream
from flexcode_stats.common._work import working
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.results.importance._permutation import Permutation
from flexcode_stats.results.importance._table import likeliest_first
from flexcode_stats.results.summary._layout import Table

_SHOWN, _SCREENED = 5, 8
_MOST_UNRANKED = 100  # covariates, past which measuring them all would take too long for a summary
_PREDICTIONS = 3_000  # for all the rises together
_STANDS_OUT = 3  # standard errors of importance, which the best of several seldom has by chance


def top_covariates(fit: Fit) -> tuple[Table, bool]:
    """The table, and whether any covariate in it stands out.

    It is a quick version of importance(): fewer rows, and of many covariates only the likely ones.
    """
    names, observed = list(fit.design.variables), fit.scored(None)[0]
    if len(names) > 2 * _SCREENED:
        ranked = likeliest_first(fit)
        names = ranked[:_SCREENED] if ranked else names if len(names) <= _MOST_UNRANKED else []
    names, table, errors = Permutation(fit, observed, False, _PREDICTIONS).of(names)
    rises = table[:, 0]
    best = [k for k in np.argsort(-rises, kind="stable")[:_SHOWN] if rises[k]]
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
