"""What summary(details=True) adds: the parts of the fit, and their tuned settings."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from flexcode_stats.common._typing import Settings
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble.lifetimes._series import HazardSeries
from flexcode_stats.ensemble.postprocessing._smoothing import SmoothingPass
from flexcode_stats.ensemble.transformation._model import TransformationModel
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._terms import terms_of
from flexcode_stats.results.summary._layout import Summary, Table
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._series import Series
from flexcode_stats.series._shaping import Sharpening


def with_details(summary: Summary, fit: Fit) -> Summary:
    tables = (Table((), (*_of_the_regression(fit), *_of_the_stack(fit.model))), _members(fit))
    return replace(summary, _tables=(*summary._tables, *(t for t in tables if t.rows)))


def _settings(settings: Settings) -> str:
    return ", ".join(
        f"{name} {v:.3g}" if isinstance(v, float) else f"{name} {v}" for name, v in settings.items()
    )


def _shaping(member: Series) -> Settings:
    if isinstance(member.shaping, Sharpening):
        return {"power": member.shaping.power, "floor": member.shaping.floor}
    return {"least bump": member.shaping.threshold}


def _of_the_regression(fit: Fit) -> Iterator[tuple[str, str]]:
    models = [model for model, _ in fit.model.components()]
    if len({model.method for model in models}) > 1 or not fit.model.series():
        return
    member = terms_of(fit).main_series
    if len(models) > 1:  # several series of one regression, which the table of members lists
        tuned = _settings(member.regression.settings)
        if tuned:
            yield "Regression", f"{member.method}, in its heaviest series: {tuned}"
        return
    if fit.call.function != "flexcode":
        yield "Tuned", _settings(member.regression.settings | member.settings)
        return
    basis = f"{member.expansion.name}, {member.expansion.n_terms:,} term(s) kept"
    yield (
        "Basis",
        f"{basis}, transform {member.transform}" if member.expansion.has_cutoff else basis,
    )
    tuned = _settings(member.regression.settings)
    yield "Regression", f"{member.method}: {tuned}" if tuned else member.method
    yield "Post-processing", _settings(_shaping(member))


def _of_the_stack(model: Stack) -> Iterator[tuple[str, str]]:
    if model.locator is not None:
        blend = model.locator.location
        scale = ", on the log scale" if model.locator.standardiser.log else ""
        weights = pd.Series(blend.weights, blend.names).groupby(level=0, sort=False).sum()
        parts = " + ".join(f"{weight:.2f} {name}" for name, weight in weights.items())
        yield "Location", (parts or "constant") + scale
    smoothing = model.pool
    if isinstance(smoothing, SmoothingPass):
        powers = np.exp(smoothing.power.slopes[: len(smoothing.power.knots)])
        along = f", varying along {len(smoothing.power.features)} covariate(s)"
        blur = f"by {smoothing.blur:g} of each peak's width, then " if smoothing.blur else "only "
        span = " to ".join(dict.fromkeys(f"{power:.2f}" for power in (powers.min(), powers.max())))
        yield "Smoothing", f"{blur}a power of {span}{along if smoothing.power.features else ''}"


def _members(fit: Fit) -> Table:
    def row(model: DensityModel, weight: float) -> tuple[str, ...]:
        if isinstance(model, HazardSeries):
            return model.method, "hazard", model.basis, f"{model.n_terms:,}", f"{weight:.2f}"
        if not isinstance(model, Series):
            name = "additive model" if isinstance(model, TransformationModel) else model.method
            return name, "", "", "", f"{weight:.2f}"
        expansion = model.expansion
        transform = model.transform if expansion.has_cutoff else "probability"
        return model.method, transform, expansion.name, f"{expansion.n_terms:,}", f"{weight:.2f}"

    rows = tuple(row(*pair) for pair in sorted(fit.model.components(), key=lambda pair: -pair[1]))
    return Table(
        ("Stack member", "transform", "basis", "terms", "weight"), rows if len(rows) > 1 else ()
    )
