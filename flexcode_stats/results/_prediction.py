"""predict(), distribution() and coefficients()."""

from __future__ import annotations

import numbers
import operator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from flexcode_stats._errors import FlexCodeError, check_choice, check_count, check_size
from flexcode_stats._typing import Array
from flexcode_stats._work import chunks, working
from flexcode_stats.distribution._public import (
    BivariateDistribution,
    DiscreteDistribution,
    Distribution,
    as_floats,
    labelled,
    probabilities,
)
from flexcode_stats.distribution._rows import Rows
from flexcode_stats.formula._design import Design
from flexcode_stats.formula._encoders import Cells
from flexcode_stats.formula._table import plain
from flexcode_stats.results._fit import Fit, rows_of
from flexcode_stats.series._space import Axis, Levels

KINDS = ("density", "cdf", "mean", "median", "mode", "sd", "quantile")
_SMALLER = "Use a smaller grid, or predict fewer rows at a time."


def distribution(fit: Fit, rows: Rows) -> Distribution:
    if (category := fit.design.category) is not None:
        encode = partial(_codes, fit.design)
        return DiscreteDistribution(
            rows, fit.design.names[0], category.levels, category.ordered, encode
        )
    return (BivariateDistribution if fit.bivariate else Distribution)(rows, fit.design.names)


def _codes(design: Design, z: Any) -> Array:
    values = plain(pd.Series(z if pd.api.types.is_list_like(z) else [z]))
    present, codes = values.notna().to_numpy(), np.full(len(values), np.nan)
    codes[present] = design.codes(Cells(design.names[0], values[present], present, values.index))
    return codes


def predict(fit: Fit, newdata: Any, kind: str, grid: Any, q: Any) -> pd.DataFrame | pd.Series:
    check_choice("kind", kind, KINDS)
    if grid is not None and (kind not in ("density", "cdf") or fit.discrete):
        raise FlexCodeError(
            'grid= is for kind="density" or "cdf" of a numeric response. Leave it out.'
        )
    if (q is not None) != (kind == "quantile"):
        raise FlexCodeError(
            'kind="quantile" and q= go together, as in kind="quantile", q=[0.1, 0.9].'
        )
    index, rows = fit.rows(newdata)
    if kind in ("density", "cdf"):
        values, columns = _on_grid(fit, rows, kind, grid)
        return pd.DataFrame(values, index, columns, copy=False)
    if kind == "quantile":
        return _quantiles(fit, index, rows, q)
    values = getattr(distribution(fit, rows), "std" if kind == "sd" else kind)()
    names = fit.design.names
    return (
        pd.DataFrame(values, index, names)
        if fit.bivariate
        else pd.Series(values, index, name=names[0])
    )


def _nothing(fit: Fit) -> Distribution:
    """The distribution of no rows. It refuses what this kind of response cannot give."""
    return distribution(fit, rows_of(fit.null, fit.seen.x.take(slice(0)), 1))


def _quantiles(fit: Fit, index: pd.Index, rows: Rows, q: Any) -> pd.DataFrame:
    levels = np.atleast_1d(probabilities("q", q))
    if levels.ndim != 1 or not len(levels) or np.isnan(levels).any():
        raise FlexCodeError("q must be a probability or a list of them.")
    if fit.discrete or fit.bivariate:
        _nothing(fit).ppf(0.5)
    values = rows.map(lambda density: density.ppf(levels[None]))
    if (category := fit.design.category) is not None:
        values = labelled(category.levels, values)
    return pd.DataFrame(values, index, pd.Index(levels, name="q"))


def _on_grid(fit: Fit, rows: Rows, kind: str, grid: Any) -> tuple[Array, pd.Index]:
    names, cdf = fit.design.names, kind == "cdf"
    if (category := fit.design.category) is not None:
        if cdf:
            _nothing(fit).cdf(category.levels[0])
        values = rows.map(lambda density: density.values)
        return values.cumsum(axis=1) if cdf else values, pd.Index(category.levels, name=names[0])
    axes = grid_axes(fit, grid, len(rows))
    if fit.bivariate:
        values = rows.map(lambda d: d.cdf_on_grid(*axes) if cdf else d.on_grid(*axes))
        return values, pd.MultiIndex.from_product(axes, names=names)
    points, ascending = axes[0][None], bool(np.all(np.diff(axes[0]) >= 0))
    values = rows.map(lambda d: d.cdf(points) if cdf else d.pdf(points, ascending=ascending))
    return values, pd.Index(axes[0], name=names[0])


def grid_axes(fit: Fit, grid: Any, n: int) -> list[Array]:
    """The points along each axis, from None, a count, or the points themselves."""
    count = len(fit.design.names)
    if grid is None:
        axes = default_axes(fit)
    elif isinstance(grid, numbers.Number):
        check_count("grid", grid, 2)
        points = operator.index(grid)  # type: ignore[arg-type]
        check_size("The densities", (max(n, 1), *[points] * count), _SMALLER)
        axes = [np.linspace(axis[0], axis[-1], points) for axis in default_axes(fit)]
    else:
        listed = grid if count == 2 and pd.api.types.is_list_like(grid) else [grid]
        axes = [as_floats("grid", axis) for axis in listed]
    if len(axes) != count or not all(a.ndim == 1 and len(a) and np.isfinite(a).all() for a in axes):
        wanted = "a pair of arrays, one for each response," if count == 2 else "one array"
        raise FlexCodeError(f"grid must be {wanted} of finite numbers, or a number of points.")
    check_size("The densities", (max(n, 1), *map(len, axes)), _SMALLER)
    return axes


def default_axes(fit: Fit) -> list[Array]:
    """A grid that holds the training rows' densities and resolves them. New rows have no say."""
    if "grid" not in fit.memo:
        assert not isinstance(fit.space, Levels)
        columns = fit.seen.z.reshape(len(fit.seen.z), -1).T
        # The rows with the most extreme responses reach furthest.
        ranks = np.linspace(0, len(columns[0]) - 1, 32 if fit.bivariate else 128).astype(int)
        with working(1):
            sample: Any = fit.model.density(fit.seen.x.take(np.argsort(columns)[:, ranks].ravel()))
        lines = [sample.marginal(k) for k in (0, 1)] if fit.bivariate else [sample]
        most = 151 if fit.bivariate else 2001
        fit.memo["grid"] = list(map(partial(_default_axis, most), lines, columns, fit.space))
    return [axis.copy() for axis in fit.memo["grid"]]


def _default_axis(most: int, line: Any, z: Array, axis: Axis) -> Array:
    if axis.circle is not None and (
        axis.closed or np.ptp(axis.circle.wrap(z)) > np.ptp(axis.inward(z)) + 1e-9
    ):
        return axis.circle.start + np.linspace(0, axis.circle.period, max(min(most, 721), 361))
    ends, z = (
        line.ppf(np.array([[0.0005, 0.9995]])),
        z if axis.circle is None else axis.circle.wrap(z),
    )
    low = np.clip(ends.min(), z.min() - np.ptp(z) / 2, z.min())
    high = np.clip(ends.max(), z.max(), z.max() + np.ptp(z) / 2)
    wanted = 8 * (high - low) * line.squared_integral().max()
    points = np.linspace(
        low, high, int(np.clip(np.ceil(wanted / 100) * 100 + 1, min(201, most), most))
    )
    if np.ptp(np.quantile(z, [0.25, 0.75])) < 0.015 * (high - low):
        # An even grid would step over the bulk of the data.
        middle, scale = np.median(z), 1 / np.median(line.squared_integral())
        first, last = np.arcsinh((points[[0, -1]] - middle) / scale)
        points = middle + scale * np.sinh(np.linspace(first, last, most))
    return points


def term_labels(fit: Fit, count: int) -> pd.Index:
    if (category := fit.design.category) is not None:
        return pd.Index(category.levels, name=fit.design.names[0])
    return pd.Index([f"beta_{i + 1}" for i in range(count)])


def coefficients(fit: Fit, newdata: Any) -> pd.DataFrame:
    index, x, usable = fit.covariates(newdata)
    check_size("The coefficients", (len(index), fit.n_terms), "Ask for fewer rows at a time.")
    values, sole = np.full((len(index), fit.n_terms), np.nan), fit.model.sole

    def of(part: slice) -> Array:
        own = x.take(part)
        return fit.projection(fit.model.density(own)) if sole is None else sole.coefficients(own)

    with working(fit.call.n_jobs) as work:
        found = np.concatenate(work.map(of, chunks(len(x), fit.model.chunk), local=True))
    values[usable] = found if fit.discrete else np.pad(found, ((0, 0), (1, 0)), constant_values=1)
    return pd.DataFrame(values, index, term_labels(fit, fit.n_terms))
