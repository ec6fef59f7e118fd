"""The regression of the outcome on a covariate and its controls, with the fit as an offset."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.response.statistics._link import Canonical, Link
from flexcode_stats.results.inference._glm import fit_glm, starting_means
from flexcode_stats.results.inference._least_squares import Regressors, Span, Terms
from flexcode_stats.results.inference._outcome import Shown
from flexcode_stats.results.inference._sandwich import Sandwich
from flexcode_stats.results.inference._treatment import Curve

# Which of a number's curves to use. Akaike's choice balances bias and noise. In an average slope
# the bias cancels. At one value it does not, so there a curve that bends gets twice the columns
# (undersmoothing; Newey, 1997). A test of the bend needs a curve that has one.
Bending: TypeAlias = Literal["chosen", "undersmoothed", "bent"]
_DOUBLING = 2  # steps along the list of curves


@dataclass(frozen=True, eq=False)
class Correction:
    """The design of one regression, which several of an outcome's columns may share."""

    estimator: str  # as a table names it
    curve: Curve
    regressors: Regressors
    sandwich: Sandwich
    clusters: Indices  # by their codes among all the rows
    is_a_glm: bool  # alone, whose independent rows then have its own kind of error
    own: Indices  # the columns that are no other covariate's

    @cached_property
    def unadjusted(self) -> Span:
        return Span.of(self.regressors.dense[:, self.own])


class Solution(NamedTuple):
    """For one column. The residuals and their least sds are times the roots of the weights."""

    coefficients: Terms
    residuals: Floats
    least_sds: Floats


NO_SOLUTION = Solution(Terms(np.empty(0), np.empty(0)), np.empty(0), np.empty(0))


@dataclass(frozen=True, eq=False)
class Corrected:
    """Regressions of the pseudo-outcomes on the covariate and controls, with the fit as offset.

    `of_column` solves one, and returns its design (a `Correction`) and its `Solution`.
    """

    shown: Shown
    offset: Floats  # (rows, columns): the fit's part of eta
    link: Link
    controls: Terms
    values: Floats  # of the covariate
    curves: list[Curve]
    uses_fit: bool
    from_the_past: int = 0  # the last so many controls are forecasts of the covariate itself
    _designs: dict[int, Correction] = field(default_factory=dict)
    _solved: dict[tuple[int, int], tuple[Correction, Solution]] = field(default_factory=dict)

    def of_other_columns(self, shown: Shown, offset: Floats) -> Corrected:
        """The same regression of other outcomes of the same rows."""
        return replace(self, shown=shown, offset=offset, _solved={})

    @cached_property
    def _weights(self) -> Floats:
        return self.shown.rows.weights / self.shown.rows.weights.mean()

    @cached_property
    def _start(self) -> Floats:
        """An eta for each row, about which the link is taken as straight at first."""
        if not isinstance(self.link, Canonical):
            return np.zeros(len(self.values))
        return self.link.eta(starting_means(self.shown.y[:, 0], self.link.sizes, self._weights))

    def _working(self, eta: Floats) -> tuple[Floats, Floats]:
        """The roots of the working weights, and y on the link's scale less the offset."""
        slopes = self.link.slope(eta)
        precisions = self._weights * slopes if isinstance(self.link, Canonical) else self._weights
        y = eta[:, None] + (self.shown.y - self.link.mean(eta)[:, None]) / slopes[:, None]
        return np.sqrt(precisions / precisions.mean()), y - self.offset

    @cached_property
    def _chosen(self) -> Indices:
        """Each column's curve, by Akaike's criterion on the rows that are independent."""
        roots, y = self._working(self._start)
        if len(self.curves) == 1:
            return np.zeros(y.shape[1], int)
        controls = Regressors.of(self.controls, roots)
        count = np.array([self.shown.rows.independent(column) for column in y.T])
        count = np.minimum(count, max(controls.residual_degrees, 1))
        y, criteria = controls.residuals(roots[:, None] * y), []
        for curve in self.curves:
            own = roots[:, None] * curve(self.values)
            span = Span.of(controls.residuals(own), float(np.linalg.norm(own)))
            squares = np.sum(span.without(y) ** 2, axis=0) + 1e-300
            criteria.append(count * np.log(squares) + 2 * span.basis.shape[1])
        return np.argmin(criteria, axis=0)

    def of_column(self, column: int, bending: Bending) -> tuple[Correction, Solution]:
        curve = int(self._chosen[column])
        if bending == "undersmoothed" and curve:
            curve += _DOUBLING
        elif bending == "bent":
            curve = max(curve, 1)
        curve = min(curve, len(self.curves) - 1)
        key = (column, curve)
        if key not in self._solved:
            self._solved[key] = self._solve(column, curve)
        return self._solved[key]

    def _solve(self, column: int, curve: int) -> tuple[Correction, Solution]:
        rows, link, eta = self.shown.rows, self.link, self._start
        columns = self.controls.beside(self.curves[curve](self.values))
        if isinstance(link, Canonical):  # which has one column
            z, cases_each = self.shown.y[:, 0], rows.evidence(self.shown.y[:, 0]) / len(rows)
            eta = fit_glm(
                columns, z, link.sizes, self._weights * cases_each, self.offset[:, 0], eta
            )
            sds = np.sqrt(link.slope(eta) / cases_each) * (
                not np.any(z % 1)
            )  # Poisson's, for counts
        else:
            sds = self.shown.least_sds[:, column]
        roots, working = self._working(eta)
        if curve not in self._designs:
            self._designs[curve] = self._design(columns, roots, self.curves[curve])
        regressors, y = self._designs[curve].regressors, roots * working[:, column]
        # A GLM's own eta stands, since one more step would undo Firth's correction.
        fitted = roots * (eta - self.offset[:, 0]) if isinstance(link, Canonical) else y
        least_sds = roots * sds / link.slope(eta)
        solution = Solution(regressors.coefficients(fitted), regressors.residuals(y), least_sds)
        return self._designs[curve], solution

    def _design(self, columns: Terms, roots: Floats, curve: Curve) -> Correction:
        regressors, clusters = Regressors.of(columns, roots), self.shown.rows.clusters
        sandwich = Sandwich(regressors, np.unique(clusters, return_inverse=True)[1], self._weights)
        is_a_glm = isinstance(self.link, Canonical) and not self.uses_fit
        own = np.r_[0, self.controls.dense.shape[1] - self.from_the_past : columns.dense.shape[1]]
        return Correction(self._name, curve, regressors, sandwich, clusters, is_a_glm, own)

    @property
    def _name(self) -> str:
        if self.uses_fit:
            return "doubly robust score"
        if isinstance(self.link, Canonical):
            return "binomial GLM" if self.link.sizes.are_trials else "Poisson GLM"
        return "within regression" if self.controls.factors.shape[1] else "least squares"
