"""A statistic of a population's curve, with its standard error and its interval.

The error is by the delta method: that of the curve's probabilities, each times the statistic's
influence in its bin.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flexcode_stats.common._errors import quietly
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.response.statistics._statistic import Statistic
from flexcode_stats.results.inference._findings import UNKNOWN, Finding
from flexcode_stats.results.populations._cohorts import Cohorts
from flexcode_stats.results.populations._curves import PopulationCurve

_USUAL_LEVEL = 0.95  # across whose interval the slope of a quantile function is read


class Reading(NamedTuple):
    finding: Finding
    lower: float
    upper: float


def readings(
    cohorts: Cohorts, numbers: Sequence[int], statistic: Statistic, level: float
) -> list[list[Reading]]:
    """For each of some populations, and each of the statistic's columns."""
    statistics = cohorts.fit.statistics
    statistics.check_for_a_population(statistic)
    if statistic.kind == "gini":
        return [[_of_a_gini(cohorts, k, statistic, level)] for k in numbers]
    values = statistics.of(statistic, cohorts.densities(numbers))
    return [
        _of_one(cohorts, k, statistic, own, level) for k, own in zip(numbers, values, strict=True)
    ]


def _of_a_gini(cohorts: Cohorts, k: int, statistic: Statistic, level: float) -> Reading:
    statistics = cohorts.fit.statistics
    finding = _finding(cohorts.curve(k), *statistics.gini(cohorts.bins, cohorts.masses(k)))
    return _within(*statistics.limits(statistic), finding, level)


def _of_one(
    cohorts: Cohorts, k: int, statistic: Statistic, values: Floats, level: float
) -> list[Reading]:
    statistics, curve, bins = cohorts.fit.statistics, cohorts.curve(k), cohorts.bins
    law = cohorts.densities([k]).remembering()
    if statistic.kind in ("median", "quantile"):
        each = zip(statistic.levels, values, strict=True)
        return [_of_a_quantile(cohorts, k, law, q, value, level) for q, value in each]
    unseen = statistics.unseen(statistic, curve.followed)
    findings = [
        _finding(curve, value, influence)._replace(unseen=unseen)
        for value, influence in zip(
            values, statistics.influence(statistic, law, bins).T, strict=True
        )
    ]
    if statistic.kind == "probability":
        return [of_a_probability(one, curve.rows, level) for one in findings]
    return [_within(*statistics.limits(statistic), one, level) for one in findings]


def _finding(curve: PopulationCurve, value: float, influence: Floats) -> Finding:
    return curve.finding(influence)._replace(value=float(value))


def _within(low: float, high: float, finding: Finding, level: float) -> Reading:
    margin = finding.margin(level)
    return Reading(finding, max(finding.value - margin, low), min(finding.value + margin, high))


def of_a_probability(finding: Finding, rows: float, level: float) -> Reading:
    """Wilson's (1927) interval, with the sandwich's error and the effective number of rows.

    It has a width even if no row had the event, and the standard error gets that part too.
    """
    if not finding.is_known:
        return Reading(finding, 0.0, 1.0)
    t, value = finding.multiplier(level), finding.value
    half = t * np.hypot(finding.error, t / (2 * rows))
    lower, upper = (value + t**2 / (2 * rows) + np.array([-half, half])) / (1 + t**2 / rows)
    lower, upper = min(lower, value) - finding.unseen, max(upper, value) + finding.unseen
    widened = finding._replace(error=float(np.hypot(finding.error, 1 / rows)))
    return Reading(widened, max(lower, 0.0), min(upper, 1.0))


def _of_a_quantile(
    cohorts: Cohorts, k: int, law: RowDensities, q: float, value: float, level: float
) -> Reading:
    """The interval of the cdf there, read through the quantile function (Woodruff, 1952).

    The standard error is the cdf's times the slope across that interval. So a quantile that is well
    inside a point mass has none.
    """
    statistics, curve, bins = cohorts.fit.statistics, cohorts.curve(k), cohorts.bins
    limits, masses = statistics.limits(Statistic("median")), cohorts.masses(k)
    order = np.argsort(bins.values, kind="stable")
    own_bin = order[np.searchsorted(np.cumsum(masses[order])[:-1], q)]
    chance = curve.finding(1.0 * (bins.values <= bins.values[own_bin]))
    if np.isnan(value):  # it is past the last follow-up
        return Reading(UNKNOWN._replace(error=np.nan), np.nan, np.nan)
    if not chance.is_known:
        return Reading(UNKNOWN._replace(value=value), *limits)
    unseen = statistics.unseen(Statistic("probability", above=value), curve.followed)
    # Past the last row the residuals show no error, but one more row would move the cdf by this.
    chance = chance._replace(unseen=unseen, error=max(chance.error, 1 / curve.rows))

    def quantiles(levels: Floats) -> Floats:
        with quietly():  # an end that is past the last follow-up is infinite
            found = statistics.of(Statistic("quantile", levels.tolist()), law)[0]
        return np.nan_to_num(found, nan=np.inf)

    def around(level: float) -> tuple[Floats, Floats]:
        wanted = q + chance.margin(level) * np.array([-1, 1])
        return wanted, wanted.clip(q / 50, 1 - (1 - q) / 50)

    wanted, levels = around(level)
    lower, upper = np.where((wanted > 0) & (wanted < 1), quantiles(levels), limits)
    levels = around(_USUAL_LEVEL)[1]
    low, high = quantiles(levels)
    if np.isinf(high):
        return Reading(UNKNOWN._replace(value=value, unseen=np.inf), lower, upper)
    slope = float((high - low) / np.ptp(levels))
    return Reading(chance.times(slope)._replace(value=value), lower, upper)
