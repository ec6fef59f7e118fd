"""What numbers, angles and pairs of them share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, warn
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._public import Distribution
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.ensemble._fit import FittedModels, fit_stack
from flexcode_stats.ensemble._plan import Plan, Recipe, marginal_recipes, named_regressions
from flexcode_stats.ensemble._regressions import SuitedRegressions
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._stacking import Candidate, Validation, recalibrated, stacking_weights
from flexcode_stats.response._base import Response
from flexcode_stats.response.shared._axes import describe_bounds
from flexcode_stats.response.shared._grid import MOSTLY_EMPTY, Grid, points_along
from flexcode_stats.series._choices import RESIDUAL_TRANSFORMS, Choices
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._sample import Sample
from flexcode_stats.series._ties import untied
from flexcode_stats.series.expansions._base import Expansion
from flexcode_stats.series.expansions._expanders import AxesExpander, is_spectral
from flexcode_stats.series.expansions._projection import Projection


class Continuous(Response):
    """A response with a density on one axis or two."""

    grid_rows: ClassVar[int] = 128  # whose densities lay out the default grid
    grid_points: ClassVar[int] = 2001  # the most along each axis

    @abstractmethod
    def members(self, choices: Choices, suited: SuitedRegressions) -> list[Recipe]:
        """The default's series."""

    def other_models(self, sample: Sample, choices: Choices) -> list[DensityModel]:
        """The default's members that are not series."""
        return []

    def marginals(self, choices: Choices) -> list[Recipe]:
        """The series of the fit without covariates."""
        return marginal_recipes(choices)

    @property
    def description(self) -> str:
        each = [
            f"an angle with period {a.circle.period:g}"
            if a.circle
            else f"a number{describe_bounds(a)}"
            for a in self.axes
        ]
        return "two numbers" if each == ["a number"] * 2 else " and ".join(each)

    @property
    def measure(self) -> Hashable:
        return self.names, tuple(axis.circle and axis.circle.period for axis in self.axes)

    def fit(self, sample: Sample, choices: Choices) -> FittedModels:
        self._check(sample.z, choices)
        if sample.limits is None:
            spread = untied(sample.z, self.axes, None if choices.paper else sample.seed)
            sample = replace(sample, z=spread)
        expand = AxesExpander(sample, self.axes, tails=not choices.paper)
        plan = Plan(
            expand,
            partial(self.members, choices),
            self.marginals(choices),
            self.axes,
            partial(self.other_models, sample, choices),
        )
        return fit_stack(sample, plan, choices)

    def _check(self, z: Floats, choices: Choices) -> None:
        transform, periodic = choices.transform, any(axis.circle for axis in self.axes)
        spectral = is_spectral(choices.basis)
        if spectral and transform in ("log", "quantile"):
            raise FlexCodeError(
                "basis='spectral' already follows the response's own distribution, so "
                f"transform={transform!r} would do nothing. Leave out one of them."
            )
        if transform in RESIDUAL_TRANSFORMS and periodic and len(self.axes) == 1:
            raise FlexCodeError(
                f"transform={transform!r} does not apply to a single periodic response. "
                "Use 'range' or 'quantile'."
            )
        if transform == "log" and (periodic or z.min() <= 0):
            raise FlexCodeError(
                "transform='log' needs a response that is above zero and not periodic, and the "
                f"least value is {z.min():.2g}. Use transform='quantile', or for zeros atoms=[0]."
            )
        if (
            named_regressions(choices)
            and transform in (None, "range")
            and not (spectral or periodic)
        ):
            _warn_if_range_is_mostly_empty(z)

    def weigh(self, stack: Stack, candidates: Sequence[Candidate], rows: Validation) -> Stack:
        rows = replace(rows, z=untied(rows.z, self.axes, 0))
        stack = stack.keeping(stacking_weights(rows.heights(candidates), rows.weights))
        return recalibrated(stack, candidates, rows)

    def distribution(self, rows: RowDensities) -> Distribution:
        return Distribution(rows, self.names)

    def default_grid(self, z: Floats, densities: Callable[[Indices], Density]) -> list[Floats]:
        columns = z.reshape(len(z), -1).T
        # Rows from all along the responses, since the most extreme reach furthest.
        ranks = np.linspace(0, len(z) - 1, self.grid_rows).astype(int)
        lines = densities(np.argsort(columns)[:, ranks].ravel()).marginals()
        return list(map(partial(points_along, most=self.grid_points), self.axes, columns, lines))

    def table(self, rows: RowDensities, grid: Grid, cumulative: bool) -> tuple[Floats, pd.Index]:
        (points,) = grid.axes(1, len(rows))
        values = rows.map(lambda d: d.cdf(points[None]) if cumulative else d.on_grid(points))
        return values, pd.Index(points, name=self.names[0])

    def projection(self, z: Floats, like: Expansion, n_terms: int) -> Projection:
        return Projection.on_axes(self.axes, z, like, n_terms)


def _warn_if_range_is_mostly_empty(z: Floats) -> None:
    low, high = np.quantile(z, [0.25, 0.75], axis=0)
    share = np.min(np.where(high > low, high - low, np.inf) / np.ptp(z, axis=0))
    if share < MOSTLY_EMPTY:
        warn(
            f"Half of the responses lie in {share:.2%} of their range, so a series on that range "
            'cannot resolve them. Use transform="quantile", or the default regression.'
        )
