"""Which members to fit: the ones that the user named, or the default stack."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flexcode_stats._errors import FlexCodeError, warn
from flexcode_stats.regression._boosting import Boosting
from flexcode_stats.regression._constant import Constant
from flexcode_stats.regression._gaussian_process import GaussianProcess
from flexcode_stats.regression._names import resolve
from flexcode_stats.regression._protocol import Regression
from flexcode_stats.regression._ridge import Ridge
from flexcode_stats.series._menu import Menu
from flexcode_stats.series._problem import LOCATED, Choices, Problem
from flexcode_stats.series._space import Levels


class Recipe(NamedTuple):
    regression: Regression
    basis: object
    transform: str
    hinted: bool = False  # the location joins the covariates


def is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def plan(problem: Problem, choices: Choices, menu: Menu | None) -> list[Recipe]:
    """The members that use the covariates. `menu` is None if there are none."""
    _check(problem, choices)
    transform = choices.transform or "range"
    if not is_auto(choices.regression):
        named = choices.regression
        listed = [resolve(r) for r in (named if isinstance(named, list | tuple) else [named])]
        if not listed:
            raise FlexCodeError("regression=[] names no regression. List one or more.")
        if transform == "range" and choices.basis != "spectral":
            _warn_if_range_is_mostly_empty(problem)
        if menu is None:
            return []
        hinted = transform in LOCATED and menu.hinted
        return [Recipe(regression, choices.basis, transform, hinted) for regression in listed]
    if menu is None:
        return []
    if isinstance(problem.space, Levels):
        return _discrete(menu, problem.space.count)
    if problem.bivariate:
        return _bivariate(choices, menu)
    return _univariate(problem, choices, menu)


def without_covariates(problem: Problem, choices: Choices) -> list[Recipe]:
    basis, transform = choices.basis, choices.transform
    if isinstance(problem.space, Levels) or basis == "spectral":
        transforms = ["range"]
    elif transform or not is_auto(choices.regression):
        transforms = ["quantile" if transform in LOCATED else transform or "range"]
    elif problem.bivariate and is_auto(basis) and not choices.n_terms:
        basis, transforms = "spectral", ["range"]
    else:
        transforms = ["quantile", "range"]
    return [Recipe(Constant(), basis, own) for own in transforms]


def _discrete(menu: Menu, levels: int) -> list[Recipe]:
    models = (*menu.pilots, *menu.location)
    kinds = Ridge | GaussianProcess | Boosting if levels <= 15 else Ridge | GaussianProcess
    others = [regression for regression in models if isinstance(regression, kinds)]
    regressions = dict.fromkeys([menu.smoother, *menu.learners, *others])
    return [Recipe(regression, "indicator", "range") for regression in regressions]


def _bivariate(choices: Choices, menu: Menu) -> list[Recipe]:
    regressions = [menu.smoother, *menu.learners]
    if not is_auto(choices.basis) or choices.transform or choices.n_terms:
        return [Recipe(r, choices.basis, choices.transform or "range") for r in regressions]
    tilts = [Recipe(regression, "spectral", "range") for regression in regressions]
    return [*tilts, Recipe(menu.smoother, "auto", "range")]


def _univariate(problem: Problem, choices: Choices, menu: Menu) -> list[Recipe]:
    basis, transform = choices.basis, choices.transform
    assert not isinstance(problem.space, Levels)
    if transform in LOCATED:
        return [
            Recipe(r, basis, transform, r is menu.smoother and menu.hinted)
            for r in (menu.smoother, Constant())
        ]
    if transform or basis == "spectral" or problem.space[0].closed:
        own = transform or ("range" if basis == "spectral" else "quantile")
        return [Recipe(regression, basis, own) for regression in (menu.smoother, *menu.learners)]
    return [
        Recipe(menu.smoother, basis, "quantile", menu.hinted),
        Recipe(menu.smoother, basis, "range"),
        Recipe(menu.residual, basis, "location-scale", menu.hinted),
        Recipe(Constant(), basis, "location-scale"),
        Recipe(Constant(), basis, "center"),
        *(Recipe(regression, basis, "quantile") for regression in menu.learners),
    ]


def _check(problem: Problem, choices: Choices) -> None:
    """Refuse the choices that this response cannot honour."""
    if isinstance(problem.space, Levels):
        unused = [name for name in ("transform", "n_terms", "max_terms") if getattr(choices, name)]
        if not (is_auto(choices.basis) or choices.basis == "indicator"):
            unused.append("basis")
        if unused:
            raise FlexCodeError(
                f"{unused[0]}={getattr(choices, unused[0])!r} does "
                "not apply to a discrete response, "
                f"which has one indicator term for each level. Leave out {unused[0]}=."
            )
        return
    transform, periodic = choices.transform, any(axis.circle for axis in problem.space)
    if choices.basis == "spectral" and transform not in (None, "range", *LOCATED):
        raise FlexCodeError(
            f"basis='spectral' already follows the response's own distribution, so "
            f"transform={transform!r} would do nothing. Leave out one of them."
        )
    if transform in LOCATED and (periodic or problem.bivariate):
        raise FlexCodeError(
            f"transform={transform!r} needs one response that is not "
            "periodic. Use 'range' or 'quantile'."
        )
    if transform == "log" and (periodic or problem.z.min() <= 0):
        raise FlexCodeError(
            "transform='log' needs a response that is above zero and not periodic, and the least "
            f"value is {problem.z.min():g}. Use transform='quantile'."
        )


def _warn_if_range_is_mostly_empty(problem: Problem) -> None:
    if isinstance(problem.space, Levels) or any(axis.circle for axis in problem.space):
        return
    low, high = np.quantile(problem.z, [0.25, 0.75], axis=0)
    share = np.min(np.where(high > low, high - low, np.inf) / np.ptp(problem.z, axis=0))
    if share < 0.015:
        warn(
            f"Half of the responses lie in {share:.2%} of their range, so a series on that range "
            'cannot resolve them. Use transform="quantile", or the default regression.'
        )
