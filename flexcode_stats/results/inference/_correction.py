"""The regression that corrects a fit: E[y] = h(s b(x) + f(own covariate) + g(the others)).

y is the fit's held-out statistic plus its error, whose mean is the true statistic whether or not
the fit is right. h is the link, b is the fit's own part, f is a line, a spline or a set of levels,
and g has splines and fixed effects. The share s is 1 unless the rows show that b is mostly noise.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from scipy import sparse

from flexcode_stats.common._newton import Evaluation, maximise
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats
from flexcode_stats.results.inference._columns import (
    TENT_ROWS,
    CurveColumns,
    side_by_side_curves,
    tents,
)
from flexcode_stats.results.inference._covariate import Covariate
from flexcode_stats.results.inference._least_squares import Blocks, Nuisance, Regressors
from flexcode_stats.results.inference._link import Canonical, ScaledIdentity
from flexcode_stats.results.inference._sandwich import Sandwich, group_sums

_TRUST_SD = 0.5  # of the normal prior on s, which centres on 1
# A rate's dispersion is at least 1, and that much is known as if from so many degrees of freedom.
_KNOWN_DEGREES = 8
# Standard errors, past which a curve has missed what lies near a value. A dozen places are looked
# at, and a false alarm makes the interval ten times as wide.
_LOCAL_MISFIT = 3.75


@dataclass(frozen=True, eq=False)
class Layout:
    """The columns of the regression's rows. `own` makes the covariate's from a shape of it."""

    covariate: Covariate
    factors: Any
    others: Floats
    own: Callable[[CurveColumns], Floats]
    base: Floats

    @cached_property
    def eta(self) -> Floats:
        return self.covariate.on_link(self.covariate.link, self.covariate.held.values)

    @cached_property
    def working(self) -> Floats:
        """(rows, columns): y on the link's scale, to first order about the held-out fit."""
        slopes = self.covariate.link.slope(self.eta[:, 0])
        return self.eta + self.covariate.held.errors / slopes[:, None]

    def nuisance_at(self, eta: Floats) -> Nuisance:
        link, weights = self.covariate.link, self.covariate.rows.weights
        precisions = weights * link.slope(eta) if isinstance(link, Canonical) else weights
        return Nuisance.of(self.factors, self.others, np.sqrt(precisions / weights.mean()))

    @cached_property
    def nuisance(self) -> Nuisance:
        return self.nuisance_at(self.eta[:, 0])

    def corrections(self, asked: Sequence[float] = ()) -> list[Correction]:
        """For each of the statistic's columns: a straight line, unless AIC prefers a curve.

        Then it is one step more flexible than AIC would have it, so that its bias is small. If it
        still misses near a value that is `asked` about, the rows there speak for themselves.
        """
        covariate, roots = self.covariate, self.nuisance.roots[:, None]
        each = [(f, Regressors.of(self.nuisance, self.own(f))) for f in covariate.shapes]
        outcomes = self.working - self.base
        count = covariate.rows.independent(np.nan_to_num(outcomes[:, 0]))
        count = max(min(count, len(roots) - self.factors.shape[1]), 1)
        aic = [_criterion(one, roots * outcomes, count) for _, one in each]
        chosen = (each[min(k + (k > 0), len(each) - 1)] for k in np.argmin(aic, axis=0))
        return [
            Correction.fit(self, k, *self._with_tents(*one, (roots * outcomes)[:, k], count, asked))
            for k, one in enumerate(chosen)
        ]

    def _with_tents(
        self,
        shape: CurveColumns,
        regressors: Regressors,
        y: Floats,
        count: float,
        asked: Sequence[float],
    ) -> tuple[CurveColumns, Regressors]:
        covariate, values = self.covariate, self.covariate.values
        if len(covariate.shapes) == 1 or not len(asked):
            return shape, regressors
        residuals, sums = regressors.residuals(y), group_sums(covariate.rows.clusters)

        def is_missed(local: CurveColumns) -> bool:
            columns = regressors.residuals(local(values) * self.nuisance.roots[:, None])
            pooled = np.mean(residuals**2) * np.sum(columns**2, axis=0) * len(y) / count
            # The sandwich is of what those rows have left about their own mean.
            errors = residuals[:, None] - columns * (residuals @ columns) / (
                np.sum(columns**2, axis=0) + 1e-300
            )
            robust = np.sum((sums @ (columns * errors)) ** 2, axis=0)
            return bool(
                np.any((residuals @ columns) ** 2 > _LOCAL_MISFIT**2 * np.maximum(pooled, robust))
            )

        local = [one for centre in asked if is_missed(one := tents(values, centre))]
        # A steep end bends the whole spline, so the ends are looked at too. If it took the most
        # flexible spline to follow the rest, a few rows' failure to show a misfit proves nothing.
        for end in (np.nanmin, np.nanmax):
            is_thin = np.count_nonzero(values == end(values)) < TENT_ROWS[0]
            one = tents(values, end(np.r_[values, asked]))
            if (is_thin and shape is covariate.shapes[-1]) or is_missed(one):
                local.append(one)
        if not local:
            return shape, regressors
        shape = side_by_side_curves(shape, *local)
        return shape, Regressors.of(self.nuisance, self.own(shape))


@dataclass(frozen=True, eq=False)
class Correction:
    """The fitted regression, for one column of the statistic."""

    shape: CurveColumns
    trust: float  # s
    coefficients: Blocks
    residuals: Floats  # weighted
    least_sds: Floats  # of those: a count of events varies even if none was seen
    sandwich: Sandwich

    @classmethod
    def fit(
        cls, layout: Layout, column: int, shape: CurveColumns, regressors: Regressors
    ) -> Correction:
        covariate, roots = layout.covariate, regressors.nuisance.roots
        base, working, rows = layout.base[:, column], layout.working[:, column], covariate.rows
        trust = _trust(covariate, regressors, roots * base, roots * working)
        if isinstance(covariate.link, Canonical):
            regressors, working = _fit_glm(layout, shape, regressors, trust * base)
        roots, groups = regressors.nuisance.roots, np.unique(rows.clusters, return_inverse=True)[1]
        y, weights = roots * (working - trust * base), rows.weights / rows.weights.mean()
        residuals, sandwich = regressors.residuals(y), Sandwich(regressors, groups, weights)
        if isinstance(covariate.link, Canonical):
            dispersion, degrees = _dispersion(rows, residuals, regressors.residual_degrees)
            least_sds = np.sqrt(dispersion * weights)
            sandwich = replace(sandwich, pearson_degrees=degrees * (groups.max() + 1 == len(rows)))
        else:
            least_sds = roots * covariate.held.least_sds[:, column] / covariate.link.unit
        return cls(shape, trust, regressors.coefficients(y), residuals, least_sds, sandwich)


def _criterion(regressors: Regressors, y: Floats, count: float) -> Floats:
    """AIC, in which a column costs more if it rests on the noisier rows (Takeuchi, 1976)."""
    squares, leverages = regressors.residuals(y) ** 2, np.sum(regressors.span.basis**2, axis=1)
    total, columns = squares.sum(axis=0) + 1e-300, regressors.span.basis.shape[1]
    inflated = leverages / np.maximum(1 - leverages, 0.1) ** 2
    return count * np.log(total) + 2 * np.maximum(len(y) * (inflated @ squares) / total, columns)


def _trust(covariate: Covariate, regressors: Regressors, base: Floats, y: Floats) -> float:
    """The posterior mean of s, between 0 and 1."""
    if not covariate.uses_fit:
        return 0.0
    link = covariate.link
    if covariate.study.is_circular or (isinstance(link, ScaledIdentity) and np.ptp(link.unit)):
        return 1.0  # no spline could take the fit's place
    base, y = regressors.residuals(base), regressors.residuals(y)
    prior = np.sum((y - base) ** 2) / covariate.rows.independent(y) / _TRUST_SD**2 + 1e-300
    return float(np.clip((base @ y + prior) / (base @ base + prior), 0, 1))


def _fit_glm(
    layout: Layout, shape: CurveColumns, regressors: Regressors, known: Floats
) -> tuple[Regressors, Floats]:
    """Fisher scoring for the quasi-likelihood. It gives the last step's regression and outcomes.

    Each count gets half of its leverage added, so that a level with no events has a finite rate
    (Firth, 1993).
    """
    covariate, own, roots = layout.covariate, layout.own(shape), regressors.nuisance.roots
    link, weights = cast(Canonical, covariate.link), covariate.rows.weights
    sizes, z, weights = link.sizes, covariate.rows.z, weights / weights.mean()
    if not np.any(z % 1):
        leverages = np.sum(regressors.basis**2, axis=1) / _cases(covariate.rows)
        z, sizes = (
            z + leverages / 2,
            replace(sizes, values=sizes.values + sizes.are_trials * leverages),
        )

    def regressors_at(eta: Floats) -> Regressors:
        return Regressors.of(layout.nuisance_at(eta), own)

    def log_likelihood(eta: Floats) -> Evaluation:
        scores, curvatures = weights * (z - sizes.mean(eta)), weights * link.slope(eta)
        value = float(weights @ (z * eta - sizes.cumulant(eta)))
        return Evaluation(value, lambda: (scores, sparse.diags(curvatures)))

    def scoring_step(eta: Floats, scores: Floats, information: Any) -> Floats:
        roots = (current := regressors_at(eta)).nuisance.roots
        return (scores / roots - current.residuals(scores / roots)) / roots

    start = layout.eta[:, 0] - regressors.residuals(roots * (layout.eta[:, 0] - known)) / roots
    tolerance = 1e-6 * (1 if not np.any(covariate.rows.z % 1) else float(z.mean()))
    eta = maximise(log_likelihood, start, tolerance, scoring_step).checked("the rates").theta
    return regressors_at(eta), eta + (z - sizes.mean(eta)) / link.slope(eta)


def _cases(rows: Rows) -> Floats:
    return np.maximum(rows.weights * rows.evidence(rows.z) / rows.weights.sum(), 1)


def _dispersion(rows: Rows, residuals: Floats, degrees: int) -> tuple[float, float]:
    """Pearson's, and its degrees of freedom. For counts in a short table it is at least 1."""
    cases_each = rows.evidence(rows.z) / len(rows)
    pearson = np.sum(residuals**2 * rows.weights.mean() / rows.weights) / max(degrees, 1)
    if np.any(rows.z % 1):
        return pearson / cases_each, max(degrees, 1)
    # A long table can show that counts are steadier than Poisson's, and a short one cannot.
    pearson = max(pearson, min(_KNOWN_DEGREES * 4 / max(degrees, 1), 1))
    return pearson / cases_each, degrees + _KNOWN_DEGREES / max(pearson, 1) if degrees else np.inf
