"""The arguments of flexcode() that say which estimator to fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np

from flexcode_stats.basis._base import Basis
from flexcode_stats.common._errors import FlexCodeError, check_choice, check_count, warn
from flexcode_stats.common._typing import Floats, OutlierRule, Postprocess, TransformName
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.regression._names import RegressionOption

BasisOption: TypeAlias = str | Basis | Sequence[str | Basis]

Fixed: TypeAlias = Literal[
    "nothing", "log", "basis", "spectral", "paper", "terms", "transform", "residual"
]

RESIDUAL_TRANSFORMS = ("center", "location-scale")
MOSTLY_EMPTY = 0.015  # an interquartile range under this share of the range is lost on an even grid


def is_auto(option: object) -> bool:
    return isinstance(option, str) and option == "auto"


@dataclass(frozen=True)
class Choices:
    basis: BasisOption = "auto"
    regression: RegressionOption = "auto"
    transform: TransformName | None = None
    n_terms: int | None = None
    max_terms: int | None = None
    postprocess: Postprocess = "auto"
    outliers: OutlierRule = "auto"

    def __post_init__(self) -> None:
        check_choice("transform", self.transform, (None, *get_args(TransformName)))
        check_choice("postprocess", self.postprocess, get_args(Postprocess))
        check_choice("outliers", self.outliers, get_args(OutlierRule))
        check_count("n_terms", self.n_terms, optional=True)
        check_count("max_terms", self.max_terms, optional=True)
        if self.n_terms and self.max_terms:
            raise FlexCodeError(
                "n_terms fixes the cutoff and max_terms caps the search for it. Give only one."
            )

    @property
    def fixed(self) -> Fixed:
        """The most that these choices settle of the density's form. It picks the plan."""
        if self.transform in RESIDUAL_TRANSFORMS:
            return "residual"
        if self.transform and not self.on_logs:
            return "transform"
        if is_spectral(self.basis):  # which is a series of the response itself
            return "transform" if self.n_terms or self.paper else "spectral"
        if self.n_terms or (self.paper and not is_auto(self.basis)):
            return "terms"
        if self.paper:
            return "paper"
        if not is_auto(self.basis):
            return "basis"
        return "log" if self.on_logs else "nothing"

    @property
    def fixes_the_series(self) -> bool:
        return self.fixed in ("paper", "terms", "transform", "residual")

    @property
    def on_logs(self) -> bool:
        """Whether "log" names the scale of a whole fit, and not just that of one series."""
        return self.transform == "log" and not (self.n_terms or self.paper)

    @property
    def plain(self) -> TransformName:
        """The transform of a series of the response itself."""
        return "log" if self.on_logs else "range"

    @property
    def leaves_the_form_open(self) -> bool:
        """Whether the density need not be a series of any one form."""
        return self.fixed in ("nothing", "log")

    @property
    def chooses_transform(self) -> bool:
        """Whether a named regression is free to expand something other than the response itself."""
        return not (is_auto(self.regression) or self.fixes_the_series)

    def basis_of(self, k: int, responses: int) -> BasisOption:
        """For one of several responses, which may each have been given their own."""
        bases = self.basis
        return bases[k] if isinstance(bases, tuple | list) and len(bases) == responses else bases

    @property
    def keeps_outliers(self) -> bool:
        return self.outliers == "keep" or self.paper

    @property
    def paper(self) -> bool:
        return self.postprocess == "paper"


def is_spectral(basis: object) -> bool:
    return isinstance(basis, str) and basis == "spectral"


def check_transform(z: Floats, axes: Sequence[Axis], choices: Choices) -> None:
    """Refuse a transform that does not suit the basis or the response."""
    transform, periodic = choices.transform, any(axis.circle for axis in axes)
    spectral = is_spectral(choices.basis)
    if spectral and transform in ("log", "quantile"):
        raise FlexCodeError(
            "basis='spectral' already follows the response's own distribution, so "
            f"transform={transform!r} would do nothing. Leave out one of them."
        )
    if transform in RESIDUAL_TRANSFORMS and periodic and len(axes) == 1:
        raise FlexCodeError(
            f"transform={transform!r} does not apply to a single periodic response. "
            "Use 'range' or 'quantile'."
        )
    if transform == "log" and (periodic or z.min() <= 0):
        raise FlexCodeError(
            "transform='log' needs a response that is above zero and not periodic, and the "
            f"least value is {z.min():.2g}. Use transform='quantile', or for zeros atoms=[0]."
        )
    is_on_range = not is_auto(choices.regression) and transform in (None, "range")
    if is_on_range and not (spectral or periodic or choices.chooses_transform):
        _warn_if_range_is_mostly_empty(z)


def _warn_if_range_is_mostly_empty(z: Floats) -> None:
    low, high = np.quantile(z, [0.25, 0.75], axis=0)
    share = np.min(np.where(high > low, high - low, np.inf) / np.ptp(z, axis=0))
    if share < MOSTLY_EMPTY:
        warn(
            f"Half of the responses lie in {share:.2%} of their range, so a series on that range "
            'cannot resolve them. Use transform="quantile".'
        )
