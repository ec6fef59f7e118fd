"""plot(): checking its arguments, and gathering what each figure shows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import get_args

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._errors import FlexCodeError, check_choice, quietly
from flexcode_stats.common._typing import PlotKind
from flexcode_stats.common._work import working
from flexcode_stats.distribution._arguments import checked_levels
from flexcode_stats.distribution._scores import LOSS_NAMES
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._scoring import rows_to_score
from flexcode_stats.fitting._strata import rows_by_stratum
from flexcode_stats.fitting._terms import terms_of
from flexcode_stats.formula._table import TableLike
from flexcode_stats.plotting import _checks
from flexcode_stats.plotting._canvas import PALETTE, AxesOption, closing_on_failure, panels
from flexcode_stats.plotting._comparison import OUTLINE, draw_overlays, draw_scores
from flexcode_stats.plotting._labels import brief
from flexcode_stats.plotting._painter import PANELS, Cohort, Painter, ShownRow, ShownRows
from flexcode_stats.results._calibration import pooled_unless_in
from flexcode_stats.results._diagnostics import diagnostics
from flexcode_stats.results._regions import hpd
from flexcode_stats.results.figures._bands import checked_panels, plot_bands, plot_centiles
from flexcode_stats.results.figures._forecast import plot_forecast
from flexcode_stats.results.figures._options import PlotOptions
from flexcode_stats.results.figures._readings import (
    plot_effects,
    plot_explanation,
    plot_slopes,
    plot_worm,
)
from flexcode_stats.results.importance._table import Ranking, has_aspects, importance

_REGIONS = ("density", "hpd", "bands")
_READINGS = {
    "centiles": plot_centiles,
    "effects": plot_effects,
    "explain": plot_explanation,
    "forecast": plot_forecast,
    "slopes": plot_slopes,
    "worm": plot_worm,
}
_TITLE_LENGTH = 38  # the characters that fit above a small panel
_MOST_TITLED = 20  # covariates; a few of a wider table's would say nothing


@closing_on_failure()
def plot(
    fit: Fit, kind: PlotKind | None, options: PlotOptions, ax: AxesOption, coastlines: bool | None
) -> Figure:
    newdata, level = options.newdata, options.level
    if isinstance(newdata, str):
        meant = "x" if newdata in fit.columns.readings else "kind"
        raise FlexCodeError(
            f"The first argument of plot() is newdata. Write plot({meant}={newdata!r})."
        )
    painter = fit.response.painter(fit.seen.z)
    painter = painter if coastlines is None else painter.with_coastlines(coastlines)
    kind = _default_kind(fit, painter, options, ax) if kind is None else kind
    check_choice("kind", kind, get_args(PlotKind))
    options.check(kind)
    if kind in _READINGS:
        return _READINGS[kind](fit, options, ax)
    if kind == "survival":
        return _plot_survival(fit, painter, options, ax)
    if kind not in _REGIONS:
        return _plot_checks(fit, painter, newdata, kind, ax)

    levels = painter.usual_levels(kind) if level is None else checked_levels(level).tolist()
    if kind == "bands":
        return plot_bands(fit, painter, options, ax, levels)
    if newdata is None and not fit.design.terms:
        newdata = fit.seen.frame.iloc[:1, :0].set_axis(["every row"])
    most = painter.most_rows(kind, asked=newdata is not None, on_axes=ax is not None)
    if level is not None or kind == "hpd":
        fit.response.tables.check_regions()
    shown = shown_rows(fit, newdata, most, levels)
    return painter.densities(shown, ax) if kind == "density" else painter.regions(shown, ax)


def _default_kind(fit: Fit, painter: Painter, options: PlotOptions, ax: AxesOption) -> PlotKind:
    newdata, names_a_part = options.newdata, options.by is not None or options.cause is not None
    if options.steps is not None:
        return "forecast"
    if options.x is not None:
        return "bands"
    if (newdata is None or names_a_part) and painter.usual_kind:
        return painter.usual_kind
    if newdata is not None or not painter.draws_bands or not fit.design.terms:
        return "density"
    if len(fit.columns.readings) == len(fit.columns.plain) == 1:
        return "bands"
    return "scatter" if isinstance(ax, Axes) else "diagnostics"


def shown_rows(fit: Fit, newdata: TableLike | None, most: int, levels: list[float]) -> ShownRows:
    """The first rows of the data, with their densities and regions."""
    whole = fit.seen.frame if newdata is None else fit.frame_of(newdata, "newdata")
    if not len(whole):
        raise FlexCodeError("newdata has no rows, so there is nothing to draw. Pass some.")
    frame = whole.iloc[:most]
    fit = pooled_unless_in(fit, frame) if newdata is None else fit
    pieces = hpd(fit, frame.reset_index(drop=True), levels).dropna() if levels else pd.DataFrame()
    with quietly():  # whatever is amiss with these rows has just been said
        x, usable = fit.encoded_rows(frame)
    build = fit.rows_at(x).build
    with working(1):
        densities = iter([build(np.array([k])) for k in range(len(x))])
    observed, labels, titles = fit.responses_in(frame), frame.index.tolist(), _titles(fit, frame)
    rows = [
        ShownRow(
            label=labels[k],
            title=titles[k],
            density=next(densities) if usable[k] else None,
            pieces=pieces[pieces.index == k],
            observed=observed[k],
        )
        for k in range(len(frame))
    ]
    note = f"The first {most} of {len(whole):,} rows" if len(whole) > most else ""
    return ShownRows(rows, levels, note)


def _titles(fit: Fit, frame: pd.DataFrame) -> list[str]:
    """Each row's name if it has one, or else as many of its covariates as fit.

    Those that differ among the rows come first. If some are left out, the row's label is added.
    """
    labels, names = frame.index.tolist(), list(fit.columns.readings)
    names = names if len(names) <= _MOST_TITLED else []
    cells = {name: [f"{name} = {brief(v)}" for v in frame[name]] for name in names}
    short = [own for own in cells.values() if max(map(len, own)) <= _TITLE_LENGTH]
    differing = [own for own in short if len(set(own)) > 1]
    for shown in (short, differing):
        titles = [", ".join(row) for row in zip(*shown, strict=True)]
        if shown and len(short) == len(names) and max(map(len, titles)) <= _TITLE_LENGTH:
            return titles
    if all(isinstance(label, str) for label in labels):
        return labels
    columns = [[f"row {label}:" for label in labels], *(differing or short)]
    widths = np.cumsum([max(map(len, own)) + 2 for own in columns])
    count = int(np.searchsorted(widths, _TITLE_LENGTH, "right"))
    return [
        f"{row[0]} {', '.join(row[1:count])}, \u2026" if count > 1 else row[0][:-1]
        for row in zip(*columns, strict=True)
    ]


def _plot_survival(fit: Fit, painter: Painter, options: PlotOptions, ax: AxesOption) -> Figure:
    figure, (panel,) = panels(ax, 1)
    newdata, by, cause = options.newdata, options.by, options.cause
    if newdata is not None and by is None:
        painter.survival_curves(shown_rows(fit, newdata, len(PALETTE), [0.5]), panel, cause)
        return figure
    observed = rows_to_score(fit, newdata)
    groups = {"": observed}
    if by is not None:
        found = checked_panels(rows_by_stratum(observed.frame, by), by, len(PALETTE))
        groups = {f"{by} = {brief(name)}": observed.take(rows) for name, rows in found.items()}
    cohorts = {name: _cohort(fit, rows) for name, rows in groups.items() if rows.weights.any()}
    painter.survival(panel, cohorts, cause)
    return figure


def _cohort(fit: Fit, observed: Observed) -> Cohort:
    few = observed.at_most(budget.MEDIUM)
    return Cohort(observed.z, observed.weights, fit.rows_for(few), few.z, few.weights)


def _plot_checks(
    fit: Fit, painter: Painter, data: TableLike | None, kind: str, ax: AxesOption
) -> Figure:
    if kind == "diagnostics":
        kinds = ["coverage", "pit", "scatter", "importance" if fit.design.terms else "tuning"]
        figure, axes = panels(ax, len(kinds), (4.4, 3.4))
    else:
        each_response = kind == "scatter" and not isinstance(ax, Axes)
        kinds = [kind] * (len(fit.response.names) if each_response else 1)
        figure, axes = panels(ax, len(kinds), (4.8, 3.9))
    checks = diagnostics(fit, data) if {"coverage", "pit"} & set(kinds) else None
    for position, (one, panel) in enumerate(zip(kinds, axes, strict=True)):
        if checks is not None and one == "coverage":
            _checks.draw_coverage(panel, checks.coverage, held_out=data is None)
        elif checks is not None and one == "pit":
            _checks.draw_pit(panel, checks.pit, checks.ks_pvalue)
        elif one == "scatter":
            _draw_scatter(fit, painter, data, panel, position if kind == "scatter" else 0)
        elif one == "importance":
            by_word = len(fit.design.terms) == 1 and any(fit.design.vocabularies())
            # The aspects of a map are too slow for one panel of four, as are those of words.
            is_quick = len(fit.response.names) == 1 or kind == "importance"
            by_aspect = has_aspects(fit) and is_quick and not by_word
            table = importance(fit, data, Ranking(by_word=by_word, by_aspect=by_aspect))
            _checks.draw_importance(panel, table, by_word, LOSS_NAMES[fit.importance_loss])
        else:
            is_stacked = len(list(fit.model.components())) > 1
            _checks.draw_tuning(
                panel, terms_of(fit).tuning, terms_of(fit).terms_kept, stacked=is_stacked
            )
    return figure


def _draw_scatter(fit: Fit, painter: Painter, data: TableLike | None, ax: Axes, axis: int) -> None:
    observed = rows_to_score(fit, data)
    if painter.usual_kind == "survival":  # a censored row has no value to set against its mean
        painter.survival(ax, {"": _cohort(fit, observed)}, None)
        return
    observed = observed.at_most(budget.MEDIUM)
    title = "Predicted against observed" + (", held out" if data is None else "")
    painter.predicted(ax, fit.rows_for(observed), observed.z, title, axis)


@closing_on_failure()
def plot_comparison(
    table: pd.DataFrame,
    fits: Mapping[str, Fit],
    scored_on: TableLike | None,
    newdata: TableLike | None,
    ax: AxesOption,
) -> Figure:
    first = next(iter(fits.values()))
    if newdata is None:
        coverages = {name: diagnostics(fit, scored_on).coverage for name, fit in fits.items()}
        return draw_scores(table, coverages, first.response.scoring.main_loss, ax)
    shown = {name: shown_rows(fit, newdata, PANELS, [OUTLINE]) for name, fit in fits.items()}
    return draw_overlays(first.response.painter(first.seen.z), shown, ax)
