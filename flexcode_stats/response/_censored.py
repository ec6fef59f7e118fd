"""A number that for some rows is known only to lie in an interval.

Responses are held as (low, high): equal if exact, and infinite where open. Censoring is assumed to
be independent of the response, given the covariates.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from scipy import stats

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Array, Floats, Indices
from flexcode_stats.common._work import Work
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._mixed import FollowedUp, Mixed, interval_likelihood
from flexcode_stats.distribution._public import CensoredDistribution, Distribution, warn_if_unknown
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.distribution._scores import LOG_FLOOR, RowScores
from flexcode_stats.ensemble._fit import FittedModels, candidates_on, stack_models, weighed
from flexcode_stats.ensemble._hurdle import fit_hurdle
from flexcode_stats.ensemble._imputation import imputed
from flexcode_stats.ensemble._regressions import suited_to
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._stacking import Candidate, Validation, stacking_weights
from flexcode_stats.ensemble.transformation._fit import (
    fit_transformation_model,
    suits_transformation_model,
    wants_transformation_model,
)
from flexcode_stats.regression._constant import Constant
from flexcode_stats.response._base import LeftSide
from flexcode_stats.response._number import Number
from flexcode_stats.response.shared._axes import axes_of, describe_bounds
from flexcode_stats.response.shared._changes import mass_change
from flexcode_stats.response.shared._support import refuse_support
from flexcode_stats.series._choices import Choices
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._sample import Sample
from flexcode_stats.series.expansions._base import Expansion
from flexcode_stats.series.expansions._projection import Projection

if TYPE_CHECKING:
    from flexcode_stats.plotting._painter import Painter

_UNFINISHED = 0.02  # of the rows: with more still at risk at the last event, follow-up ended early
# With fewer, a forest that fills in censored rows copies single events into them. That flatters the
# held-out loss of those events, and does not help new rows.
_ROWS_FOR_A_FOREST = 1_000


@stored("censored-response")
@dataclass(frozen=True)
class Censored(Number):
    last: float = np.inf  # the last follow-up, or infinite if the data reaches the end of the tail

    main_loss = "log_loss"

    @classmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        if not left.censored:
            return None
        refuse_support(left, "a censored response")
        if left.period is not None:
            raise FlexCodeError("period= does not apply to a censored response. Leave it out.")
        low, high = left.z.T
        if np.isinf(high).all() or np.isinf(low).all():
            raise FlexCodeError(
                f"{left.names[0]} is censored in every row, so there is no event to learn from. "
                "Check that the event is 1 or True where it was observed."
            )
        ends = left.z[np.isfinite(left.z)]
        (axis,) = axes_of(replace(left, z=ends))
        if left.bounds is None and ends.min() >= 0 and high[np.isinf(low)].min(initial=1) > 0:
            axis = Axis(0.0)
        return cls(left.names, axis, _last_follow_up(left.z) if np.isinf(axis.high) else np.inf)

    @property
    def measure(self) -> Hashable:
        return self.names, "censored", self.last

    @property
    def description(self) -> str:
        followed = f", followed up to {self.last:.6g}" if len(self._beyond) else ""
        return f"a censored number{describe_bounds(self.axis)}{followed}"

    @property
    def _beyond(self) -> Floats:
        """The point that stands for all past the last follow-up, if there is one."""
        return np.array([np.nextafter(self.last, np.inf)] if np.isfinite(self.last) else [])

    def _followed(self, z: Floats) -> Floats:
        """What was seen past the last follow-up counts as censored there."""
        return np.c_[np.minimum(z[:, 0], self.last), np.where(z[:, 1] > self.last, np.inf, z[:, 1])]

    def fit(self, sample: Sample, choices: Choices) -> FittedModels:
        """Censored rows are filled in from a transformation model, and if many, a forest too."""
        limits, top = sample.z, self._beyond[0] if len(self._beyond) else self.axis.high
        within = Number(self.names, Axis(self.axis.low, top))
        sample = replace(sample, z=limits[:, 0])
        rows = self.validation(limits[sample.tuning], sample.weights[sample.tuning], sample.work)
        ends = (np.nan, top if len(self._beyond) else np.nan)
        first_guess = fit_transformation_model(
            sample, self._off_the_bound(limits), within.axis, ends
        )

        def hurdles(pilot: DensityModel, chosen: Choices) -> tuple[DensityModel, DensityModel]:
            outcomes = imputed(sample, limits, pilot, self._beyond)
            fit_line = partial(within.fit, choices=chosen)
            return fit_hurdle(sample, outcomes, self._beyond, within.axis, fit_line, chosen)

        pilot: DensityModel = first_guess
        x = sample.x
        if len(x) > _ROWS_FOR_A_FOREST or not (x.width and suits_transformation_model(x)):
            quick = suited_to(x).smoother if x.width else Constant()
            local = hurdles(first_guess, Choices(regression=quick, transform="quantile"))[0]
            pilot = weighed(candidates_on(sample, [local, first_guess]), rows)
        model, null = hurdles(pilot, choices)
        others = [first_guess] if wants_transformation_model(sample, choices) else []
        return stack_models(sample, [model, *others], null, rows)

    def _off_the_bound(self, limits: Floats) -> Floats:
        """An event at time 0 is one before the first time after it, which has a log."""
        later = limits[np.isfinite(limits) & (limits > self.axis.low)].min()
        return np.where(limits[:, 1:] <= self.axis.low, [self.axis.low, later], limits)

    def fit_baseline(self, sample: Sample, name: str) -> FittedModels:
        raise FlexCodeError(
            f"{name}() takes no censored response. Use flexcode() with regression='kernel'."
        )

    def validation(self, z: Floats, weights: Floats, work: Work) -> Validation:
        return Validation(z, weights, work, self._followed(z))

    def weigh(self, stack: Stack, candidates: Sequence[Candidate], rows: Validation) -> Stack:
        rows = self.validation(rows.z, rows.weights, rows.work)
        return stack.keeping(stacking_weights(rows.heights(candidates), rows.weights))

    def changes(self, before: Density, after: Density) -> dict[str, Floats]:
        return super().changes(before, after) | {"survival": mass_change(before, after)}

    def law(self, density: Density) -> Density:
        mixed = Mixed.of(density)
        return FollowedUp(mixed.line, mixed.atoms, mixed.masses) if len(mixed.atoms) else mixed

    def values(self, z: Floats) -> Floats:
        return np.where(z[:, 0] == z[:, 1], z[:, 0], np.nan)

    def loss(self, density: Density, z: Floats) -> Floats:
        return -np.log(self._likelihood(density, z))

    def _likelihood(self, density: Density, z: Floats) -> Floats:
        floor = LOG_FLOOR * np.where(
            z[:, 0] == z[:, 1], density.marginals()[0].squared_integral(), 1
        )
        return np.maximum(interval_likelihood(density, self._followed(z)), floor)

    def scores(self, density: Density, z: Floats, discount: Floats) -> RowScores:
        """The CDE loss and the CRPS need the response itself, so they are NaN."""
        law, limits = Mixed.of(density), self._followed(z)
        below = Mixed.cdf(law, limits)
        exact = limits[:, 0] == limits[:, 1]
        height = self._likelihood(law, z) * np.where(exact, discount, 1)
        # Coverage is judged at a point drawn from the interval, by a hash of its ends.
        drawn = pd.util.hash_array(below[:, 0] + below[:, 1]) / 2**64
        point = Mixed.ppf(law, (below[:, 0] + drawn * np.diff(below)[:, 0])[:, None])[:, 0]
        point = np.where(exact, limits[:, 0], point)
        return {
            "cde_loss": np.full(len(z), np.nan),
            "log_loss": -np.log(height),
            "crps": np.full(len(z), np.nan),
            "probability": np.diff(below)[:, 0],
            "hpd_value": law.hpd_value(point),
            "hpd_jump": Mixed.pmf(law, point),
            "pit": below[:, 1],
        }

    def check_calibration(self) -> None:
        raise FlexCodeError(
            "calibrate() cannot keep its guarantee for a censored response, since a censored row "
            "does not say whether its region covers it. Check the fit with diagnostics() instead."
        )

    def notes(self, z: Floats, rows: RowDensities) -> list[str]:
        censored = np.count_nonzero(z[:, 0] != z[:, 1])
        notes = [
            f"{censored:,} of {len(z):,} responses are censored. Censoring is assumed to be "
            "independent of the response, given the covariates."
        ]
        if len(self._beyond):
            past = rows.map(lambda law: law.masses[:, 0]).mean()
            notes.append(
                f"On average {past:.1%} of the probability lies past the last follow-up, at "
                f"{self.last:.6g}. Quantiles there are NaN, and means are restricted to that time."
            )
        if np.isinf(z[:, 0]).any() and (limit := z[:, 1].min()) <= z[np.isfinite(z[:, 0]), 0].min():
            notes.append(
                f"No value below {limit:.6g} was seen, so the shape there is extrapolated."
            )
        return notes

    def distribution(self, rows: RowDensities) -> Distribution:
        if not len(self._beyond):
            return super().distribution(rows)
        return CensoredDistribution(rows, self.names, self.last)

    def quantiles(self, rows: RowDensities, levels: Floats) -> Array:
        return warn_if_unknown(super().quantiles(rows, levels), rows, self.last)

    def default_grid(self, z: Floats, densities: Callable[[Indices], Density]) -> list[Floats]:
        (points,) = super().default_grid(_finite(z), densities)
        return [np.minimum(points, self.last)]

    def projection(self, z: Floats, like: Expansion, n_terms: int) -> Projection:
        return super().projection(_finite(z), like, n_terms)

    def painter(self, z: Floats) -> Painter:
        from flexcode_stats.plotting._survival import SurvivalPainter

        return SurvivalPainter(self.names[0], self.axis, self.last)


def _finite(z: Floats) -> Floats:
    return np.where(np.isfinite(z[:, 1]), z[:, 1], z[:, 0])


def _last_follow_up(z: Floats) -> float:
    """Infinite if Kaplan and Meier's curve has all but reached zero by the last event."""
    times, is_open = _finite(z), np.isinf(z[:, 1])
    curve = stats.ecdf(stats.CensoredData.right_censored(times, is_open)).sf
    before_last_event = curve.evaluate(np.nextafter(times[~is_open].max(), -np.inf))
    ended = curve.probabilities[-1] == 0 and before_last_event <= _UNFINISHED
    return np.inf if ended or not is_open.any() else float(times.max())
