"""slopes(): the table of coefficients."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Floats
from flexcode_stats.common._work import working
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.results.inference._averages import Averages, Covariate
from flexcode_stats.results.inference._contrast import RESULTS, UNKNOWN, result, warn_of_no_overlap
from flexcode_stats.results.inference._errors import held_out, obstacle
from flexcode_stats.results.inference._least_squares import Estimate
from flexcode_stats.results.inference._population import Population
from flexcode_stats.results.reading._effects import check_one_response, labelled
from flexcode_stats.results.reading._statistic import Statistic

_STEP = 1e-3  # the least to each side, in sds: far less than a spline bends, and far above rounding


def with_slopes(fit: Fit) -> list[str]:
    """The covariates that are a number, a date or a category. An angle has no slope."""
    angles = {c for f in fit.design.factors if f.name.startswith("cyclic(") for c in f.variables}
    return [n for n in fit.columns.plain if n in fit.design.variables and n not in angles]


def slopes(
    fit: Fit, statistic: Statistic, by: str | None, level: float, names: Sequence[str]
) -> pd.DataFrame:
    check_one_response(fit, "slopes()")
    if not names:
        raise FlexCodeError(
            "slopes() needs a covariate that is a number, a date or a category. Use anova()."
        )
    if reason := obstacle(fit, statistic):
        raise FlexCodeError(f"{reason} effects() gives the fit's own, and anova() tests them.")
    rows = fit.observed(None)
    held = held_out(fit, rows, statistic)

    def of_covariate(name: str) -> pd.DataFrame:
        covariate = Covariate.of(fit, name, rows, statistic, held)
        groups = Averages.by_group(covariate, Population.of(fit, covariate.rows, name, {}, by))
        found = dict(_results(covariate, list(groups.values()), level))
        keys: dict[str, object] = {"covariate": [name], "contrast": list(found)}
        if by is not None:
            keys[f"{by}_" if by in keys else by] = list(groups)
        if (labels := statistic.labels(fit.response)) is not None:
            keys[f"{labels.name}_" if labels.name in keys else str(labels.name)] = labels
        results = np.reshape(list(found.values()), (-1, len(RESULTS)))
        return labelled(keys, dict(zip(RESULTS, results.T, strict=True)))

    with working(fit.call.n_jobs) as work:
        parts = work.map(of_covariate, names, local=True)
    table = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    if (unknown := np.isinf(table["se"])).any():
        warn_of_no_overlap(table["covariate"][unknown].tolist())
    return table


def _results(
    covariate: Covariate, groups: Sequence[Averages], level: float
) -> Iterator[tuple[str, list[tuple[float, ...]]]]:
    """Under each contrast's name, a result for each group and each of the statistic's columns."""

    def summed(
        own: Averages, factors: list[float], *parts: list[Estimate]
    ) -> list[tuple[float, ...]]:
        each = enumerate(zip(*parts, strict=True))
        return [result(*own.combined(k, factors, estimates), level) for k, estimates in each]

    unknown: list[tuple[float, ...]] = [UNKNOWN] * (len(groups) * covariate.held.values.shape[1])
    if covariate.is_discrete:
        levels = covariate.fit.columns.levels(covariate.name)
        first = levels.iloc[[0]]
        for k in range(1, len(levels)):
            each = (summed(own, [-1, 1], own.at(first), own.at(levels.iloc[[k]])) for own in groups)
            can_tell = covariate.can_tell(levels.iloc[[0, k]])
            found = [row for rows in each for row in rows] if can_tell else unknown
            yield f"{levels.iloc[k]} vs {levels.iloc[0]}", found
        return
    (low, high), sd = _neighbours(covariate.values), float(covariate.values.std()) or 1.0
    each = (summed(own, [1 / sd], own.slope(low[own.which], high[own.which], sd)) for own in groups)
    name = "per day" if covariate.given.dtype.kind in "mM" else "per unit"
    yield name, [row for rows in each for row in rows] if covariate.can_tell() else unknown


def _neighbours(values: Floats) -> tuple[Floats, Floats]:
    """For each row, the nearest other values that occur below and above its own.

    A slope is taken between them. The data says nothing of a tangent at a number of bedrooms.
    """
    distinct, own = np.unique(values, return_inverse=True)
    padded, step = np.pad(distinct, 1, "edge"), _STEP * (values.std() or 1.0)
    return np.minimum(padded[own], values - step), np.maximum(padded[own + 2], values + step)
