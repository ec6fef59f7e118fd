"""anova(): whether a covariate changes the centre, the spread or anything, given the others.

Each row is predicted with the covariate of another row that is much like it. If the covariate does
nothing, where the response falls in that prediction has nothing to do with the row's own value of
it. Bounded scores of that place are tested along a line and along a curve.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from flexcode_stats.common._errors import FlexCodeError, quietly
from flexcode_stats.common._random import stream
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import working
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._strata import By, columns_of
from flexcode_stats.fitting._views import fitted_alone
from flexcode_stats.formula._reading import as_numbers
from flexcode_stats.response.statistics._base import safe_sds
from flexcode_stats.response.statistics._statistic import Statistic
from flexcode_stats.results.inference._columns import CurveColumns, Others, curves, indicators
from flexcode_stats.results.inference._contrast import warn_of_no_overlap
from flexcode_stats.results.inference._covariate import Study, trusts_the_fit
from flexcode_stats.results.inference._least_squares import Nuisance, Regressors, Span
from flexcode_stats.results.inference._link import is_canonical
from flexcode_stats.results.inference._overlap import room_to_vary
from flexcode_stats.results.inference._population import Population
from flexcode_stats.results.inference._rao import combined_p, p_of_columns, score_test
from flexcode_stats.results.inference._serial import warn_of_dependence
from flexcode_stats.results.inference._slopes import apart_from_units, with_slopes
from flexcode_stats.results.inference._subgroups import SubgroupTests
from flexcode_stats.results.reading._effects import check_one_response

_FURTHEST = 4.0  # standard deviations, at which an error is held so that no outlier decides
_SHAPE_TERMS = np.array([3, 4])  # the cosines of the PIT that follow the centre's and the spread's
_COMPONENTS = 8  # of a text, a curve or a block of numbers
_CURVE = 2  # which of the covariate's shapes is the curve: one of five columns, if there is room
_WITHIN = (
    np.arange(16) + 0.5
) / 16  # the points of a jump of the cdf, over which a score is averaged
# Taking a shift out of the spread adds its own noise, which is worth it only for a clear shift.
_CLEAR_SHIFT = 0.001


def anova(fit: Fit, by: By = None) -> pd.DataFrame:
    check_one_response(fit, "anova()")
    fit = fitted_alone(fit)
    names = apart_from_units(fit, list(fit.design.variables))
    if by is not None:
        names = [n for n in names if n in with_slopes(fit) and n not in columns_of(by)]
    if not names:
        raise FlexCodeError(
            "anova() needs a covariate" + " besides by=" * bool(by) + ". Refit with one."
        )
    with quietly(), working(fit.call.n_jobs) as work:
        test = _Tests(fit).of_covariate if by is None else SubgroupTests.of(fit, by).of_covariate
        p_values = work.map(test, names, local=True)
    columns = pd.Index(["centre", "spread", "any"], name="p-value")
    table = pd.DataFrame(p_values, pd.Index(names, name="covariate"), columns)
    if (unknown := table["any"].isna()).any():
        warn_of_no_overlap(table.index[unknown].tolist())
    warn_of_dependence(fit)
    return table


@dataclass(frozen=True, eq=False)
class _Tests:
    fit: Fit

    @cached_property
    def rows(self) -> Observed:
        rows = self.fit.believed(self.fit.observed(None))
        return replace(rows, clusters=np.unique(rows.clusters, return_inverse=True)[1])

    @cached_property
    def _own_errors(self) -> Floats:
        return self._errors_and_sds(self.rows)[0]

    def _errors_and_sds(self, rows: Observed) -> tuple[Floats, Floats]:
        law = self.fit.response.tables.distribution(self.fit.rows_for(rows).remembering())
        return self.fit.statistics.from_the_mean(law, rows.z), safe_sds(law, rows)

    def _shapes(self, name: str) -> list[Floats]:
        """The covariate's columns: for a number a line and a curve, and otherwise one set."""
        fit, rows = self.fit, self.rows
        if name in with_slopes(fit):
            given = fit.columns.read(rows.frame, name)
            if fit.columns.is_discrete(name) or given.nunique() < 2:
                codes = 1.0 * pd.factorize(given, use_na_sentinel=False)[0]
                return [indicators(codes)(codes)]
            values = as_numbers(given)
            values = np.nan_to_num(values, nan=np.nanmedian(values))
            shapes = curves(values, rows.clusters)
            return [shapes[k](values) for k in _tested(shapes)]
        x = replace(rows.x, blocks=tuple(rows.x.blocks[k] for k in fit.design.variables[name]))
        matrix = Others.learn(x, np.zeros((len(rows), 1)), rows.clusters)(x)
        return [Span.of(matrix - matrix.mean(axis=0)).basis[:, :_COMPONENTS]]

    def _of_a_rate(self, name: str) -> float:
        """The GLM's own score test, in which a row counts for its size."""
        covariate = Study(self.fit, Statistic("mean")).covariate(name)
        shapes = (covariate.shapes[k] for k in _tested(covariate.shapes))
        tested = [shape(covariate.values) for shape in shapes]
        return p_of_columns(covariate, Population.of(covariate, {}, None), tested, has_own=False)

    def of_covariate(self, name: str) -> list[float]:
        fit, rows, shapes = self.fit, self.rows, self._shapes(name)
        apart, first = fit.design.apart_from(name, rows.frame, rows.x), shapes[0][:, 0]
        others, roots = Others.learn(apart, shapes[0], rows.clusters), np.sqrt(rows.weights)
        nuisance = Nuisance.of(others.factors(apart), others(apart), roots)
        tests = [Regressors.of(nuisance, shape) for shape in shapes]
        may_follow = shapes[0].shape[1] <= 2 and trusts_the_fit(fit, name)
        if not tests[0].span.basis.size or (
            may_follow and not room_to_vary(rows.bare(), apart, others, first)
        ):
            return [np.nan] * 3
        order = _like_rows((first - nuisance.without(roots * first) / roots) / (first.std() or 1))
        swapped = replace(rows, x=fit.design.shuffled(rows.frame, rows.x, [name], order))

        def p(*outcomes: Floats) -> float:
            return combined_p(
                [score_test(t, roots * y, rows.clusters) for y in outcomes for t in tests]
            )

        in_labels = fit.statistics.errors_in_labels(fit.rows_for(swapped), swapped)
        if not fit.response.scoring.has_a_cdf:
            return [np.nan, np.nan, p(*in_labels)]
        scores = fit.scores(swapped)
        pits = scores["pit"][:, None] - scores["probability"][:, None] * _WITHIN
        normal = special.ndtri(pits.clip(1e-12, 1 - 1e-12)).clip(-_FURTHEST, _FURTHEST)
        errors, sds = (
            self._errors_and_sds(swapped)
            if fit.statistics.has_a_mean
            else (normal.mean(axis=1), 1.0)
        )
        if name in with_slopes(fit) and is_canonical(fit, Statistic("mean"), name):
            centre = self._of_a_rate(name)
        else:
            centre = p((errors / sds).clip(-_FURTHEST, _FURTHEST))
        if fit.statistics.has_two_values:  # whose spread follows from its mean
            return [centre] * 3
        spread = unshifted = p(np.abs(normal).mean(axis=1))
        if centre < _CLEAR_SHIFT:
            left = tests[-1].residuals(
                roots * (self._own_errors if fit.statistics.has_a_mean else errors)
            )
            unshifted = p(np.minimum(np.abs(left / roots) / sds, _FURTHEST))
        cosines = [np.cos(np.pi * k * pits).mean(axis=1) for k in _SHAPE_TERMS]
        causes = [p(*in_labels)] if in_labels else []
        return [centre, unshifted, combined_p([centre, spread, p(*cosines), *causes])]


def _tested(shapes: list[CurveColumns]) -> list[int]:
    return sorted({0, min(_CURVE, len(shapes) - 1)})


def _like_rows(expected: Floats) -> Indices:
    """For each row, the next in order of what the others lead one to expect of the covariate."""
    order = np.lexsort((stream(0, "anova").random(len(expected)), expected.round(7)))
    following = np.empty(len(order), int)
    following[order] = np.r_[order[1:], order[-2]]
    return following
