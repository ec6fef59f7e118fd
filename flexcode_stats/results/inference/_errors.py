"""Each held-out row's error in a statistic: what averages to zero wherever the fit has it right.

That is the statistic's influence function (Hampel, 1974) under the row's own law:

| statistic | error |
|---|---|
| mean m | z - m |
| probability P | 1[event] - P |
| sd s | ((z - m)^2 - s^2) / 2s |
| quantile Q | (F(Q) - 1[z <= Q]) / f(Q) |
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from flexcode_stats.common._outcomes import Outcomes
from flexcode_stats.common._sizes import Sizes
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._public import Distribution
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.results.inference._followed import followed_errors, horizon
from flexcode_stats.results.reading._statistic import Statistic

_LEAST_SD = 0.2  # of the average, where it divides: a row that is nearly certain must not decide
_LEAST_RESULTANT = 0.1  # the same for an angle, whose mean direction may hardly exist
_REACH = 0.08  # on each side of a quantile's level, over which the density is read


class HeldOut(NamedTuple):
    """Each array has a row for each held-out row, and a column for each of the statistic's."""

    values: Floats  # as the fit has them
    errors: Floats
    least_sds: Floats  # of the errors: a count of events varies even if none was seen


def obstacle(fit: Fit, statistic: Statistic) -> str | None:
    """Why the errors cannot be had, if they cannot."""
    if not fit.design.censoring:
        return None
    if not Outcomes.of(fit.seen.z).are_followed:
        return "Under left or interval censoring, the data cannot correct an effect."
    if statistic.kind not in ("mean", "probability"):
        return (
            f'The data cannot correct a censored {statistic.kind}. Ask for kind="probability" '
            'with above=, or kind="mean" with upto=.'
        )
    return None


def held_out(fit: Fit, observed: Observed, statistic: Statistic) -> HeldOut:
    values, errors, least = _held_out(fit, observed, statistic)
    cases_each = observed.evidence(np.nan_to_num(errors[:, 0])) / len(observed)
    # The fit may have followed those same few rows, so half of the floor is that of all the rows.
    least = np.sqrt((least**2 + observed.mean(least**2)) / 2 / cases_each)
    return HeldOut(values, errors, least)


def without_the_fit(fit: Fit, rows: Observed) -> HeldOut:
    """For a mean. A rate starts halfway between its own and that of all the rows, as a GLM does."""
    z = values = numeric_values(fit, rows.z)
    if (size := fit.design.size) is not None:
        sizes = Sizes.of(rows.x, size.is_trials)
        values = (z + sizes.mean(np.full(len(z), sizes.pooled_eta(z, rows.weights)))) / 2
    return HeldOut(values[:, None], (z - values)[:, None], np.zeros((len(z), 1)))


def statistic_of(fit: Fit, statistic: Statistic, rows: RowDensities) -> Floats:
    """(rows, columns). A lifetime's mean counts any time before the first exit as that time.

    No row shows what lies there, and it would make the errors depend on where time starts.
    """
    values = statistic.of(fit.response, rows)[0]
    if not (fit.design.censoring and statistic.kind == "mean"):
        return values
    first = min(float(fit.seen.z[:, 0].min()), horizon(fit, statistic))
    return values + rows.map(lambda law: law.shortfall(np.full(len(law.masses), first)))[:, None]


def _held_out(fit: Fit, observed: Observed, statistic: Statistic) -> HeldOut:
    rows = fit.rows_for(observed).remembering()
    values, law = statistic_of(fit, statistic, rows), fit.response.tables.distribution(rows)
    least: Floats = np.zeros(values.shape)
    if statistic.kind == "probability":
        least = np.sqrt(np.clip(values * (1 - values), 0, None))
    if fit.design.censoring:
        errors = followed_errors(fit, observed, rows, statistic)[:, None]
        return HeldOut(values, errors, least)
    z = observed.z[:, None]
    if statistic.kind == "probability":
        return HeldOut(values, _happened(fit, rows, statistic, z) - values, least)
    if statistic.kind in ("median", "quantile"):
        each = [
            _in_a_quantile(fit, law, q, numeric_values(fit, observed.z)) for q in statistic.levels
        ]
        return HeldOut(values, *np.moveaxis(np.array(each), 0, 2))
    if statistic.upto is not None:
        return HeldOut(values, np.minimum(z, rows.read("upto", statistic.upto)) - values, least)
    error, sd = from_the_mean(fit, law, observed.z), law.std()
    if statistic.kind == "mean" and not fit.response.is_continuous:
        # If most of a law lies on one value, a few rows may all be there and show no error.
        least = (sd * (rows.map(lambda law: law.pmf(law.mode())) > 0.5))[:, None]
    if statistic.kind == "sd":
        error = (error**2 - sd**2) / (2 * safe_sds(law, observed))
    elif circle := statistic.circle(fit.response):
        radians = 2 * np.pi / circle.period
        resultant = np.maximum(np.exp(-((sd * radians) ** 2) / 2), _LEAST_RESULTANT)
        error = np.sin(error * radians) / radians / resultant
    return HeldOut(values, error[:, None], least)


def safe_sds(law: Distribution, rows: Observed) -> Floats:
    """To divide by."""
    return np.maximum(sds := law.std(), _LEAST_SD * rows.mean(sds))


def numeric_values(fit: Fit, z: Floats) -> Floats:
    """Numeric levels are held as their codes."""
    category = fit.design.category
    return z if category is None else np.array(category.levels, float)[z.astype(int)]


def from_the_mean(fit: Fit, law: Distribution, z: Floats) -> Floats:
    circle = Statistic("mean").circle(fit.response)
    return circle.difference(z, law.mean()) if circle else numeric_values(fit, z) - law.mean()


def _happened(fit: Fit, rows: RowDensities, statistic: Statistic, z: Floats) -> Floats:
    category = fit.design.category
    if category is not None and not statistic.has_limits:
        return 1.0 * (z == np.arange(len(category.levels)))
    if circle := Statistic("mean").circle(fit.response):
        z = circle.wrap(z)
    point = partial(fit.response.tables.as_held, rows)
    above = -np.inf if statistic.above is None else point(statistic.above)
    below = np.inf if statistic.below is None else point(statistic.below)
    return 1.0 * ((z > above) & (z < below))


def levels_around(q: float, jump: Floats) -> tuple[Floats, Floats]:
    """The two levels between which one over the density is read. They reach past a point mass."""
    reach = np.maximum(min(_REACH, q / 2, (1 - q) / 2), jump)
    return np.maximum(q - reach, q / 50), np.minimum(q + reach, 1 - (1 - q) / 50)


def _in_a_quantile(fit: Fit, law: Distribution, q: float, z: Floats) -> tuple[Floats, Floats]:
    quantile = np.asarray(law.ppf(q), float)
    if circle := Statistic("mean").circle(fit.response):
        z = circle.wrap(z)
    low, high = levels_around(q, law.pmf(quantile))
    slope = (np.asarray(law.ppf(high), float) - np.asarray(law.ppf(low), float)) / (high - low)
    below = law.cdf(quantile)  # which is more than q at a count or a point mass
    return slope * (below - (z <= quantile)), slope * np.sqrt(below * (1 - below))
