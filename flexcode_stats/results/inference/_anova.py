"""anova(): whether a covariate changes the centre, the spread or anything, given the others.

Each row is predicted with the covariate of another row that is much like it. If the covariate does
nothing, the errors of those predictions have nothing to do with the row's own value of it. That is
tested by a score test with a sandwich, along a line and along a curve.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from flexcode_stats.common._errors import FlexCodeError, quietly
from flexcode_stats.common._levels import are_numbers
from flexcode_stats.common._random import stream
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import working
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.formula._reading import as_numbers
from flexcode_stats.regression.linear._least_squares import dense
from flexcode_stats.results._diagnostics import uniforms
from flexcode_stats.results.inference._columns import Others, curves, indicators
from flexcode_stats.results.inference._contrast import warn_of_no_overlap
from flexcode_stats.results.inference._errors import from_the_mean, safe_sds
from flexcode_stats.results.inference._least_squares import Regressors, Span, by_group
from flexcode_stats.results.inference._overlap import room_to_vary
from flexcode_stats.results.inference._slopes import with_slopes
from flexcode_stats.results.reading._effects import check_one_response

_FURTHEST = 4.0  # standard deviations, at which an error is held so that no outlier decides
_SHAPE_TERMS = np.array([3, 4])  # the cosines of the PIT that follow the centre's and the spread's
_COMPONENTS = 8  # of a text, a curve or a block of numbers
_LEVELS = 10  # of the response: the commonest, each of which is tested
_CURVE = 2  # which of the covariate's shapes is the curve: one of five columns, if there is room


def anova(fit: Fit) -> pd.DataFrame:
    check_one_response(fit, "anova()")
    if not (names := list(fit.design.variables)):
        raise FlexCodeError("anova() needs a covariate. Refit with one.")
    rows = fit.observed(None)
    rows = replace(rows, groups=np.unique(rows.groups, return_inverse=True)[1])
    own = _from_the_centre(fit, rows)[0] if _has_a_mean(fit) else None
    with quietly(), working(fit.call.n_jobs) as work:
        found = work.map(lambda name: _of_covariate(fit, rows, own, name), names, local=True)
    table = pd.DataFrame(
        found,
        pd.Index(names, name="covariate"),
        pd.Index(["centre", "spread", "any"], name="p-value"),
    )
    if (unknown := table["any"].isna()).any():
        warn_of_no_overlap(table.index[unknown].tolist())
    return table


def _has_a_mean(fit: Fit) -> bool:
    category = fit.design.category
    return not fit.design.censoring and (category is None or are_numbers(category.levels))


def _from_the_centre(fit: Fit, rows: Observed) -> tuple[Floats, Floats]:
    """Each response less its mean, and its sd."""
    law = fit.response.tables.distribution(fit.rows_for(rows).remembering())
    return from_the_mean(fit, law, rows.z), safe_sds(law, rows)


def _shapes(fit: Fit, rows: Observed, name: str) -> list[Floats]:
    """The covariate's columns: for a number a line and a curve, and otherwise one set."""
    if name in with_slopes(fit):
        given = fit.columns.read(rows.frame, name)
        if fit.columns.is_discrete(name) or given.nunique() < 2:
            codes = 1.0 * pd.factorize(given, use_na_sentinel=False)[0]
            return [indicators(codes)(codes)]
        values = as_numbers(given)
        values = np.nan_to_num(values, nan=np.nanmedian(values))
        shapes = curves(values)
        return [shapes[k](values) for k in sorted({0, min(_CURVE, len(shapes) - 1)})]
    blocks = replace(rows.x, blocks=tuple(rows.x.blocks[k] for k in fit.design.variables[name]))
    matrix = dense(Others.learn(blocks, np.zeros((len(rows), 1)))(blocks))
    return [Span.of(matrix - matrix.mean(axis=0)).basis[:, :_COMPONENTS]]


def _of_covariate(fit: Fit, rows: Observed, own: Floats | None, name: str) -> list[float]:
    shapes, apart = _shapes(fit, rows, name), fit.design.apart_from(name, rows.frame, rows.x)
    columns, roots = Others.learn(apart, shapes[0])(apart), np.sqrt(rows.weights)[:, None]
    span, first = Span.of(roots * columns), shapes[0][:, 0]
    tests = [Regressors.of(span, roots * shape) for shape in shapes]
    is_one_column = shapes[0].shape[1] <= 2
    if not tests[0].left.basis.size or (
        is_one_column and not room_to_vary(rows.bare(), apart, columns, first)
    ):
        return [np.nan] * 3
    order = _like_rows(first - span.without(roots[:, 0] * first) / np.maximum(roots[:, 0], 1e-300))
    swapped = replace(rows, x=fit.design.shuffled(rows.frame, rows.x, [name], order))

    def p(*outcomes: Floats) -> float:
        each = (_score_test(one, roots[:, 0] * y, rows.groups) for y in outcomes for one in tests)
        return _combined(list(each))

    if fit.design.category is not None and not fit.design.category.ordered:
        chances = fit.rows_for(swapped).map(lambda density: density.values)
        common = np.argsort(-np.bincount(rows.z.astype(int)), kind="stable")[:_LEVELS]
        return [np.nan, np.nan, p(*((rows.z == k) - chances[:, k] for k in common))]
    pit = uniforms(fit, swapped, fit.scores(swapped))[0]
    if own is None:  # the normal score stands in for the response
        own = errors = scipy.stats.norm.ppf(pit).clip(-_FURTHEST, _FURTHEST)
        sds: Floats = np.ones(len(rows))
    else:
        errors, sds = _from_the_centre(fit, swapped)
    # What the fit has left of the covariate's pull on the centre must not pass for spread.
    about_centre = tests[-1].residuals(roots[:, 0] * own) / np.maximum(roots[:, 0], 1e-300)
    centre = p((errors / sds).clip(-_FURTHEST, _FURTHEST))
    spread = p(np.minimum(np.abs(about_centre) / sds, _FURTHEST))
    return [
        centre,
        spread,
        _combined([centre, spread, p(*np.cos(np.pi * np.outer(_SHAPE_TERMS, pit)))]),
    ]


def _like_rows(expected: Floats) -> Indices:
    """For each row, the next in order of what the others lead one to expect of the covariate."""
    order = np.lexsort((stream(0, "anova").random(len(expected)), expected.round(9)))
    found = np.empty(len(order), int)
    found[order] = np.r_[order[1:], order[-2]]
    return found


def _score_test(regressors: Regressors, y: Floats, groups: Indices) -> float:
    """The statistic cannot exceed the number of groups, so it is judged as a share of that."""
    others, count = regressors.others, groups.max() + 1
    errors, basis = others.without(y), regressors.left.basis[:, : max(count // 2, 1)]
    free = np.maximum(1 - np.sum(others.basis**2, axis=1), 1e-6)
    pulls = Span.of(by_group(groups, basis * (errors / np.sqrt(free))[:, None]))
    if not (degrees := pulls.basis.shape[1]):
        return 1.0
    statistic = np.sum((pulls.inverse @ (errors @ basis)) ** 2)
    return float(scipy.stats.beta.sf(statistic / count, degrees / 2, (count - degrees) / 2))


def _combined(p_values: Sequence[float]) -> float:
    """Liu and Xie's (2020) mean on the Cauchy scale, which holds however the tests are related."""
    if len(p_values) == 1:
        return p_values[0]
    return float(
        scipy.stats.cauchy.sf(scipy.stats.cauchy.isf(np.clip(p_values, 1e-300, 0.99)).mean())
    )
