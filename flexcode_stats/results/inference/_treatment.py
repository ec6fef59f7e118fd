"""The covariate whose effect is asked about, as columns of a regression."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import special
from scipy.interpolate import CubicSpline

from flexcode_stats.common._errors import check_size
from flexcode_stats.common._scales import SafeScale
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.formula._reading import as_numbers

_CURVE_SIZES = (1, 3, 5, 7, 10, 14)  # columns: each is about the root of two times the last
_ROWS_PER_COLUMN = 12  # of a curve, at least
_INNER = (0.15, 0.85)  # the quantiles of a number between which the fit's slope is read

Curve: TypeAlias = Callable[[Floats], Floats]  # from coded values to columns


@dataclass(frozen=True, eq=False)
class Treatment:
    """Its `values` are the codes of its levels, or the number in units of `unit`."""

    name: str
    given: pd.Series  # in each row
    is_discrete: bool

    @cached_property
    def levels(self) -> pd.Index:
        return pd.Index(self.given.astype(object).unique())

    @cached_property
    def _scale(self) -> SafeScale:
        """By the distinct values, so that a rare indicator's unit is that of a common one."""
        distinct = np.unique(as_numbers(self.given))[:, None]
        safe = SafeScale.of(distinct) or SafeScale(np.zeros(1), np.ones(1))
        scaled = safe(distinct)
        return SafeScale(safe.origin + safe.unit * scaled.mean(), safe.unit * (scaled.std() or 1))

    @property
    def unit(self) -> float:
        return float(self._scale.unit[0])

    def coded(self, values: pd.Series) -> Floats:
        """A level that no row has is -1."""
        if self.is_discrete:
            return 1.0 * self.levels.get_indexer(values.astype(object))
        return self._scale(as_numbers(values))

    @cached_property
    def values(self) -> Floats:
        return self.coded(self.given)

    @cached_property
    def inner_values(self) -> pd.Series:
        """Two values of a number, well inside its range unless it has hardly any others."""
        order = np.argsort(self.values, kind="stable")
        inner = order[(np.array(_INNER) * len(order)).astype(int)]
        return self.given.iloc[inner if np.ptp(self.values[inner]) else order[[0, -1]]]

    def line(self, values: Floats) -> Floats:
        """Its simplest columns."""
        if not self.is_discrete:
            return values[:, None]
        remedy = "Ask about the other covariates, which are compared within its levels."
        check_size(f"The levels of {self.name}", (len(values), 8 * len(self.levels)), remedy)
        return 1.0 * (values[:, None] == np.arange(len(self.levels)))

    def modified(self, values: Floats, level: float) -> Floats:
        """The one column whose slope other covariates may change: the number, or that level."""
        return np.where(values == level, 1.0, -1.0) if self.is_discrete else values

    def curves(self, rows: Indices, clusters: Indices) -> list[Curve]:
        """For some rows: its line, and for a number natural cubic splines of ever more columns.

        The rows of one cluster that have one value are one observation of the curve.
        """
        values = self.values[rows]
        distinct, codes = np.unique(values, return_inverse=True)
        observations = len(np.unique(clusters * len(distinct) + codes))
        most = 1 if self.is_discrete else min(len(distinct) - 1, observations // _ROWS_PER_COLUMN)
        sizes = sorted({min(size, max(most, 1)) for size in _CURVE_SIZES})
        return [self.line, *(_natural_spline(_knots(values, distinct, k)) for k in sizes[1:])]


def _knots(values: Floats, distinct: Floats, size: int) -> Floats:
    """Evenly spaced in the normal score of the rank, so that they can follow a steep end."""
    furthest = -special.ndtri(0.5 / len(distinct))
    levels = np.r_[0, special.ndtr(np.linspace(-furthest, furthest, size + 1)[1:-1]), 1]
    # Quantiles of the rows and of the distinct values, so that ties leave the knots apart.
    return np.unique((np.quantile(values, levels) + np.quantile(distinct, levels)) / 2)


def _natural_spline(knots: Floats) -> Curve:
    spline = CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")

    def columns(values: Floats) -> Floats:
        inner = np.clip(values, knots[0], knots[-1])
        return spline(inner) + spline(inner, 1) * (values - inner)[:, None]

    return columns
