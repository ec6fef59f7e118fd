"""Fitting a count with a size, by Fisher scoring with a blend of regressions in each step."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats
from flexcode_stats.ensemble import _regressions as use
from flexcode_stats.ensemble.location._blend import blend
from flexcode_stats.ensemble.location._fit import LocationPlan, cross_fits
from flexcode_stats.ensemble.sized._laws import CountLaw
from flexcode_stats.ensemble.sized._model import SizedModel, without_size

_QUICK_STEPS = 4  # each at least halves the error of eta. One more step uses the slow regressions.
_REACH = 3.0  # of a new row's eta, past those of the training rows: a factor of 20
_LEAST_GAIN = 2.0  # in log likelihood, for a parameter to stay: about a test at 5%
_SMALLEST = 1e-7  # of a parameter that is not 0
_LAW_ROWS = 5_000  # which are plenty for three parameters


def fit_sized(rows: Rows, law: CountLaw, plan: LocationPlan) -> SizedModel:
    """`law` is the plainest of its family. Every eta that it is judged on is a held-out one."""
    (x, size), count, features = without_size(rows.x), rows.z, rows.x.width
    rows, law = replace(rows, x=x), replace(law, outliers=0.5 / len(rows))
    # Halfway from each count to what its size alone suggests, so that no first step overshoots.
    unit = law.moments(np.zeros(len(rows)), size)[0]
    eta = law.link((count + unit * rows.mean(count) / rows.mean(unit)) / 2, size)
    widest = eta.min() - 2 * _REACH, eta.max() + _REACH
    slow = tuple(mean for mean in plan.means if mean is not use.network)
    for listed in (*[plan.first] * _QUICK_STEPS, (*plan.first, *slow)):
        mean, slope, variance = law.moments(eta, size)
        weights = rows.weights * slope**2 / (variance + mean**2 * law.zeros / (1 - law.zeros))
        working, weights = eta + (count - mean) / slope, weights / weights.mean()
        fits = cross_fits(replace(rows, weights=weights), working, listed if x.width else ())
        model, eta = blend(fits, working, weights)
        eta = np.clip(eta, *widest)
        law = _likeliest(law, rows.with_points(np.c_[count, eta, size]).at_most(_LAW_ROWS))
    shares = fits[0].model.importance if fits else None
    if shares is not None:
        shares = np.pad(shares * bool(model.parts), ((0, features - x.width), (0, 0)))
    return SizedModel(model, (float(eta.min()) - _REACH, float(eta.max()) + _REACH), law, shares)


def _likeliest(law: CountLaw, rows: Rows) -> CountLaw:
    """With only the parameters that earn their place. `rows.z` has each count, eta and size."""

    def with_values(names: list[str], logs: Floats) -> CountLaw:
        values: dict[str, Any] = dict.fromkeys(law.PARAMETERS, 0.0)
        return replace(law, **values | dict(zip(names, np.exp(logs).tolist(), strict=True)))

    def fit(names: list[str]) -> tuple[float, CountLaw]:
        def loss(logs: Floats) -> float:
            return -float(rows.mean(np.log(with_values(names, logs).pmf(*rows.z.T) + 1e-300)))

        logs = np.log([law.PARAMETERS[name][0] for name in names])
        if names:
            bounds = np.log([(_SMALLEST, law.PARAMETERS[name][1]) for name in names])
            logs = optimize.minimize(loss, logs, bounds=bounds, options={"eps": 1e-5}).x
        return loss(logs) + len(names) * _LEAST_GAIN / len(rows), with_values(names, logs)

    kept: list[str] = []
    best = fit(kept)
    while tried := {name: fit([*kept, name]) for name in law.PARAMETERS if name not in kept}:
        name = min(tried, key=lambda name: tried[name][0])
        if tried[name][0] >= best[0]:
            break
        kept, best = [*kept, name], tried[name]
    return best[1]
