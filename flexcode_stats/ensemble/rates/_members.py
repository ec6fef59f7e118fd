"""The two members for a response with a size, which share one mean.

`ParametricMember` is a GLM's law with a flexible rate. `FreeShapeMember` is the plan's usual fit,
with the size as a covariate, and tilted so that its mean is proportional to the size too.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._random import stream
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._sizes import Sizes, without_size
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble import _regressions as use
from flexcode_stats.ensemble._plan import FitContext, Member, Plan
from flexcode_stats.ensemble._regressions import RegressionFor
from flexcode_stats.ensemble._space import Shape, Space
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.ensemble.extrapolation._ranges import LocationScale
from flexcode_stats.ensemble.location._fit import LocationPlan
from flexcode_stats.ensemble.rates._laws import AmountLaw, ParametricLaw, RateLaw, TrialsLaw
from flexcode_stats.ensemble.rates._mean import fit_sized_mean
from flexcode_stats.ensemble.rates._model import FreeShape, OfARate, RateModel, beside_size
from flexcode_stats.series._model import DensityModel

_LEAST_GAIN = 2.0  # in log likelihood, for a parameter to stay: about a test at 5%
_SMALLEST = 1e-9  # of a parameter that is not 0
_OUTLIER_VARIANCE = 0.05  # which widens a standard deviation by too little to notice
_ROWS_FOR_A_SHAPE = 30  # with fewer, held-out rows cannot tell one shape from another
_SEEN = (0.005, 0.995)  # the quantiles of the sizes within which there are rows to learn from


@dataclass(frozen=True, eq=False)
class WithSize(Space):
    are_trials: bool
    is_whole: bool
    axis: Axis  # with any bounds that hold at every size
    atoms: tuple[float, ...]
    fit_shape: Callable[[Rows, Plan], Stack]  # as if there were no size; for trials, of the share

    shape = Shape.RATE

    def location_scale(self, rows: Rows, model: DensityModel) -> LocationScale:
        while not isinstance(model, RateModel):
            model = model.parametric if isinstance(model, FreeShape) else model.parts()[0][0]
        return OfARate(model)


@dataclass(frozen=True)
class ParametricMember(Member):
    rate: tuple[RegressionFor, ...]  # the regressions of eta, or none for those of the location

    shapes = Shape.RATE

    def fit(self, context: FitContext) -> Candidate | None:
        if context.choices.fixes_the_series and context.once(_fit_free_shape, self.rate):
            return None
        model = context.once(_fit_parametric, self.rate)[0]
        return Candidate.of(model, context.rows.tuning, shrinks=True, is_final=True)


@dataclass(frozen=True)
class FreeShapeMember(Member):
    rate: tuple[RegressionFor, ...]

    shapes = Shape.RATE

    def fit(self, context: FitContext) -> Candidate | None:
        model = context.once(_fit_free_shape, self.rate)
        return None if model is None else Candidate.of(model, context.rows.tuning, is_final=True)

    def for_refit(self, models: Sequence[DensityModel]) -> Member | None:
        return None if all(isinstance(model, RateModel) for model in models) else self


def _fit_free_shape(context: FitContext, rate: tuple[RegressionFor, ...]) -> FreeShape | None:
    rows, space = context.rows, context.space
    assert isinstance(space, WithSize)
    if len(rows) < _ROWS_FOR_A_SHAPE:
        return None
    parametric, eta = context.once(_fit_parametric, rate)
    sizes = Sizes.of(rows.x, space.are_trials)
    x = beside_size(rows.x, eta, sizes, parametric.is_proportional)
    given = _as_shares(rows, sizes.values) if space.are_trials else rows.with_points(rows.z)
    if not np.ptp(given.z if given.recorded is None else given.recorded):
        return None
    low, high = np.quantile(sizes.logs, _SEEN).tolist()
    shape = space.fit_shape(
        replace(given, x=x), replace(context.plan, matches_means=False, extrapolates_along=0)
    )
    return FreeShape(shape, parametric, (low, high), space.is_whole, without_size(rows.x).width > 0)


def _as_shares(rows: Rows, trials: Floats) -> Rows:
    """Each share of successes is drawn from those that would be rounded to its count."""
    shares = rows.z / trials
    intervals = np.clip(shares[:, None] + np.array([-0.5, 0.5]) / trials[:, None], 0, 1)
    drawn = stream(rows.seed, "shares").uniform(*intervals.T)
    return replace(rows, z=drawn, intervals=intervals, recorded=shares)


def _fit_parametric(
    context: FitContext, rate: tuple[RegressionFor, ...]
) -> tuple[RateModel, Floats]:
    """The model, and its held-out eta, on which its law is judged."""
    rows, space, location = context.rows, context.space, context.plan.location
    assert isinstance(space, WithSize)
    slow = tuple(mean for mean in location.means if mean is not use.network)
    sizes = Sizes.of(rows.x, space.are_trials)
    regressions = LocationPlan(rate, (), ()) if rate else location._replace(means=slow)
    is_robust = not context.choices.keeps_outliers
    mean = fit_sized_mean(rows.with_points(rows.z), sizes, regressions, is_robust)
    z = mean.z.round() if space.is_whole else mean.z
    judged = replace(rows.with_points(np.c_[z, mean.held_out, sizes.values]), weights=mean.weights)
    fits = (_likeliest(law, judged.at_most(budget.LARGE)) for law in _plain_laws(space, z))
    law = min(fits, key=lambda fit: fit[0])[1]
    shares = mean.importance
    if shares is not None:
        shares = np.pad(shares, ((0, rows.x.width - len(shares)), (0, 0)))
    atoms = () if space.is_whole else space.atoms
    model = RateModel(
        mean.eta, mean.limits, law, shares, space.axis, atoms, mean.size_power, mean.is_saturated
    )
    return model, mean.held_out


def _plain_laws(space: WithSize, z: Floats) -> list[ParametricLaw]:
    """Whole numbers may be counts of events, or amounts that were rounded."""
    outliers: dict[str, Any] = {"outliers": 0.5 / len(z), "outlier_variance": _OUTLIER_VARIANCE}
    if space.are_trials:
        return [TrialsLaw(**outliers)]
    amounts = AmountLaw(**outliers, unit=float(z.mean()), is_whole=space.is_whole)
    return [RateLaw(**outliers), amounts] if space.is_whole else [amounts]


def _likeliest(law: ParametricLaw, rows: Rows) -> tuple[float, ParametricLaw]:
    """The law with the parameters that forward selection keeps, and its penalised log loss.

    `rows.z` has each response, eta and size.
    """

    def with_values(names: list[str], logs: Floats) -> ParametricLaw:
        values: dict[str, Any] = dict(zip(names, np.exp(logs).tolist(), strict=True))
        return replace(law, **values)

    def fit(names: list[str], start: ParametricLaw) -> tuple[float, ParametricLaw]:
        def loss(logs: Floats) -> float:
            likelihoods = with_values(names, logs).likelihood(*rows.z.T)
            return -float(rows.weights @ np.log(likelihoods + 1e-300)) / len(rows)

        logs = np.log([getattr(start, name) or law.PARAMETERS[name][0] for name in names])
        if names:
            bounds = np.log([(_SMALLEST, law.PARAMETERS[name][1]) for name in names])
            options = {"eps": 1e-5, "ftol": 1e-6}
            logs = optimize.minimize(loss, logs, bounds=bounds, options=options).x
        return loss(logs) + len(names) * _LEAST_GAIN / len(rows), with_values(names, logs)

    kept: list[str] = []
    best = fit(kept, law)
    while tried := {n: fit([*kept, n], best[1]) for n in law.PARAMETERS if n not in kept}:
        name = min(tried, key=lambda name: tried[name][0])
        if tried[name][0] >= best[0]:
            break
        kept, best = [*kept, name], tried[name]
    return best
