"""Which series to fit. Each kind of response draws up its own plan."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import TransformName
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble._regressions import SuitedRegressions
from flexcode_stats.regression._constant import Constant
from flexcode_stats.regression._names import resolve
from flexcode_stats.regression._protocol import Regression
from flexcode_stats.series._choices import RESIDUAL_TRANSFORMS, BasisOption, Choices, is_auto
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series.expansions._base import LaidOut
from flexcode_stats.series.expansions._expanders import is_spectral


class Recipe(NamedTuple):
    regression: Regression
    basis: BasisOption
    transform: TransformName
    hinted: bool = False  # the location joins the covariates


@dataclass(frozen=True, eq=False)
class Plan:
    expand: Callable[[BasisOption, TransformName], LaidOut]
    default: Callable[[SuitedRegressions], Sequence[Recipe]]  # the members under "auto"
    marginals: Sequence[Recipe]  # the members of the fit without covariates
    axes: tuple[Axis, ...] = ()  # none for levels, which have no width or tails to tune
    other_models: Callable[[], Sequence[DensityModel]] = tuple  # fits the default's other members

    def members(self, choices: Choices, suited: SuitedRegressions) -> Sequence[Recipe]:
        if is_auto(choices.regression):
            return self.default(suited)
        transform = choices.transform or "range"
        hinted = transform in RESIDUAL_TRANSFORMS and suited.hinted
        return [Recipe(r, choices.basis, transform, hinted) for r in named_regressions(choices)]


def named_regressions(choices: Choices) -> list[Regression]:
    """None under "auto"."""
    named = choices.regression
    if is_auto(named):
        return []
    listed = [resolve(one) for one in (named if isinstance(named, list | tuple) else [named])]
    if not listed:
        raise FlexCodeError("regression=[] names no regression. List one or more.")
    return listed


def marginal_recipes(choices: Choices) -> list[Recipe]:
    """The series of a numeric response alone, which follow the user's choices where they can."""
    transforms: list[TransformName]
    if is_spectral(choices.basis):
        transforms = ["range"]
    elif choices.transform in RESIDUAL_TRANSFORMS:
        transforms = ["quantile"]
    elif choices.transform or not is_auto(choices.regression):
        transforms = [choices.transform or "range"]
    else:
        transforms = ["quantile", "range"]
    return [Recipe(Constant(), choices.basis, transform) for transform in transforms]


def series_of_the_response(
    suited: SuitedRegressions, basis: BasisOption, transform: TransformName
) -> list[Recipe]:
    return [Recipe(r, basis, transform) for r in (suited.smoother, *suited.learners)]
