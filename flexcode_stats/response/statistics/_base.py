"""The statistics of one number, and each row's error in them.

The error averages to zero wherever the fit has the statistic right. It is the statistic's influence
function (Hampel, 1974) under the row's own distribution:

| statistic | error |
|---|---|
| mean m | z - m |
| probability P | 1[event] - P |
| sd s | ((z - m)^2 - s^2) / 2s |
| quantile Q | (F(Q) - 1[z <= Q]) / f(Q) |
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import FlexCodeError, quietly
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._sizes import Sizes
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Array, Floats, Indices
from flexcode_stats.distribution._bins import Bins, ResponseBins
from flexcode_stats.distribution._circle import Circle
from flexcode_stats.distribution._public import Distribution
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.response.statistics._link import Link, ScaledIdentity
from flexcode_stats.response.statistics._statistic import Scale, Statistic, StatisticName
from flexcode_stats.response.tables._base import Tables

_LEAST_SD = 0.2  # of the average, where it divides: a row that is nearly certain must not decide
_LEAST_RESULTANT = 0.1  # the same for an angle, whose mean direction may hardly exist
_REACH = 0.08  # on each side of a quantile's level, over which the density is read

TESTED_QUANTILES = (0.15, 0.5, 0.85)  # at which a cdf shows a shift, a spread and a skew
USUAL_QUANTILES = (
    Statistic("quantile", [0.1, 0.25, 0.5, 0.75, 0.9]),
    ["10th centile", "25th centile", "median", "75th centile", "90th centile"],
)


class HeldOut(NamedTuple):
    """Each array has a row for each held-out row, and a column for each of the statistic's."""

    values: Floats  # as the fit has them
    errors: Floats
    least_sds: Floats  # of the errors: a count of events varies even if none was seen


class Tested(NamedTuple):
    """The statistics whose changes anova() tests. Those of each list share a link."""

    centre: list[Statistic]
    spread: list[Statistic]
    others: list[Statistic]


@dataclass(frozen=True, eq=False)
class Statistics:
    """Those of a number, a count or an angle. The other kinds change what they must."""

    tables: Tables
    z: Floats  # the training responses
    is_continuous: bool

    usual_scale: ClassVar[Scale] = "difference"
    usual_curve: ClassVar[str] = "density"  # by which a population is drawn
    are_exact: ClassVar[bool] = True  # whether every row shows its response

    @property
    def has_a_mean(self) -> bool:
        """Whether every row shows a number of which there is one."""
        return True

    @cached_property
    def has_two_values(self) -> bool:
        """If so, its spread follows from its mean."""
        return self.z.ndim == 1 and len(np.unique(self.z)) == 2

    @property
    def usual_kind(self) -> StatisticName:
        """The median, unless that would say nothing."""
        return "mean" if self.has_two_values else "median"

    @property
    def centre(self) -> StatisticName:
        """What slopes are of, unless the user says."""
        return "mean"

    def circle(self, statistic: Statistic) -> Circle | None:
        """If its values are angles, which average and subtract the short way round."""
        is_place, axes = statistic.kind in ("mean", "median", "quantile"), self.tables.axes
        return axes[0].circle if is_place and axes else None

    def labels(self, statistic: Statistic) -> pd.Index | None:
        """Of its columns, unless it is a single number."""
        if statistic.is_of_each_level:
            return self.tables.level_labels
        return None if statistic.q is None else pd.Index(statistic.levels, name="q")

    def of(self, statistic: Statistic, rows: RowDensities) -> Floats:
        """(rows, columns)."""
        tables = self.tables
        if statistic.is_of_each_level:
            count = len(tables.level_labels)
            return rows.map(lambda density: density.values).reshape(len(rows), count)
        if statistic.q is not None:
            return self._averageable(tables.quantiles(rows, statistic.levels))
        law = tables.distribution(tables.of_cause(rows, statistic.cause))
        if statistic.kind == "probability":
            return statistic.probability(law)[:, None]
        if statistic.kind == "mean":
            return self._averageable(law.mean(upto=statistic.upto))[:, None]
        return self._averageable(law.median() if statistic.kind == "median" else law.std())[:, None]

    def _averageable(self, values: Array) -> Floats:
        try:
            return np.asarray(values, float)
        except (TypeError, ValueError) as error:
            raise FlexCodeError(
                f'The levels of {self.tables.names[0]} cannot be averaged. Use "probability".'
            ) from error

    def numbers(self, z: Floats) -> Floats:
        """From responses as they are held to the numbers that they stand for."""
        return z

    def sizes(self, x: Covariates) -> Sizes | None:
        """Each row's exposure or trials, which link its mean to the other covariates."""
        return None

    def link(
        self,
        statistic: Statistic,
        x: Covariates,
        densities_at: Callable[[Covariates], RowDensities],
        changes_the_size: bool,
    ) -> Link:
        """The scale on which a covariate's effect on the statistic adds up, at these rows."""
        return ScaledIdentity(np.ones(len(x)))

    @property
    def tested(self) -> Tested:
        centre, spread = [Statistic("mean")], [Statistic("sd")]
        if self.has_two_values:
            return Tested(centre, [], [])
        values = self.numbers(self.z)
        points = np.unique(np.quantile(values, TESTED_QUANTILES, method="lower"))
        above = points[points < values.max()].tolist()
        return Tested(centre, spread, [Statistic("probability", above=point) for point in above])

    def obstacle(self, statistic: Statistic) -> str | None:
        """Why its errors cannot be had, if they cannot."""
        return None

    def needs_a_fit(self, statistic: Statistic) -> bool:
        """Whether it takes a fit to say what one row shows of the statistic."""
        return not statistic.is_plain_mean or self.circle(statistic) is not None

    def unseen(self, statistic: Statistic, rows: Rows) -> float:
        """The most that the statistic of some rows can owe to what none of them could show."""
        return 0.0

    def bins(self, laws: Sequence[RowDensities]) -> ResponseBins:
        """For some populations, from the densities of a few rows of each."""
        return Bins.around(laws, self.z, self.tables.axes[0])

    def shown_in(self, bins: Any, rows: Rows, densities: RowDensities) -> tuple[Any, Floats]:
        """(rows, bins): what held-out rows show of each bin's probability, and the fit's own."""
        return self.indicators(bins, rows.z).toarray(), densities.map(bins.chances)

    def indicators(self, bins: Any, z: Floats) -> Any:
        """(rows, bins), sparse: the bin of each response."""
        layout = (np.ones(len(z)), self._bin_of(bins, z), np.arange(len(z) + 1))
        return sparse.csr_array(layout, (len(z), len(bins.values)))

    def _bin_of(self, bins: Any, z: Floats) -> Indices:
        return bins.of(z)

    def check_for_a_population(self, statistic: Statistic) -> None:
        """Refuse what a population of this kind does not have."""
        name = self.tables.names[0]
        if self.circle(Statistic("mean")) and statistic.kind in ("median", "quantile", "gini"):
            raise FlexCodeError(
                f"{name} is an angle, so a population has no {statistic.kind} of it. Ask for the "
                '"mean", the "sd" or a "probability".'
            )
        if statistic.kind == "gini" and self._lowest < 0:
            raise FlexCodeError(
                f"A Gini coefficient is for values that are never negative, and {name} falls to "
                f'{self._lowest:.6g}. Ask for the "sd", or for quantiles.'
            )

    @property
    def _lowest(self) -> float:
        return float(self.numbers(self.z).min())

    @property
    def summarised(self) -> list[tuple[Statistic, list[str]]]:
        """Those that sum up a population, with a name for each of their columns."""
        moments = [(Statistic("mean"), ["mean"]), (Statistic("sd"), ["sd"])]
        if self.has_two_values:
            return moments[:1]
        return moments if self.circle(Statistic("mean")) else [*moments, USUAL_QUANTILES]

    def limits(self, statistic: Statistic) -> tuple[float, float]:
        """That it cannot pass."""
        if statistic.kind in ("probability", "gini"):
            return 0.0, 1.0
        if statistic.kind == "sd":
            return 0.0, np.inf
        if not self.tables.axes or self.circle(statistic):
            return -np.inf, np.inf
        return self.tables.axes[0].low, self.tables.axes[0].high

    def gini(self, bins: ResponseBins, masses: Floats) -> tuple[float, Floats]:
        """G = E|Z - Z'| / 2m, and its influence in each bin, (E|z - Z| - G (z + m)) / m."""
        z = self.numbers(bins.values)
        distances, mean = np.abs(z[:, None] - z) @ masses, float(z @ masses)
        if mean <= 0:  # everyone has nothing, which is equality
            return 0.0, np.zeros(len(z))
        gini = float(distances @ masses) / (2 * mean)
        return gini, (distances - gini * (z + mean)) / mean

    def influence(self, statistic: Statistic, law: RowDensities, bins: ResponseBins) -> Floats:
        """(bins, columns): how a mean, an sd or a probability of one law moves with each bin."""
        z = bins.values[:, None]
        if statistic.kind == "probability":
            return self._happened(statistic, law, z)
        if statistic.upto is not None:
            return np.minimum(z, law.read("upto", statistic.upto))
        with quietly():  # whatever is restricted was said of the statistic itself
            mean, sd = (self.of(Statistic(kind), law).item() for kind in ("mean", "sd"))
        circle = self.circle(Statistic("mean"))
        if circle:
            radians = 2 * np.pi / circle.period
            angles, resultant = (z - mean) * radians, np.exp(-((sd * radians) ** 2) / 2)
            if statistic.kind == "mean":
                return np.sin(angles) / (radians * resultant)
            return -np.cos(angles) / (radians**2 * resultant * sd)
        errors = self.numbers(bins.values)[:, None] - mean
        return errors if statistic.kind == "mean" else errors**2 / (2 * sd + 1e-300)

    def correctable(self, statistic: Statistic, rows: RowDensities) -> Floats:
        """The values to which the errors belong."""
        return self.of(statistic, rows)

    def held_out(self, statistic: Statistic, densities: RowDensities, rows: Rows) -> HeldOut:
        """From the densities of some rows that were not fitted."""
        densities = densities.remembering()
        values = self.correctable(statistic, densities)
        errors, least = self._errors(statistic, densities, rows, values)
        if statistic.kind == "probability":
            least = np.sqrt(np.clip(values * (1 - values), 0, None))
        return HeldOut(values, errors, least)

    def _errors(
        self, statistic: Statistic, densities: RowDensities, rows: Rows, values: Floats
    ) -> tuple[Floats, Floats]:
        """The errors, and their least standard deviations."""
        z, law = rows.z[:, None], self.tables.distribution(densities)
        least: Floats = np.zeros(values.shape)
        if statistic.kind == "probability":
            return self._happened(statistic, densities, z) - values, least
        if statistic.kind in ("median", "quantile"):
            each = [self._in_a_quantile(law, q, self.numbers(rows.z)) for q in statistic.levels]
            errors, least = np.moveaxis(np.array(each), 0, 2)
            return errors, least
        if statistic.upto is not None:
            return np.minimum(z, densities.read("upto", statistic.upto)) - values, least
        error, sd = self._from_the_mean(law, rows.z), law.std()
        if statistic.kind == "mean" and not self.is_continuous:
            # If most of a law lies on one value, a few rows may all be there and show no error.
            least = (sd * (densities.map(lambda law: law.pmf(law.mode())) > 0.5))[:, None]
        if statistic.kind == "sd":
            error = (error**2 - sd**2) / (2 * _safe_sds(law, rows))
        elif circle := self.circle(statistic):
            radians = 2 * np.pi / circle.period
            resultant = np.maximum(np.exp(-((sd * radians) ** 2) / 2), _LEAST_RESULTANT)
            error = np.sin(error * radians) / radians / resultant
        return error[:, None], least

    def _from_the_mean(self, law: Distribution, z: Floats) -> Floats:
        circle = self.circle(Statistic("mean"))
        if circle:
            return circle.difference(z, law.mean())
        return self.numbers(z) - law.mean()

    def _happened(self, statistic: Statistic, densities: RowDensities, z: Floats) -> Floats:
        if statistic.is_of_each_level:
            return 1.0 * (z == np.arange(len(self.tables.level_labels)))
        circle = self.circle(Statistic("mean"))
        if circle:
            z = circle.wrap(z)
        happened = np.ones(z.shape, bool)
        if statistic.above is not None:
            happened &= z > self.tables.as_held(densities, statistic.above)
        if statistic.below is not None:
            happened &= z < self.tables.as_held(densities, statistic.below)
        return 1.0 * happened

    def _in_a_quantile(self, law: Distribution, q: float, z: Floats) -> tuple[Floats, Floats]:
        quantile = np.asarray(law.ppf(q), float)
        circle = self.circle(Statistic("mean"))
        if circle:
            z = circle.wrap(z)
        # One over the density is read between two levels, which reach past any point mass.
        reach = np.maximum(min(_REACH, q / 2, (1 - q) / 2), law.pmf(quantile))
        low, high = np.maximum(q - reach, q / 50), np.minimum(q + reach, 1 - (1 - q) / 50)
        slope = (np.asarray(law.ppf(high), float) - np.asarray(law.ppf(low), float)) / (high - low)
        below = law.cdf(quantile)  # which is more than q at a count or a point mass
        return slope * (below - (z <= quantile)), slope * np.sqrt(below * (1 - below))


def _safe_sds(law: Distribution, rows: Rows) -> Floats:
    """To divide by."""
    sds = law.std()
    return np.maximum(sds, _LEAST_SD * rows.mean(sds))
