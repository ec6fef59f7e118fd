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
from flexcode_stats.ensemble._finish import finished
from flexcode_stats.ensemble._mixture_network import fit_mixture_network
from flexcode_stats.ensemble._plan import Plan, Recipe, named_regressions
from flexcode_stats.ensemble._refit import kept_recipes, kept_regressions
from flexcode_stats.ensemble._regressions import SuitedRegressions, suited_to
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._stacking import (
    Candidate,
    Validation,
    as_candidate,
    stacking_weights,
    with_tail_ceiling,
)
from flexcode_stats.ensemble.location._fit import fit_location_model, link_for
from flexcode_stats.ensemble.location._model import LocationModel, Locations
from flexcode_stats.ensemble.transformation._model import TransformationModel
from flexcode_stats.regression._constant import Constant
from flexcode_stats.regression._network import Network
from flexcode_stats.regression.linear._gaussian_process import GaussianProcess
from flexcode_stats.regression.linear._ridge import Ridge
from flexcode_stats.regression.trees._boosting import Boosting
from flexcode_stats.series._choices import RESIDUAL_TRANSFORMS, Choices
from flexcode_stats.series._fit import fit_series
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._sample import Sample
from flexcode_stats.series._series import Series
from flexcode_stats.series.expansions._base import LaidOut
from flexcode_stats.series.expansions._expanders import AxesExpander
from flexcode_stats.series.expansions._indicator import IndicatorExpansion, LevelSet

_MOST_BOOSTED = 15  # levels: as many targets as fill one vector of the tree grower
_SHRUNK = (TransformationModel.method, Ridge.name)
_LARGEST_GAIN = 10.0  # in one row's log likelihood, so that no single row decides


class FittedModels(NamedTuple):
    model: Stack
    null: Stack  # the same estimator without covariates

    @property
    def series(self) -> list[Series]:
        """The model's series, heaviest first, or the null's if the default kept none."""
        return [series for series, _ in self.model.series() or self.null.series()]


def fit_stack(sample: Sample, plan: Plan, choices: Choices) -> FittedModels:
    validation = validation_of(sample)
    marginals = [_candidate(recipe, sample, plan, choices) for recipe in plan.marginals]
    null = weighed(marginals, validation)
    null_is_unused = sample.x.width and (sample.quick or sample.settled)
    if len(plan.axes) == 1 and not choices.paper and not null_is_unused:
        null = finished(null, marginals, validation)
    if not sample.x.width:
        return FittedModels(null, null)

    candidates, locator = _members(sample, plan, choices)
    if named_regressions(choices):
        stack = replace(weighed(candidates, validation), locator=locator)
    else:
        shrunk = [k for k, c in enumerate(candidates) if c.model.method in _SHRUNK]
        candidates += [marginal for marginal in marginals if marginal.model in null.members]
        mix = _default_weights(validation.heights(candidates), shrunk, null, sample)
        if mix is None:
            return FittedModels(null, null)
        stack = Stack(tuple(c.model for c in candidates), locator=locator).keeping(mix)
    if plan.axes and not choices.paper:
        stack = finished(stack, candidates, validation, sample.x.take(sample.tuning))
    return FittedModels(stack, null)


def _members(
    sample: Sample, plan: Plan, choices: Choices
) -> tuple[list[Candidate], LocationModel | None]:
    """The models that use the covariates, and the location that some of them need."""
    suited, settled = suited_to(sample.x, sample.quick), sample.settled
    recipes, locator, locations, network = plan.members(choices, suited), None, None, None
    is_default = not named_regressions(choices)
    is_located = any(recipe.transform in RESIDUAL_TRANSFORMS for recipe in recipes)
    wants_network = is_default and choices.leaves_the_form_open
    if settled is not None:
        suited = kept_regressions(suited, settled)
        recipes = kept_recipes(recipes, settled) or ([] if is_default else recipes)
        wants_network &= Network.name in settled.methods
        is_located &= wants_network or any(
            r.hinted or r.transform in RESIDUAL_TRANSFORMS for r in recipes
        )
    if is_located:
        may_log = not choices.transform
        locator, locations, network = fit_location_model(sample, plan.axes[0], suited, may_log)
    others: list[DensityModel] = [network] if network is not None and wants_network else []
    if is_default and (settled is None or TransformationModel.method in settled.methods):
        others += plan.other_models()
    candidates = [_candidate(recipe, sample, plan, choices, locations) for recipe in recipes]
    return candidates + candidates_on(sample, others), locator


def stack_series(
    sample: Sample, expand: AxesExpander, recipes: Sequence[Recipe], choices: Choices
) -> Stack:
    """Just these series, with a ceiling on their tails."""
    plan = Plan(expand, lambda _: recipes, recipes)
    candidates = [_candidate(recipe, sample, plan, choices) for recipe in recipes]
    validation = validation_of(sample)
    stack = weighed(candidates, validation)
    return (
        stack
        if choices.paper
        else with_tail_ceiling(stack, as_candidate(stack, candidates), validation)
    )


def validation_of(sample: Sample) -> Validation:
    rows = sample.tuning
    limits = None if sample.limits is None else sample.limits[rows]
    return Validation(sample.z[rows], sample.weights[rows], sample.work, limits)


def stack_models(
    sample: Sample, models: Sequence[DensityModel], null: DensityModel, validation: Validation
) -> FittedModels:
    """Weigh models of a response with atoms. The first is the hurdle, whose null is `null`."""
    without = Stack((null,))
    if len(models) == 1:
        return FittedModels(Stack(tuple(models)) if sample.x.width else without, without)
    candidates = candidates_on(sample, models)
    stack = weighed(candidates, validation)
    if stack.members != (models[0],) and validation.z.ndim == 1:  # a hurdle has its own ceiling
        stack = with_tail_ceiling(stack, as_candidate(stack, candidates), validation)
    return FittedModels(stack, without)


def fit_probabilities(sample: Sample, levels: LevelSet, choices: Choices) -> FittedModels:
    """Regress the indicator of each level. `sample.z` holds their codes."""
    choices = Choices(regression=choices.regression, postprocess=choices.postprocess)
    fitted = sample.splits.final
    laid_out = LaidOut(IndicatorExpansion.of(levels, sample.z[fitted], sample.weights[fitted]))

    def members(suited: SuitedRegressions) -> list[Recipe]:
        kinds = (Ridge, GaussianProcess, *([Boosting] if levels.count <= _MOST_BOOSTED else []))
        others = [r for r in (*suited.pilots, *suited.location) if isinstance(r, kinds)]
        regressions = dict.fromkeys([suited.smoother, *suited.learners, *others])
        return [Recipe(regression, "indicator", "range") for regression in regressions]

    plan = Plan(lambda *_: laid_out, members, [Recipe(Constant(), "indicator", "range")])
    return fit_stack(sample, plan, choices)


def candidates_on(sample: Sample, models: Sequence[DensityModel]) -> list[Candidate]:
    """Models of the sample, each leaving out the tuning rows in turn."""
    x = sample.x.take(sample.tuning)
    return [Candidate.predicting(model, x, sample.tuning) for model in models]


def _candidate(
    recipe: Recipe, sample: Sample, plan: Plan, choices: Choices, locations: Locations | None = None
) -> Candidate:
    """Fit one series, or for a network that may take any form, a mixture of normals."""
    is_line = len(plan.axes) == 1 and plan.axes[0].circle is None
    if (
        isinstance(recipe.regression, Network)
        and is_line
        and choices.leaves_the_form_open
        and not choices.max_terms
    ):
        network = fit_mixture_network(
            sample, recipe.regression, link_for(sample, True), plan.axes[0]
        )
        return candidates_on(sample, [network])[0]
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


def weighed(candidates: Sequence[Candidate], validation: Validation) -> Stack:
    stack = Stack(tuple(candidate.model for candidate in candidates))
    if len(candidates) == 1:
        return stack
    return stack.keeping(stacking_weights(validation.heights(candidates), validation.weights))


def _default_weights(
    heights: Floats, shrunk: list[int], null: Stack, sample: Sample
) -> Floats | None:
    """The last columns of `heights` are the null's members. None if the covariates add nothing.

    Flexible members can fit noise, so they must clearly beat the null. Failing that, only the
    members that shrink their own effects towards zero may join it.
    """
    weights, everyone = sample.weights[sample.tuning], np.arange(heights.shape[1])
    without = everyone[-len(null.members) :]
    mix, rival = stacking_weights(heights, weights, shrunk), heights[:, without] @ null.weights
    gain, error = _total_gain(heights @ mix, rival, sample)
    # The second bar, like BIC for four parameters, pays for tuning on these same rows. A
    # refit has only members that passed.
    if sample.settled or gain > max(2 * error, 2 * np.log(len(weights))):
        return mix
    if not shrunk:
        return None
    mix = np.zeros(len(everyone))
    mix[np.r_[shrunk, without]] = stacking_weights(
        heights[:, np.r_[shrunk, without]], weights, range(len(shrunk))
    )
    return mix if _total_gain(heights @ mix, rival, sample)[0] > 0 and mix[shrunk].any() else None


def _total_gain(heights: Floats, rival: Floats, sample: Sample) -> tuple[float, float]:
    """In the log likelihood of all the tuning rows, and its standard error."""
    rows = sample.tuning
    gains = np.log(heights + 1e-300) - np.log(rival + 1e-300)
    gains = np.clip(gains, -_LARGEST_GAIN, _LARGEST_GAIN)
    gain, error = mean_and_error(gains, sample.weights[rows], sample.groups[rows])
    return gain * len(rows), error * len(rows)
