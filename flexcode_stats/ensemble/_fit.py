"""Fitting a plan's series, and stacking them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._scores import mean_and_error
from flexcode_stats.ensemble._location import Locations
from flexcode_stats.ensemble._location_fit import fit_location_model
from flexcode_stats.ensemble._plan import Plan, Recipe, named_regressions
from flexcode_stats.ensemble._regressions import suited_to
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._stacking import (
    Candidate,
    Validation,
    as_candidate,
    recalibrated,
    stacking_weights,
    with_tail_ceiling,
)
from flexcode_stats.series._choices import RESIDUAL_TRANSFORMS, Choices
from flexcode_stats.series._fit import fit_series
from flexcode_stats.series._sample import Sample
from flexcode_stats.series.expansions._expanders import AxesExpander

_LARGEST_GAIN = 10.0  # in one row's log likelihood, so that no single row decides


class FittedModels(NamedTuple):
    model: Stack
    null: Stack  # the same estimator without covariates


def fit_stack(sample: Sample, plan: Plan, choices: Choices) -> FittedModels:
    is_default = not named_regressions(choices)
    validation = Validation(sample.z[sample.tuning], sample.weights[sample.tuning], sample.work)
    marginals = [_candidate(recipe, sample, plan, choices) for recipe in plan.marginals]
    null = _weighed(marginals, validation)
    if not sample.x.width:
        return FittedModels(null, null)

    suited = suited_to(sample.x)
    recipes, locator, locations = plan.members(choices, suited), None, None
    if any(recipe.transform in RESIDUAL_TRANSFORMS for recipe in recipes):
        may_log = not choices.transform
        locator, locations = fit_location_model(sample, plan.axes[0], suited, may_log)
    candidates = [_candidate(recipe, sample, plan, choices, locations) for recipe in recipes]

    if is_default:
        candidates += [marginal for marginal in marginals if marginal.model in null.members]
        heights = validation.heights(candidates)
        mix = stacking_weights(heights, validation.weights)
        if not _beats(heights @ mix, heights[:, len(recipes) :] @ null.weights, sample):
            return FittedModels(null, null)
        stack = Stack(tuple(c.model for c in candidates), locator=locator).keeping(mix)
    else:
        stack = replace(_weighed(candidates, validation), locator=locator)
    if plan.axes and not choices.paper:
        stack = recalibrated(stack, candidates, validation)
        stack = with_tail_ceiling(stack, as_candidate(stack, candidates), validation)
    return FittedModels(stack, null)


def _candidate(
    recipe: Recipe, sample: Sample, plan: Plan, choices: Choices, locations: Locations | None = None
) -> Candidate:
    """Fit one series."""
    if locations is not None and recipe.transform in RESIDUAL_TRANSFORMS:
        sample = replace(sample, z=locations.residuals(sample.z, recipe.transform))
        laid_out = AxesExpander(sample, (Axis(),), not choices.paper)(recipe.basis, "quantile")
    else:
        laid_out = plan.expand(recipe.basis, recipe.transform)
    if locations is not None and recipe.hinted:
        sample = replace(sample, x=sample.x.beside(locations.hints))
    series, held_out = fit_series(sample, laid_out, recipe.regression, recipe.transform, choices)
    series, tuning = replace(series, hinted=recipe.hinted), sample.tuning

    def density(rows: Indices) -> Density:
        found = series.density_from(held_out[rows])
        return found if locations is None else locations.take(tuning[rows]).place(series, found)

    return Candidate(series, density, series.discounts(tuning))


def _weighed(candidates: Sequence[Candidate], validation: Validation) -> Stack:
    stack = Stack(tuple(candidate.model for candidate in candidates))
    if len(candidates) == 1:
        return stack
    return stack.keeping(stacking_weights(validation.heights(candidates), validation.weights))


def _beats(heights: Floats, rival: Floats, sample: Sample) -> bool:
    """Whether the tuning rows' likelihood is clearly higher than the rival's."""
    rows = sample.tuning
    gains = np.log(heights + 1e-300) - np.log(rival + 1e-300)
    gains = np.clip(gains, -_LARGEST_GAIN, _LARGEST_GAIN)
    gain, error = mean_and_error(gains, sample.weights[rows], sample.groups[rows])
    # The second condition, like BIC for four parameters, pays for tuning on these same rows.
    return gain > 2 * error and gain * len(rows) > 2 * np.log(len(rows))
