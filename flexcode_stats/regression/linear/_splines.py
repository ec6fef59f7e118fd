"""The blocks of an additive model: a smooth function of each covariate, from straight to rough."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from itertools import groupby
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.interpolate import BSpline

from flexcode_stats.common._covariates import Covariates, side_by_side
from flexcode_stats.common._errors import check_size
from flexcode_stats.common._stored import cached_property, stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.regression.linear._least_squares import dense

_LEARNING_ROWS = 20_000
_STRAIGHT_PENALTY = 0.1  # relative to the first bend


@stored("spline")
@dataclass(frozen=True, eq=False)
class Spline:
    """Cubic splines of one feature, orthonormal on the training rows and level beyond them."""

    feature: int
    knots: Floats
    coefficients: Floats
    penalty: Floats

    @classmethod
    def learn(cls, feature: int, column: Floats, size: int) -> Spline:
        """The Demmler-Reinsch basis: it makes both the fit and the roughness diagonal."""
        column = column[:: len(column) // _LEARNING_ROWS + 1]
        low, high = column.min(), column.max()
        levels = np.linspace(0, 1, size - 1)
        quantiles = np.quantile(np.unique(column), levels)
        ends = np.quantile(column, [0.002, 0.998], method="nearest")
        inner = (quantiles + ends[0] + levels * (ends[1] - ends[0]))[1:-1] / 2
        knots = np.r_[[low] * 4, inner, [high] * 4]
        # Dropping the first B-spline, and centring the rest, removes the constant.
        others = np.eye(size + 1)[:, 1:]
        values = BSpline(knots, others, 3)(column)
        mean = values.mean(axis=0)
        gram = (values - mean).T @ (values - mean) / len(column)
        sites = (knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3
        bends = np.diff(np.diff(others, axis=0) / np.diff(sites)[:, None], axis=0)
        rough = bends.T @ bends
        fit, vectors = linalg.eigh(gram, gram + rough * np.trace(gram) / np.trace(rough))
        kept = np.flatnonzero(fit > 1e-4)[::-1]
        vectors, penalty = vectors[:, kept] / np.sqrt(fit[kept]), 1 / fit[kept] - 1
        penalty = np.maximum(penalty / max(penalty[:2].max(), 1e-12), _STRAIGHT_PENALTY)
        return cls(feature, knots, others @ vectors - mean @ vectors, penalty)

    @property
    def features(self) -> Indices:
        return np.array([self.feature])

    def transform(self, matrix: Any) -> Floats:
        column = np.clip(dense(matrix[:, self.features])[:, 0], self.knots[0], self.knots[-1])
        return BSpline(self.knots, self.coefficients, 3)(column)


@stored("straight")
@dataclass(frozen=True, eq=False)
class Straight:
    """Features that enter as they are, scaled to unit variance."""

    features: Indices
    centre: Floats
    scale: Floats
    penalty: Floats

    def transform(self, matrix: Any) -> Any:
        values = matrix[:, self.features]
        if sparse.issparse(values) and not self.centre.any():
            return values.multiply(1 / self.scale)
        return (dense(values) - self.centre) / self.scale


Component = Spline | Straight


def _layout(component: Component) -> str:
    if isinstance(component, Spline):
        return "spline"
    return "centred" if component.centre.any() else "sparse"


@stored("additive")
@dataclass(frozen=True, eq=False)
class Additive:
    """Features: the components' columns side by side."""

    components: tuple[Component, ...]

    @cached_property
    def _merged(self) -> list[Component]:
        """The components, with each run of straight ones as one: a text has hundreds."""
        merged: list[Component] = []
        for kind, run in groupby(self.components, _layout):
            parts = list(run)
            if kind == "spline":
                merged += parts
            else:
                columns = zip(*map(astuple, parts), strict=True)
                merged.append(Straight(*map(np.concatenate, columns)))
        return merged

    def transform(self, x: Covariates) -> Any:
        matrix = x.matrix.tocsc() if sparse.issparse(x.matrix) else x.matrix
        return side_by_side([component.transform(matrix) for component in self._merged], len(x))

    @cached_property
    def penalty(self) -> Floats:
        return np.concatenate([np.empty(0), *(part.penalty for part in self.components)])

    @property
    def owner(self) -> Indices:
        """The component of each column."""
        sizes = [len(component.penalty) for component in self.components]
        return np.repeat(np.arange(len(sizes)), sizes)

    def keep(self, chosen: Sequence[int] | Indices) -> Additive:
        return Additive(tuple(self.components[k] for k in chosen))


def additive_features(x: Covariates, size: int) -> Additive:
    """Splines of up to `size` functions for numbers (straight lines if 1), a group per category."""
    additive = Additive(tuple(_components(x, size)))
    if "text" not in x.kinds:
        remedy = 'Fit on fewer rows or columns, or use regression="lasso".'
        check_size("The additive model's design", (len(x), len(additive.penalty)), remedy)
    return additive


def _components(x: Covariates, size: int) -> Iterator[Component]:
    start = 0
    for block in x.blocks:
        features = np.arange(start, start := start + block.width)
        mean = np.asarray(block.values.mean(axis=0)).ravel()
        if block.kind == "text":
            variance = np.asarray(block.values.power(2).mean(axis=0)).ravel() - mean**2
            groups = np.flatnonzero(variance > 1e-12)[:, None]
            mean = np.zeros(block.width)
        else:
            variance, varies = block.values.var(axis=0), np.ptp(block.values, axis=0) > 0
            groups = np.flatnonzero(varies)[None if block.kind == "category" else np.s_[:, None]]
        for group in filter(len, groups):
            counted = block.kind in ("text", "category")
            column = None if counted or size == 1 else block.values[:, group[0]]
            if column is not None and (distinct := _distinct(column)) > 2:
                yield Spline.learn(int(features[group[0]]), column, min(size, distinct + 1))
            else:
                # A rare level or word is shrunk as hard, in its own units, as a common one.
                penalty = _STRAIGHT_PENALTY / (4 * variance[group] if counted else np.ones(1))
                yield Straight(features[group], mean[group], np.sqrt(variance[group]), penalty)


def _distinct(column: Floats) -> int:
    return len(np.unique(column[:: len(column) // _LEARNING_ROWS + 1]))
