"""The member for a series: the plan's usual fit, of the error of a point forecast.

With the point forecast of past() as the centre, u = (g(z) - centre - x'b) / s, and
f(z | x) = f_u(u | x) g'(z) / s. The slopes b are in the units of g(z), so a covariate's effect does
not swell with the scale s.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import special

from flexcode_stats.common._covariates import Block, Covariates
from flexcode_stats.common._point_forecasts import (
    off_scale,
    on_scale,
    point_forecasts,
    slope_off_scale,
)
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._line import Line
from flexcode_stats.ensemble import _regressions as use
from flexcode_stats.ensemble._plan import FitContext, Member
from flexcode_stats.ensemble._space import Continuum, Shape
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.ensemble.location._blend import Blend
from flexcode_stats.ensemble.location._fit import fit_mean
from flexcode_stats.ensemble.masses._two_part import FixedLine
from flexcode_stats.series._model import Wrapper

# So many scales above the centre, or so far in logs, z goes on in a straight line. Otherwise a
# power tail would have no mean. As far below it in logs, 1 / z does, or z would spike at 0.
_CURVED_REACH, _LOG_REACH = 8.0, 3.0
_POLE = 0.1  # of the centre's square root, and so 1% of the centre itself
_DECIMALS = 3  # of an error in scales, which is far finer than any density of them
# A t distribution counts for so many independent errors, and a fitted law only for any past those.
# From fewer it would mostly learn their accidents, which paths would then repeat at each step.
_ERRORS_IN_THE_PRIOR = 60
_T_LEVELS = special.ndtr(np.linspace(-4, 4, 81))  # at which it has its knots
_LEAST_DEGREES = 4  # of freedom, so that it has a variance which its knots can hold
_FURTHEST = 30.0  # scales, at which an error is held: a series that stood still has no scale at all


def _others(x: Covariates) -> Covariates:
    return Covariates(tuple(block for block in x.blocks if block.kind != "past"), len(x))


def _without_forecasts(x: Covariates) -> Covariates:
    blocks = (Block("numeric", b.values) if b.kind == "past" else b for b in x.blocks)
    return Covariates(tuple(blocks), len(x))


@stored("anchored")
@dataclass(frozen=True, eq=False)
class AroundForecast(Wrapper):
    model: Stack  # of u
    effects: Blend | None  # x'b
    power: float
    shift: float
    axis: Axis

    uses_covariates = True

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Line:
        forecasts, errors = point_forecasts(x), self.model.density(_without_forecasts(x), leave_out)
        assert forecasts is not None and isinstance(errors, Line)
        effects = 0 if self.effects is None else self.effects.predict(_others(x), leave_out)
        # A centre beyond a bound would leave next to no probability inside it.
        ends = on_scale(np.array([self.axis.low, self.axis.high]), self.power, self.shift)
        ends[0] = np.nan_to_num(ends[0], nan=0 if self.power else -np.inf, neginf=-np.inf)
        centre, scale = (
            np.clip(forecasts.centre + effects, *ends)[:, None],
            forecasts.scale[:, None],
        )
        line = Line(centre + scale * errors.knots, errors.values / scale).within(*ends)
        if self.power == 1:
            return line
        points = line.knots
        if self.power:  # a square's density has a pole at 0, which one wide segment spreads out
            points = np.where(points < _POLE * centre, points[:, :1], points)
        reach = np.minimum(_CURVED_REACH * scale, np.inf if self.power else _LOG_REACH)
        inner = np.clip(points, -np.inf if self.power else centre - reach, centre + reach)
        above, below = np.maximum([points - inner, inner - points], 0)
        knots = off_scale(inner, self.power, 0) + slope_off_scale(inner, self.power) * above
        knots = knots / (1 + below) - self.shift
        return Line.from_cdf(knots.clip(self.axis.low, self.axis.high), line.cdf(points))


class ForecastErrorMember(Member):
    """It is the only member for a number with a point forecast. No other could follow a trend."""

    shapes = Shape.FORECAST

    def fit(self, context: FitContext) -> Candidate | None:
        rows, forecasts = context.rows, point_forecasts(context.rows.x)
        assert forecasts is not None
        power, shift, scale = float(forecasts.power[0]), float(forecasts.shift[0]), forecasts.scale
        least = -shift + 1e-9 * np.abs(rows.z).max() if power < 1 else -np.inf

        def about(centre: Floats, z: Floats) -> Floats:
            return (on_scale(np.maximum(z, least), power, shift).T - centre).T

        centre, effects = forecasts.centre, None
        others = _others(rows.x)
        if others.width:
            weights = rows.weights / scale**2
            weighted = replace(rows, x=others, weights=weights / weights.mean())
            blend, held_out = fit_mean(weighted, about(centre, rows.z), (use.ridge,))
            centre, effects = (centre + held_out, blend) if blend.parts else (centre, None)
        u = about(centre, rows.z) / scale
        # Rounded, the errors of a series that stands still are ties, and not a spike of noise.
        far = u - u.clip(-_FURTHEST, _FURTHEST).round(_DECIMALS)
        errors = replace(rows.with_points((u - far).round(_DECIMALS)), x=_without_forecasts(rows.x))
        if rows.intervals is not None:
            limits = about(centre, rows.intervals) / scale[:, None] - far[:, None]
            errors = replace(errors, intervals=limits)
        count = rows.independent(u)
        model = Stack((_t_distribution(count),))
        share = 1 - _ERRORS_IN_THE_PRIOR / count
        if share > 0:
            plan = context.plan.without_logs or context.plan
            fitted = plan.fit(errors, Continuum((Axis(),)))
            model = Stack((fitted, *model.members), (share, 1 - share))
        around = AroundForecast(model, effects, power, shift, context.space.axes[0])
        return Candidate.of(around, rows.tuning, is_final=True)


def _t_distribution(count: float) -> FixedLine:
    """About the law of a normal error over the mean absolute size of so many others."""
    law = scipy.stats.t(max(count, _LEAST_DEGREES), scale=np.sqrt(np.pi / 2))
    knots = law.ppf(_T_LEVELS)
    return FixedLine(knots, law.pdf(knots), "t")
