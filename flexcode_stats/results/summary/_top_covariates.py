"""The covariates that matter most, and what each does to the distribution."""

from __future__ import annotations

import numpy as np
import pandas as pd

from flexcode_stats.distribution._aspects import ASPECTS
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.results.importance._table import can_be_screened, usual_importance
from flexcode_stats.results.summary._layout import Table

_SHOWN = 5
_STANDS_OUT = 3  # standard errors of importance, which the best of several seldom has by chance
_LEAST_SHARE = 0.002  # of the importance: what a covariate moves is not said of less
_WORTH_SAYING = 0.15  # of a covariate's share, of which a fit's noise gives an aspect up to 0.1


def top_covariates(fit: Fit) -> tuple[Table, bool]:
    """The first rows of importance(), and whether any covariate in them stands out."""
    if not fit.design.variables or not can_be_screened(fit):
        return Table((), ()), False
    table = usual_importance(fit)
    top, total = table[table["importance"] != 0][:_SHOWN], table["importance"].clip(lower=0).sum()
    if total == 0:  # there is nothing to share out
        return Table((), ()), False
    header: tuple[str, ...] = ("Top covariates", "share", "std err")
    rows = [
        (str(name), f"{one.share:.1%}", f"{one.se / total:.1%}") for name, one in top.iterrows()
    ]
    stands_out = bool(np.any(top["importance"] > _STANDS_OUT * top["se"]))
    if ASPECTS[0] not in top or fit.statistics.has_two_values:
        return Table(header, tuple(rows)), stands_out
    with_moves = ((*row, _moves(one)) for row, (_, one) in zip(rows, top.iterrows(), strict=True))
    return Table((*header, "moves"), tuple(with_moves)), stands_out


def _moves(covariate: pd.Series) -> str:
    share = covariate["share"]
    if not covariate["importance"] > 2 * covariate["se"] or share < _LEAST_SHARE:
        return "nothing clear"
    return ", ".join(aspect for aspect in ASPECTS if covariate[aspect] > _WORTH_SAYING * share)
