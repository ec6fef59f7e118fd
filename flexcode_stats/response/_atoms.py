"""A number with point masses: often exactly 0, or stopped at a cap."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np

from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import Work
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.ensemble._fit import FittedModels, stack_models
from flexcode_stats.ensemble._hurdle import FitLine, Outcomes, fit_hurdle
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._stacking import Candidate, Validation, stacking_weights
from flexcode_stats.ensemble.transformation._fit import (
    fit_transformation_model,
    wants_transformation_model,
)
from flexcode_stats.response._base import LeftSide
from flexcode_stats.response._number import Number
from flexcode_stats.response.shared._axes import describe_bounds
from flexcode_stats.response.shared._changes import mass_change
from flexcode_stats.response.shared._support import support_of
from flexcode_stats.series._choices import Choices
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._sample import Sample

if TYPE_CHECKING:
    from flexcode_stats.plotting._painter import Painter

_LEAST_GRID = 1001  # points, since the trapezoid rule is rough where a density jumps


@stored("atoms-response")
@dataclass(frozen=True)
class PointMasses(Number):
    atoms: tuple[float, ...] = ()

    @classmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        support = support_of(left)
        return cls(left.names, support.axis, support.atoms) if support.atoms else None

    @property
    def measure(self) -> Hashable:
        return self.names, self.atoms

    @property
    def description(self) -> str:
        return f"a number{self._where()}"

    def _where(self) -> str:
        listed = ", ".join(f"{atom:.10g}" for atom in self.atoms)
        masses = "a point mass" if len(self.atoms) == 1 else "point masses"
        return describe_bounds(self.axis) + (f", with {masses} at {listed}" if listed else "")

    @property
    def rest(self) -> Number:
        """The response, where it is not an atom."""
        return Number(self.names, self.axis)

    def outcomes(self, sample: Sample) -> Outcomes:
        return Outcomes(np.arange(len(sample)), sample.z, sample.weights)

    def fit(self, sample: Sample, choices: Choices) -> FittedModels:
        outcomes = self.outcomes(sample)
        hurdles = self._hurdles(sample, outcomes, partial(self.rest.fit, choices=choices), choices)
        latent = []
        if wants_transformation_model(sample, choices) and not np.isnan(self._ends).all():
            limits = self._latent_limits(outcomes)
            latent.append(fit_transformation_model(sample, limits, self.rest.axis, self._ends))
        rows = self.validation(sample.z[sample.tuning], sample.weights[sample.tuning], sample.work)
        return stack_models(sample, [hurdles[0], *latent], hurdles[1], rows)

    def fit_baseline(self, sample: Sample, name: str) -> FittedModels:
        fit_line = partial(self.rest.fit_baseline, name=name)
        found = self._hurdles(sample, self.outcomes(sample), fit_line, Choices(regression="kernel"))
        return FittedModels(Stack(found[:1]), Stack(found[1:]))

    def _hurdles(
        self, sample: Sample, outcomes: Outcomes, fit_line: FitLine, choices: Choices
    ) -> tuple[DensityModel, DensityModel]:
        return fit_hurdle(sample, outcomes, np.array(self.atoms), self.rest.axis, fit_line, choices)

    @property
    def _ends(self) -> tuple[float, float]:
        """The atoms at the bounds, which may be all of a latent number that lies beyond them."""
        if self.rest.axis.low >= self.rest.axis.high:
            return np.nan, np.nan
        low, high = (
            end if end in self.atoms else np.nan for end in (self.axis.low, self.axis.high)
        )
        return low, high

    def _latent_limits(self, outcomes: Outcomes) -> Floats:
        z, axis = outcomes.z, self.rest.axis
        limits = np.c_[z, z] if outcomes.limits is None else outcomes.limits.copy()
        limits[z == self._ends[0]] = -np.inf, axis.low
        limits[z == self._ends[1]] = axis.high, np.inf
        return limits

    def validation(self, z: Floats, weights: Floats, work: Work) -> Validation:
        return Validation(z, weights, work, np.c_[z, z])

    def weigh(self, stack: Stack, candidates: Sequence[Candidate], rows: Validation) -> Stack:
        rows = self.validation(rows.z, rows.weights, rows.work)
        return stack.keeping(stacking_weights(rows.heights(candidates), rows.weights))

    def changes(self, before: Density, after: Density) -> dict[str, Floats]:
        name = f"chance of {self.atoms[0]:.6g}" if len(self.atoms) == 1 else "point masses"
        return super().changes(before, after) | {name: mass_change(before, after)}

    def law(self, density: Density) -> Density:
        return Mixed.of(density)

    def default_grid(self, z: Floats, densities: Callable[[Indices], Density]) -> list[Floats]:
        (points,) = super().default_grid(z, densities)
        count = max(len(points), _LEAST_GRID)
        return [np.interp(np.linspace(0, 1, count), np.linspace(0, 1, len(points)), points)]

    def painter(self, z: Floats) -> Painter:
        from flexcode_stats.plotting._masses import MassPainter

        return MassPainter(self.names[0], self.axis)
