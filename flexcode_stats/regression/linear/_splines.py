"""The blocks of an additive model: a smooth function of each covariate, from straight to rough."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from itertools import groupby

import numpy as np
from scipy import linalg, sparse
from scipy.interpolate import BSpline

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Block, Covariates, Matrix, side_by_side
from flexcode_stats.common._errors import check_size
from flexcode_stats.common._stored import cached_property, stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.regression.linear._least_squares import dense

STRAIGHT_PENALTY = 0.1  # relative to the first bend
_ENDS = (0.002, 0.998)  # quantiles that stand for the range, so that outliers draw no knots
_LEAST_FIT = 1e-4  # a function that the rows see less of is nearly all roughness, and is dropped
_NEGLIGIBLE = 1e-12  # a variance or penalty that is only rounding
_COIN_VARIANCE = 0.25  # the largest that an indicator can have


@stored("spline")
@dataclass(frozen=True, eq=False)
class Spline:
    """Cubic splines of one feature, orthonormal on the training rows and level beyond them."""

    feature: int
    knots: Floats
    coefficients: Floats
    penalty: Floats
    reach: float = 0.0  # ranges past each end, over which the straight part goes on

    @classmethod
    def learn(cls, feature: int, column: Floats, size: int) -> Spline:
        """The Demmler-Reinsch basis: it makes both the fit and the roughness diagonal."""
        column = column[:: len(column) // budget.AMPLE + 1]
        low, high = column.min(), column.max()
        levels = np.linspace(0, 1, size - 1)
        quantiles = np.quantile(np.unique(column), levels)
        ends = np.quantile(column, _ENDS, method="nearest")
        inner = (quantiles + ends[0] + levels * (ends[1] - ends[0]))[1:-1] / 2
        knots = np.r_[[low] * 4, inner, [high] * 4]
        # Dropping the first B-spline, and centring the rest, removes the constant.
        others = np.eye(size + 1)[:, 1:]
        values = BSpline(knots, others, 3)(column)
        mean = values.mean(axis=0)
        gram = (values - mean).T @ (values - mean) / len(column)
        sites = (knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3
        steps = np.maximum(np.diff(sites) / (high - low), _NEGLIGIBLE)
        bends = np.diff(np.diff(others, axis=0) / steps[:, None], axis=0)
        rough = bends.T @ bends
        # Over many orders of magnitude, a function can have next to no fit and no roughness.
        rough = rough / np.trace(rough) + _NEGLIGIBLE * np.eye(size)
        fit, vectors = linalg.eigh(gram, gram + rough * np.trace(gram))
        kept = np.flatnonzero(fit > _LEAST_FIT)[::-1]
        vectors, penalty = vectors[:, kept] / np.sqrt(fit[kept]), 1 / fit[kept] - 1
        penalty = np.maximum(penalty / max(penalty[:2].max(), _NEGLIGIBLE), STRAIGHT_PENALTY)
        return cls(feature, knots, others @ vectors - mean @ vectors, penalty)

    @property
    def features(self) -> Indices:
        return np.array([self.feature])

    def _curves(self, column: Floats) -> Floats:
        """Checking the knots again would take longer than evaluating them."""
        coefficients = np.ascontiguousarray(self.coefficients)
        return BSpline.construct_fast(self.knots, coefficients, 3)(column)

    def transform(self, matrix: Matrix) -> Floats:
        column, (low, high) = dense(matrix[:, self.features])[:, 0], self.knots[[0, -1]]
        inner = np.clip(column, low, high)
        values = self._curves(inner)
        beyond = np.clip((column - inner) / (high - low), -self.reach, self.reach)
        values[:, 0] += beyond * (self.coefficients[-1, 0] - self.coefficients[0, 0])
        return values


@stored("straight")
@dataclass(frozen=True, eq=False)
class LinearTerm:
    """Features that enter as they are, scaled to unit variance."""

    features: Indices
    centre: Floats
    scale: Floats
    penalty: Floats

    def transform(self, matrix: Matrix) -> Matrix:
        values = matrix[:, self.features]
        if sparse.issparse(values) and not self.centre.any():
            return values.multiply(1 / self.scale)
        return (dense(values) - self.centre) / self.scale


Component = Spline | LinearTerm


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
                merged.append(LinearTerm(*map(np.concatenate, columns)))
        return merged

    def transform(self, x: Covariates) -> Matrix:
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
        if block.kind == "text":
            yield from _word_terms(block, features)
        elif block.kind == "category":
            yield from _category_terms(block, features)
        else:
            yield from _number_terms(block, features, size)


def _count_term(features: Indices, centre: Floats, variance: Floats) -> LinearTerm:
    """A rare level or word is shrunk as hard, in its own units, as a common one."""
    penalty = STRAIGHT_PENALTY / (variance / _COIN_VARIANCE)
    return LinearTerm(features, centre, np.sqrt(variance), penalty)


def _word_terms(block: Block, features: Indices) -> Iterator[Component]:
    """One for each word that varies. It is not centred, so that it stays sparse."""
    mean = np.asarray(block.values.mean(axis=0)).ravel()
    variance = np.asarray(block.values.power(2).mean(axis=0)).ravel() - mean**2
    for j in np.flatnonzero(variance > _NEGLIGIBLE):
        yield _count_term(features[[j]], np.zeros(1), variance[[j]])


def _category_terms(block: Block, features: Indices) -> Iterator[Component]:
    """One for all the levels that vary, so that they are selected together."""
    varies = np.ptp(block.values, axis=0) > 0
    if varies.any():
        mean, variance = block.values.mean(axis=0), block.values.var(axis=0)
        yield _count_term(features[varies], mean[varies], variance[varies])


def _number_terms(block: Block, features: Indices, size: int) -> Iterator[Component]:
    """One for each column that varies: a spline, unless it has only two values or `size` is 1."""
    mean, scale = block.values.mean(axis=0), np.sqrt(block.values.var(axis=0))
    for j in np.flatnonzero(np.ptp(block.values, axis=0) > 0):
        column = block.values[:, j]
        if size > 1 and (distinct := _distinct(column)) > 2:
            yield Spline.learn(int(features[j]), column, min(size, distinct + 1))
        else:
            yield LinearTerm(features[[j]], mean[[j]], scale[[j]], np.full(1, STRAIGHT_PENALTY))


def _distinct(column: Floats) -> int:
    return len(np.unique(column[:: len(column) // budget.AMPLE + 1]))
