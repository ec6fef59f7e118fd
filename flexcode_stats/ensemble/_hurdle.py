"""Point masses and the rest, each with a model of its own.

An atom's probability is one more coefficient: the regression of its indicator. The rest is a series
on the other rows, so a positive part can still be logged.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.ensemble._fit import FittedModels, fit_probabilities
from flexcode_stats.series._choices import Choices
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._sample import Sample
from flexcode_stats.series.expansions._indicator import LevelSet
from flexcode_stats.series.expansions._warp import range_warp

_LEAST_ROWS = 10  # for a series
FitLine: TypeAlias = Callable[[Sample], FittedModels]


@stored("on-rows")
@dataclass(frozen=True, eq=False)
class OnRows(DensityModel):
    """A model that was fitted to some of the training rows, or to several copies of some."""

    model: DensityModel
    stand_in: Indices  # for each training row, the model's row to leave out in its place
    is_own: Mask  # whether that is the row itself

    @classmethod
    def of(cls, model: DensityModel, sample: Sample, source: Indices) -> OnRows:
        """`source` has the training row that each of the model's rows came from."""
        stand_in, folds = np.zeros(len(sample), int), sample.splits.fold + 1
        # Any row of the same fold will do, unless the model saw the row's group or the row itself.
        for key in (folds, sample.groups, np.arange(len(sample))):
            with_key = np.full(key.max() + 1, -1)
            with_key[key[source]] = np.arange(len(source))
            stand_in = np.where(with_key[key] < 0, stand_in, with_key[key])
        return cls(model, stand_in, source[stand_in] == np.arange(len(sample)))

    @property
    def nodes(self) -> int:
        return self.model.nodes

    def parts(self) -> list[tuple[DensityModel, float]]:
        return [(self.model, 1.0)]

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Density:
        return self.model.density(x, None if leave_out is None else self.stand_in[leave_out])

    def discounts(self, rows: Indices) -> Floats:
        return np.where(self.is_own[rows], self.model.discounts(self.stand_in[rows]), 1)


@stored("fixed-line")
@dataclass(frozen=True, eq=False)
class FixedLine(DensityModel):
    """One broad density for all rows, where there are too few to learn more from."""

    knots: Floats
    heights: Floats

    method = "flat"

    @property
    def nodes(self) -> int:
        return len(self.knots)

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Line:
        heights = np.tile(self.heights, (len(x), 1))
        return Line(self.knots[None], heights).holding(heights)


@stored("hurdle")
@dataclass(frozen=True, eq=False)
class Hurdle(DensityModel):
    atoms: Floats
    probabilities: DensityModel  # of each atom, and last of the rest if there can be any
    rest: DensityModel
    atom_share: float  # of the training rows

    @property
    def nodes(self) -> int:
        return self.rest.nodes + self.probabilities.nodes

    def parts(self) -> list[tuple[DensityModel, float]]:
        return [(self.rest, 1 - self.atom_share), (self.probabilities, self.atom_share)]

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Mixed:
        masses = self.probabilities.density(x, leave_out).values[:, : len(self.atoms)]
        return Mixed(self.rest.density(x, leave_out).marginals()[0], self.atoms, masses)

    def discounts(self, rows: Indices) -> Floats:
        return self.rest.discounts(rows)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Responses for a hurdle. A training row may be split among several, which share its weight."""

    source: Indices
    z: Floats
    weights: Floats
    limits: Floats | None = None  # (n, 2): the interval that each stands for

    def sample(self, whole: Sample, which: Mask) -> Sample:
        limits = None if self.limits is None else self.limits[which]
        weights = self.weights[which] / self.weights[which].mean()
        part = whole.take(self.source[which])
        return replace(part, z=self.z[which], weights=weights, limits=limits)


def fit_hurdle(
    sample: Sample,
    outcomes: Outcomes,
    atoms: Floats,
    axis: Axis,
    fit_line: FitLine,
    choices: Choices,
) -> tuple[DensityModel, DensityModel]:
    """The model and its null. `axis` is where the rest lies, and may have no room at all."""
    is_atom = np.isin(outcomes.z, atoms)
    rests = _fit_rest(sample, outcomes, ~is_atom, axis, fit_line)
    if not len(atoms):
        return rests
    codes = np.where(is_atom, np.searchsorted(atoms, outcomes.z), len(atoms))
    labels = _merged(Outcomes(outcomes.source, 1.0 * codes, outcomes.weights))
    levels = LevelSet(len(atoms) + (axis.low < axis.high))
    fitted = fit_probabilities(labels.sample(sample, labels.z >= 0), levels, choices)
    share = float(np.average(is_atom, weights=outcomes.weights))
    model, null = (
        Hurdle(atoms, OnRows.of(probabilities, sample, labels.source), rest, share)
        for probabilities, rest in zip(fitted, rests, strict=True)
    )
    return model, null


def _merged(outcomes: Outcomes) -> Outcomes:
    """With a training row's equal outcomes as one."""
    pairs, which = np.unique(np.c_[outcomes.source, outcomes.z], axis=0, return_inverse=True)
    weights = np.bincount(which.ravel(), outcomes.weights).astype(float)
    return Outcomes(pairs[:, 0].astype(int), pairs[:, 1], weights)


def _fit_rest(
    sample: Sample, outcomes: Outcomes, which: Mask, axis: Axis, fit_line: FitLine
) -> tuple[DensityModel, DensityModel]:
    source, z = outcomes.source[which], outcomes.z[which]
    fitted = np.intersect1d(source, sample.splits.final)
    if len(np.unique(sample.groups[fitted])) >= _LEAST_ROWS and np.ptp(z) > 0:
        model, null = fit_line(outcomes.sample(sample, which))
        return OnRows.of(model, sample, source), OnRows.of(null, sample, source)
    if axis.low >= axis.high:  # the line will never have any weight
        axis = Axis(outcomes.z.min(), outcomes.z.max())
    seen = np.clip(outcomes.z, axis.low, axis.high)
    step = np.ptp(outcomes.z) / 10
    broad = range_warp(np.clip([seen.min() - step, seen.max() + step], axis.low, axis.high), axis)
    return (flat := FixedLine(broad.points, broad.density)), flat
