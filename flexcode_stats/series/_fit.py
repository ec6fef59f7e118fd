"""Fitting a stack to arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats._typing import Array
from flexcode_stats.distribution._scores import mean_and_error
from flexcode_stats.regression._constant import Constant
from flexcode_stats.regression._protocol import Smoother
from flexcode_stats.regression._validated import prepare
from flexcode_stats.series._expansion import Expansion
from flexcode_stats.series._layout import Layout, aspects
from flexcode_stats.series._locator import Located, fit_locator
from flexcode_stats.series._member import Draft, Member
from flexcode_stats.series._menu import menu_for
from flexcode_stats.series._plan import Recipe, is_auto, plan, without_covariates
from flexcode_stats.series._problem import LOCATED, Choices, Problem
from flexcode_stats.series._space import Axis, Levels
from flexcode_stats.series._stack import Stack
from flexcode_stats.series._stacking import Judges, recalibrate, weigh, with_tail_ceiling
from flexcode_stats.series._ties import untied


def fit_series(problem: Problem, choices: Choices) -> tuple[Stack, Stack]:
    """The fit, and the same estimator without covariates."""
    menu = menu_for(problem.x) if problem.x.width else None
    recipes = plan(problem, choices, menu)
    if not isinstance(problem.space, Levels):
        seed = None if choices.paper else problem.seed
        problem = replace(problem, z=untied(problem.z, problem.space, seed))
    builder, locator = _Builder(problem, choices, {}), None
    marginals = tuple(map(builder.build, without_covariates(problem, choices)))
    null = _weighed(Stack(marginals), Judges.of(problem, None))
    if menu is None:
        return null, null

    if any(recipe.transform in LOCATED for recipe in recipes):
        assert not isinstance(problem.space, Levels)
        locator, builder.located = fit_locator(
            problem, problem.space[0], menu, not choices.transform
        )
    members, judges = tuple(map(builder.build, recipes)), Judges.of(problem, builder.located)
    if is_auto(choices.regression):
        stack = Stack((*members, *null.members), locator=locator)
        heights = judges.heights(stack)
        mix = weigh(heights, judges.weights)
        if not _beats(
            heights @ mix, heights[:, len(members) :] @ null.weights, judges, problem.groups
        ):
            return null, null
        stack = stack.keeping(mix)
    else:
        stack = _weighed(Stack(members, locator=locator), judges)
    if choices.paper or isinstance(problem.space, Levels):
        return stack, null
    if len(stack.members) > 1:
        stack = recalibrate(stack, judges)
    return with_tail_ceiling(stack, judges), null


def _weighed(stack: Stack, judges: Judges) -> Stack:
    if len(stack.members) == 1:
        return stack
    return stack.keeping(weigh(judges.heights(stack), judges.weights))


def _beats(heights: Array, rival: Array, judges: Judges, groups: Array) -> bool:
    gains = np.log(np.maximum(heights, 1e-12 * rival) + 1e-300) - np.log(rival + 1e-300)
    gain, error = mean_and_error(np.clip(gains, -10, 10), judges.weights, groups[judges.held])
    # The second condition, like BIC for four parameters, pays for tuning on these same rows.
    return gain > 2 * error and gain * len(gains) > 2 * np.log(len(gains))


@dataclass
class _Builder:
    """Turns recipes into members, keeping what they can share."""

    problem: Problem
    choices: Choices
    layouts: dict[str, Layout]
    located: Located | None = None

    def _layout(self, transform: str) -> Layout:
        key = transform if transform in LOCATED else "response"
        if key not in self.layouts:
            problem = self.problem
            if self.located is not None and transform in LOCATED:
                problem = replace(
                    problem, z=self.located.residuals(problem.z, transform), space=(Axis(),)
                )
            self.layouts[key] = Layout(problem, tails=not self.choices.paper)
        return self.layouts[key]

    def build(self, recipe: Recipe) -> Member:
        regression, layout = recipe.regression, self._layout(recipe.transform)
        warp = "quantile" if recipe.transform in LOCATED else recipe.transform
        expansion, discount = layout.expand(recipe.basis, warp)
        problem = layout.problem
        if self.located is not None and recipe.hinted:
            problem = replace(problem, x=problem.x.beside(self.located.hints))
        leading = None if isinstance(regression, Constant) else expansion.leading(problem.z)
        prepared = prepare(
            regression,
            problem.task(f"{regression.name} {recipe.transform} {expansion.name}", leading),
        )
        draft = Draft(
            regression.name,
            recipe.transform,
            problem,
            expansion,
            prepared,
            regression.term_limit,
            discount,
            recipe.hinted,
        )
        return replace(draft, expansion=_best_aspect(draft)).fit(self.choices)


def _best_aspect(draft: Draft) -> Expansion:
    """Share the terms between two axes as a smoother prefers, or else as the marginal does."""
    candidates = aspects(draft.expansion)
    if len(candidates) == 1:
        return candidates[0]
    if not isinstance(draft.prepared, Smoother):
        draft = replace(draft, prepared=prepare(Constant(), draft.problem.task("aspect")))

    def loss(expansion: Expansion) -> float:
        moments = replace(draft, expansion=expansion).held_out(1024).moments
        return moments.curve(moments.taper(expansion.falloff))[-1]

    return min(candidates, key=loss)
