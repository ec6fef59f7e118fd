"""What "bands" and "centiles" show: predictions along one covariate, with the others held."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from flexcode_stats.common._errors import FlexCodeError, check_choice, quietly, warn
from flexcode_stats.common._random import stream
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._public import Distribution
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._strata import rows_by_stratum
from flexcode_stats.formula._table import TableLike
from flexcode_stats.plotting._bands import Bands, CovariateAxis
from flexcode_stats.plotting._canvas import AxesOption
from flexcode_stats.plotting._labels import brief
from flexcode_stats.plotting._painter import PANELS, Painter
from flexcode_stats.plotting._trends import CentileChart, Trend, draw_centiles, ordinal
from flexcode_stats.response.statistics._statistic import Statistic
from flexcode_stats.results._calibration import pooled_unless_in
from flexcode_stats.results._regions import hpd
from flexcode_stats.results.figures._options import PlotOptions
from flexcode_stats.results.inference._contrast import effects
from flexcode_stats.results.reading._effects import Question
from flexcode_stats.results.reading._scenarios import (
    At,
    along,
    checked_covariate,
    fixed_values,
    matching,
    typical_row,
    values_along,
)

_STEPS = 300  # along a numeric covariate: about two pixels each
_POINTS = 4_000  # of the data; more would only hide the bands
_NOTE_LENGTH = 70  # characters that fit above the axes
_CENTILES = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)  # as on a growth chart
_CENTILE_STEPS = 120  # each is predicted again by every refit of a bootstrap


def plot_bands(
    fit: Fit, painter: Painter, options: PlotOptions, ax: AxesOption, levels: list[float]
) -> Figure:
    if not painter.draws_bands or not fit.columns.plain:
        raise FlexCodeError(
            'kind="bands" needs one response and a plain covariate. Use kind="density".'
        )
    x = checked_covariate(fit, options.x, 'kind="bands"')
    fixed, axis = fixed_values(fit, options.at, x), covariate_axis(fit, x, options.at, _STEPS)
    held = typical_row(fit, x, fixed)
    frame = along(x, axis.steps, held)
    pieces = hpd(pooled_unless_in(fit, frame), frame, levels).dropna()
    points = _points(fit, axis, _shown(fit, options.newdata), fixed, held)
    bands = Bands(axis, fit.rows(frame)[1], pieces, levels, points)
    return painter.bands(bands, _note(fit, held, fixed), ax)


def plot_centiles(fit: Fit, options: PlotOptions, ax: AxesOption) -> Figure:
    if len(fit.response.axes) != 1 or fit.response.axes[0].circle is not None:
        raise FlexCodeError(
            'kind="centiles" needs one response that is a number. Name one with responses=, or '
            'use kind="bands".'
        )
    x = checked_covariate(fit, options.x, 'kind="centiles"')
    fixed, shown = fixed_values(fit, options.at, x), _shown(fit, options.newdata)
    axis = covariate_axis(fit, x, options.at, _CENTILE_STEPS)
    statistic = Statistic("quantile", _CENTILES if options.q is None else options.q)
    held, charts = typical_row(fit, x, fixed), []
    for title, (level, rows) in _groups(fit, shown, options.by, x, fixed).items():
        own = axis if options.by is None else _within(axis, fit.columns.read(rows, x))
        row = along(x, own.steps.iloc[:1], held | level)
        question = Question(x, statistic, {x: own.steps}, None, row, options.level)
        table = effects(pooled_unless_in(fit, row), question).table
        curves = [Trend.of(ordinal(q), part) for q, part in table.groupby(table.columns[1])]
        points = _points(fit, own, rows, fixed, held | level)
        charts.append(CentileChart(title, own, curves, points))
    others = {name: value for name, value in held.items() if name != options.by}
    note = _note(fit, others, fixed)
    return draw_centiles(charts, fit.response.names[0], note, ax)


def covariate_axis(fit: Fit, x: str, at: At, count: int) -> CovariateAxis:
    steps, discrete = values_along(fit, x, at, count), fit.columns.is_discrete(x)
    if not discrete and len(steps := steps.drop_duplicates().sort_values()) < 2:
        raise FlexCodeError(f"The figure runs along {x}, so it needs two values of it or more.")
    return CovariateAxis(x, steps, discrete)


def _within(axis: CovariateAxis, values: pd.Series) -> CovariateAxis:
    """A group's curves stop where its own data does."""
    if axis.discrete or (inside := axis.steps.between(values.min(), values.max())).sum() < 2:
        return axis
    return CovariateAxis(axis.name, axis.steps[inside], False)


def _shown(fit: Fit, data: TableLike | None) -> pd.DataFrame:
    return fit.seen.frame if data is None else fit.frame_of(data, "newdata")


def _groups(
    fit: Fit, shown: pd.DataFrame, by: str | None, x: str, fixed: Mapping[str, object]
) -> dict[str, tuple[dict[str, object], pd.DataFrame]]:
    """Under each panel's title: the value at which `by` is held, and the group's rows."""
    if by is None:
        return {"": ({}, shown)}
    check_choice("by", by, [name for name in fit.columns.plain if name != x and name not in fixed])
    found = {}
    for positions in checked_panels(rows_by_stratum(shown, by), by).values():
        rows = shown.iloc[positions]
        values = fit.columns.read(rows, by).dropna()
        if len(values):
            value = values.iloc[0] if values.nunique() == 1 else values.median()
            found[f"{by} = {brief(value)}"] = {by: value}, rows
    return found


def checked_panels(
    groups: dict[object, Indices], by: str, most: int = PANELS
) -> dict[object, Indices]:
    if len(groups) > most:
        raise FlexCodeError(
            f"{by} has {len(groups):,} groups, and a figure has room for {most}. Pass the rows "
            "of a few as newdata."
        )
    return groups


def _points(
    fit: Fit,
    axis: CovariateAxis,
    shown: pd.DataFrame,
    fixed: Mapping[str, object],
    held: Mapping[str, object],
) -> tuple[Floats, Floats] | None:
    shown = shown.iloc[np.flatnonzero(matching(fit, shown, fixed))]
    shown = shown.iloc[:: len(shown) // _POINTS + 1]
    z, sizes = fit.responses_in(shown), _held_sizes(fit, held)
    if sizes and np.isfinite(z).any():
        z = _at_sizes(fit, shown, z, sizes)
    if not np.isfinite(z).any():
        return None
    return axis.scattered(fit.columns.read(shown, axis.name)), z


def _held_sizes(fit: Fit, held: Mapping[str, object]) -> dict[str, object]:
    return {name: held[name] for name in fit.columns.sizes if name in held}


def _at_sizes(fit: Fit, shown: pd.DataFrame, z: Floats, sizes: Mapping[str, object]) -> Floats:
    """Each response as the value with the same centile at the exposure or trials of the curves.

    This is equipercentile equating. Scaling in proportion would leave small sizes too spread out.
    A count is placed at random within its own probability, as for a quantile residual.
    """
    absent = [name for name in fit.columns.readings if name not in shown]
    if absent:
        warn(f"The points are left out, since their centiles need {absent[0]}. Add it to newdata.")
        return np.full(len(z), np.nan)

    def distribution(frame: pd.DataFrame) -> Distribution:
        return fit.response.tables.distribution(fit.rows_at(*fit.encoded_rows(frame)))

    with quietly():  # the figure is not a prediction for these rows
        own, jitter = distribution(shown), stream(0, "equating").random(len(z))
        centiles = own.cdf(z) - jitter * own.pmf(z)
        return distribution(shown.assign(**sizes)).ppf(centiles.clip(0, 1))


def _note(fit: Fit, held: Mapping[str, object], fixed: Mapping[str, object]) -> str:
    notes = [_held_note(held, fixed), fit.response.painter(fit.seen.z).points_note]
    sizes = [f"{name} = {brief(value)}" for name, value in _held_sizes(fit, held).items()]
    if sizes:
        notes.append(f"Points are moved to the same centile at {', '.join(sizes)}")
    return "\n".join(filter(None, notes))


def _held_note(held: Mapping[str, object], fixed: Mapping[str, object]) -> str:
    def listed(values: Mapping[str, object]) -> str:
        return ", ".join(f"{name} = {brief(value)}" for name, value in values.items())

    if not held:
        return ""
    if len(listed(held)) < _NOTE_LENGTH:
        return f"Other covariates held at {listed(held)}"
    note = "Other covariates held at their median or commonest level"
    return f"{note}, with\n{listed(fixed)}" if fixed else note
