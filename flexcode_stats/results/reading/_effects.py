"""The fit's own effects: a summary of each row's distribution, averaged over the rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from flexcode_stats.common._errors import FlexCodeError, quietly, warn
from flexcode_stats.common._random import stream
from flexcode_stats.common._typing import Floats, Probabilities
from flexcode_stats.common._work import working
from flexcode_stats.distribution._circle import Circle
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._scoring import subgroups_in, weights_in
from flexcode_stats.fitting._strata import By, columns_of
from flexcode_stats.formula._table import TableLike
from flexcode_stats.response.statistics._statistic import Statistic
from flexcode_stats.results.reading._scenarios import (
    At,
    checked_covariate,
    crossed,
    fixed_values,
    read_values,
    values_along,
)

_STEPS, _TRIM = 25, 0.01  # along a number, whose sparse ends are left out
# Predictions for one table, and for each refit of a bootstrap. They take a second or two in all.
_PREDICTIONS, _REFIT_PREDICTIONS = 20_000, 2_000
_CHAIN_COST = 100  # the predictions that one row's marginal takes, if it comes from a chain
_LEAST_ROWS = 8  # of each group, however many values and groups share the predictions


@dataclass(frozen=True, eq=False)
class Question:
    """What effects() and contrast() share."""

    x: str
    statistic: Statistic
    at: At
    by: By
    data: TableLike | None
    level: Probabilities | None  # of the intervals


class Scenarios(NamedTuple):
    x: str
    values: pd.Series
    fixed: dict[str, object]
    is_contrast: bool
    is_ratio: bool = False


def along(fit: Fit, question: Question) -> Scenarios:
    x, fixed = _checked(fit, question, "effects()")
    if x in columns_of(question.by):
        raise FlexCodeError(f"by={x!r} is the covariate that is being set. Group by another.")
    return Scenarios(x, values_along(fit, x, question.at, _STEPS, _TRIM), fixed, is_contrast=False)


def contrasted(fit: Fit, question: Question, a: object, b: object) -> Scenarios:
    x, fixed = _checked(fit, question, "contrast()")
    if x in (question.at or {}):
        raise FlexCodeError(f"contrast() sets {x} to a and to b. Take it out of at=.")
    if pd.api.types.is_list_like(a) or pd.api.types.is_list_like(b):
        raise FlexCodeError(f"a and b must each be one value of {x}. For many, use effects().")
    return Scenarios(x, read_values(fit, x, [a, b]), fixed, is_contrast=True)


def check_one_response(fit: Fit, purpose: str) -> None:
    names = fit.response.names
    if len(names) > 1:
        raise FlexCodeError(
            f"{purpose} describes one response. Name it, as in responses={names[0]!r}."
        )


def _checked(fit: Fit, question: Question, purpose: str) -> tuple[str, dict[str, object]]:
    check_one_response(fit, purpose)
    x = checked_covariate(fit, question.x, purpose)
    return x, fixed_values(fit, question.at, x)


def check_values(fit: Fit, scenarios: Scenarios) -> None:
    """Refuse a value that the formula cannot take, and warn of one that is far from the data."""
    row = fit.seen.frame[list(fit.columns.readings)].iloc[:1].assign(**scenarios.fixed)
    _check_usable(fit, crossed(row, scenarios.x, scenarios.values), scenarios.x)


def check_settings(fit: Fit, settings: pd.DataFrame) -> None:
    """The same, for a table with a column for each covariate that is set."""
    rows = fit.seen.frame[list(fit.columns.readings)].iloc[[0] * len(settings)]
    frame = rows.assign(**{str(name): values.array for name, values in settings.items()})
    _check_usable(fit, frame, " and ".join(settings.columns))


def _check_usable(fit: Fit, frame: pd.DataFrame, what: str) -> None:
    if not fit.covariates(frame)[2].all():
        raise FlexCodeError(f"The formula has no value at that {what}. Choose another.")


def check_positive_parts(averages: Floats) -> None:
    if np.any(averages <= 0):
        raise FlexCodeError(
            f'scale="ratio" needs two positive averages, and one is {np.nanmin(averages):.3g}. '
            "Ask for the difference."
        )


class _Standins(NamedTuple):
    """A few rows that stand for a group."""

    frame: pd.DataFrame
    shares: Floats
    unsampled: float  # what turns the rows' variance into that of their mean; 0 if all are here


def table(
    fit: Fit, question: Question, scenarios: Scenarios, level: float, least_margins: Floats | None
) -> pd.DataFrame:
    frame, weights = population(fit, question.data, scenarios)
    group_labels, groups = subgroups_in(fit, frame, question.by, weights)
    cost = len(scenarios.values) * len(groups) * (_CHAIN_COST if fit.model.is_chained else 1)
    columns = frame[_columns_read(fit, question.statistic, frame)].assign(**scenarios.fixed)
    # If no other column is left to vary, one row stands for all.
    varies = columns.shape[1] > 1 + len(scenarios.fixed)

    def standins(predictions: int) -> list[_Standins]:
        count = max(predictions // cost, _LEAST_ROWS) if varies else 1
        return [_sample(columns.iloc[rows], weights[rows], count) for rows in groups]

    averager = _Averager(fit, question.statistic, scenarios)
    estimates, variances = averager.of(fit.model, standins(_PREDICTIONS))
    keys = [
        None if scenarios.is_contrast else scenarios.values.rename(scenarios.x),
        group_labels,
        fit.statistics.labels(question.statistic),
    ]
    results = {"estimate": estimates}
    if fit.replicates:
        margin = averager.margin(standins(_REFIT_PREDICTIONS), variances, level)
        if least_margins is not None and least_margins.size == margin.size:
            margin = np.maximum(margin, least_margins.reshape(margin.shape))
        if np.any(np.isnan(margin) & ~np.isnan(estimates)):
            warn("Some intervals are NaN, because a refit puts that value past the last follow-up.")
        low, high = averager.limits
        results["lower"] = np.maximum(estimates - margin, low)
        results["upper"] = np.minimum(estimates + margin, high)
    return labelled(keys, results)


def _columns_read(fit: Fit, statistic: Statistic, frame: pd.DataFrame) -> list[str]:
    """The covariates, and for a quantile any other column by which the fit is calibrated."""
    names, strata = list(fit.columns.readings), fit.calibration_by
    if strata is None or statistic.kind not in ("median", "quantile"):
        return names
    by = strata.grouping.by
    return [*names, by] if by in frame and by not in names else names


def labelled(
    keys: Sequence[pd.DataFrame | pd.Series | pd.Index | None], results: dict[str, Floats]
) -> pd.DataFrame:
    """A row for each combination of the keys' rows, of which the last changes fastest."""
    table = pd.DataFrame(index=range(1))
    for key in (pd.DataFrame(key) for key in keys if key is not None):
        taken = {name: f"{name}_" for name in key if name in table or name in results}
        table = table.merge(key.rename(columns=taken), how="cross") if key.shape[1] else table
    return table.assign(**{name: values.ravel() for name, values in results.items()})


def population(
    fit: Fit, data: TableLike | None, scenarios: Scenarios
) -> tuple[pd.DataFrame, Floats]:
    """The rows to average over, and their weights."""
    if data is None:
        # In the order of the response, so that a systematic sample of them is stratified by it.
        seen = fit.averaged_rows
        rows = np.argsort(seen.z.reshape(len(seen), -1)[:, 0], kind="stable")
        return seen.frame.iloc[rows], seen.weights[rows]
    frame = fit.frame_of(data)
    # The data need not have the covariates that are set.
    given = {scenarios.x: scenarios.values.iloc[0], **scenarios.fixed}
    usable = fit.design.covariates(frame.assign(**given))[1]
    if not usable.any():
        raise FlexCodeError("The data has no row with every covariate. Pass complete rows.")
    if not usable.all():
        warn(f"Left out {np.sum(~usable):,} of {len(frame):,} rows with missing values.")
    frame = frame.assign(**{name: value for name, value in given.items() if name not in frame})
    frame = frame.iloc[stream(0, "effects").permutation(np.flatnonzero(usable))]
    return frame, weights_in(fit, frame)


def _sample(frame: pd.DataFrame, weights: Floats, count: int) -> _Standins:
    """All the rows, or a systematic sample in which each one's chance follows its weight."""
    shares = weights / weights.sum()
    if len(frame) <= count:
        return _Standins(frame, shares, 0.0)
    drawn = np.searchsorted(np.cumsum(shares), (np.arange(count) + 0.5) / count)
    rows, times = np.unique(drawn, return_counts=True)
    return _Standins(frame.iloc[rows], times / count, 1 / count - 1 / len(frame))


@dataclass(frozen=True, eq=False)
class _Averager:
    fit: Fit
    statistic: Statistic
    scenarios: Scenarios

    @property
    def _circle(self) -> Circle | None:
        return self.fit.statistics.circle(self.statistic)

    @property
    def limits(self) -> tuple[float, float]:
        """That the truth cannot pass."""
        if self.scenarios.is_ratio:
            return 0.0, np.inf
        low, high = self.fit.statistics.limits(self.statistic)
        return (low - high, high - low) if self.scenarios.is_contrast else (low, high)

    def _minus(self, a: Floats, b: Floats) -> Floats:
        return a - b if self._circle is None else self._circle.difference(a, b)

    def _mean(self, values: Floats, shares: Floats) -> Floats:
        if self._circle is None or self.scenarios.is_contrast:
            return values @ shares
        return self._circle.direction(self._circle.phase(values) @ shares)

    def of(self, model: Stack, groups: list[_Standins]) -> tuple[Floats, Floats]:
        """The averages (values, groups, columns), and their sampling variances."""
        x, values = self.scenarios.x, self.scenarios.values
        frame = crossed(pd.concat([group.frame for group in groups]), x, values)
        fit, (_, covariates, usable) = self.fit, self.fit.covariates(frame)
        rows = fit.rows_at(covariates, usable, model)
        if self.statistic.of_population:
            found = self._of_population(rows, groups)
        else:
            found = fit.statistics.of(self.statistic, fit.recalibrating(rows, frame))
        found = found.reshape(len(values), -1, found.shape[1]).swapaxes(1, 2)
        if self.scenarios.is_contrast and not self.scenarios.is_ratio:
            found = self._minus(found[1:], found[:1])
        parts = np.split(found, np.cumsum([len(group.frame) for group in groups])[:-1], axis=2)
        means, variances = [], []
        for part, group in zip(parts, groups, strict=True):
            if self.scenarios.is_ratio:  # each row's part in it, to first order
                averages = part @ group.shares
                check_positive_parts(averages)
                first, second = averages[..., None]
                part = second / first * (1 + part[1:] / second - part[:1] / first)
            means.append(self._mean(part, group.shares))
            spread = self._minus(part, means[-1][..., None]) ** 2 @ group.shares
            variances.append(spread * group.unsampled)
        return np.stack(means, axis=1), np.stack(variances, axis=1)

    def _of_population(self, rows: RowDensities, groups: list[_Standins]) -> Floats:
        """For each row at each value, the statistic of its whole group's pooled distribution."""
        statistics, start, found = self.fit.statistics, 0, []
        for group in groups * len(self.scenarios.values):
            own = rows.between(start, start := start + len(group.frame)).remembering()
            bins = statistics.bins([own])
            masses = group.shares @ own.map(bins.chances)
            if self.statistic.kind == "gini":
                values = np.array([statistics.gini(bins, masses)[0]])
            else:
                values = statistics.of(self.statistic, self.fit.densities_in(bins, masses[None]))
            found.append(np.tile(values, (len(own), 1)))
        return np.vstack(found)

    def margin(self, groups: list[_Standins], variances: Floats, level: float) -> Floats:
        """Half the interval's width, from how far the refits lie from the fit itself.

        A refit on half of the rows is smoothed more, so this also holds some of the fit's own bias.
        """
        models = (self.fit.model, *self.fit.replicates)
        # The fit itself has just said whatever there is to say of these rows.
        with quietly(), working(self.fit.call.n_jobs) as work:
            own, *refits = work.map(lambda model: self.of(model, groups)[0], models, local=True)
        squares = np.mean(self._minus(np.array(refits), own) ** 2, axis=0)
        return special.stdtrit(len(refits), (1 + level) / 2) * np.sqrt(squares + variances)
