"""Sample spaces: where a response lives, which decides the members that apply to it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from enum import Flag, auto
from typing import Any, NamedTuple

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._point_forecasts import point_forecasts
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble._dequantising import limited_jitter
from flexcode_stats.ensemble.extrapolation._location_scale import (
    OfAnAngle,
    OfANumber,
    OfAPair,
    OfChances,
)
from flexcode_stats.ensemble.extrapolation._ranges import LocationScale
from flexcode_stats.series._choices import Choices, check_transform
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._ties import untied
from flexcode_stats.series.expansions._indicator import LEADING_LEVELS, LevelSet


class Shape(Flag):
    """Of a space. A member lists those to which it applies."""

    LINE = auto()
    FORECAST = auto()  # a line about the forecast that past() gives
    CIRCLE = auto()
    PLANE = auto()
    FEW_LEVELS = auto()
    MANY_LEVELS = auto()
    MASSES = auto()  # a line and point masses
    INTERVALS = auto()  # a number under left or interval censoring
    LIFETIME = auto()
    HAZARD = auto()  # of one cause of a lifetime
    RATE = auto()  # a count or an amount with an offset or trials
    CHAIN = auto()  # several responses, one after another
    AXES = LINE | CIRCLE | PLANE
    LEVELS = FEW_LEVELS | MANY_LEVELS


class LatentNumber(NamedTuple):
    """A response as an unseen number, which is known to lie in each row's interval."""

    rows: Rows
    axis: Axis
    ends: tuple[float, float] = (np.nan, np.nan)  # the atoms that stand for all below and above


class Space(ABC):
    axes: tuple[Axis, ...] = ()

    @property
    @abstractmethod
    def shape(self) -> Shape: ...

    def shape_at(self, x: Covariates) -> Shape:
        """The shape that picks the members for rows with these covariates."""
        if self.shape == Shape.LINE and point_forecasts(x) is not None:
            return Shape.FORECAST
        return self.shape

    def prepared(self, rows: Rows, choices: Choices, spreads_ties: bool) -> Rows:
        """The rows as the members receive them."""
        return rows

    def location_scale(self, rows: Rows, model: DensityModel) -> LocationScale | None:
        """How its densities go on beyond the data, or None if their parts see to that."""
        return None

    def above_zero(self) -> Space:
        """For a response that is modelled on the log scale."""
        return self

    def latent(self, rows: Rows) -> LatentNumber | None:
        """For the transformation model, if the response can be seen in that way."""
        return None

    def likelihood(self, density: Any, rows: Rows, part: Indices) -> Floats:
        """Of some rows: the density at a point, or the probability of an interval, given entry."""
        if rows.intervals is None:
            return density.at(rows.z[part])
        if rows.entries is not None:
            density = density.above(rows.entries[part])[0]
        return density.between(rows.intervals[part])


@dataclass(frozen=True, eq=False)
class Continuum(Space):
    """One or two numbers or angles."""

    axes: tuple[Axis, ...] = field()

    @property
    def shape(self) -> Shape:
        if len(self.axes) == 2:
            return Shape.PLANE
        return Shape.CIRCLE if self.axes[0].circle else Shape.LINE

    def prepared(self, rows: Rows, choices: Choices, spreads_ties: bool) -> Rows:
        """Repeated values are spread out, so that they do not become spikes."""
        check_transform(rows.z, self.axes, choices)
        is_a_series = self.shape_at(rows.x) == Shape.FORECAST  # whose errors are what is modelled
        return limited_jitter(untied(rows, self.axes, spreads_ties and not is_a_series))

    def above_zero(self) -> Space:
        return replace(self, axes=tuple(replace(a, low=max(a.low, 0.0)) for a in self.axes))

    def location_scale(self, rows: Rows, model: DensityModel) -> LocationScale:
        columns = rows.z.reshape(len(rows), -1).T
        seen = tuple((float(z.min()), float(z.max())) for z in columns)
        if self.shape == Shape.PLANE:
            return OfAPair(self.axes, seen)
        return OfAnAngle() if self.shape == Shape.CIRCLE else OfANumber(self.axes[0], seen[0])

    def latent(self, rows: Rows) -> LatentNumber:
        return LatentNumber(rows, self.axes[0])


@dataclass(frozen=True, eq=False)
class Categories(Space):
    levels: LevelSet

    def location_scale(self, rows: Rows, model: DensityModel) -> LocationScale:
        return OfChances()

    @property
    def shape(self) -> Shape:
        return Shape.FEW_LEVELS if self.levels.count <= LEADING_LEVELS else Shape.MANY_LEVELS
