"""Several fits on the same axes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from flexcode_stats.plotting._canvas import (
    GREY,
    PALETTE,
    Shown,
    caption,
    closing_on_failure,
    legend,
    name_ticks,
    panels,
)
from flexcode_stats.plotting._checks import diagonal
from flexcode_stats.plotting._densities import PANELS, small_panels, window
from flexcode_stats.plotting._maps import View

if TYPE_CHECKING:
    from flexcode_stats.results._results import FlexCodeResults


@closing_on_failure()
def plot_comparison(
    table: pd.DataFrame, fits: Mapping[str, FlexCodeResults], data: Any, newdata: Any, ax: Any
) -> Figure:
    colours = {name: PALETTE[k % len(PALETTE)] for k, name in enumerate(fits)}
    entries: dict[str, Any] = {
        str(name): Line2D([], [], color=colour) for name, colour in colours.items()
    }
    first = next(iter(fits.values()))._fit
    if newdata is None:
        figure, axes = panels(ax, 2, (4.4, 3.5))
        _scores(axes, table, fits, data, colours)
    else:
        shown = Shown.of(first, newdata, PANELS)
        count = len(shown.frame)
        figure, axes = (
            panels(ax, count, View.of(first).panel_size(count))
            if first.bivariate
            else small_panels(ax, count)
        )
        for row, own in enumerate(axes):
            entries |= (_outlines if first.bivariate else _curves)(own, fits, colours, shown, row)
        shown.announce(figure, ax)
    legend(figure if ax is None else axes[0], entries)
    return figure


def _scores(
    axes: Any,
    table: pd.DataFrame,
    fits: Mapping[str, FlexCodeResults],
    data: Any,
    colours: dict[str, str],
) -> None:
    left, right = axes
    for k, (name, row) in enumerate(table.iterrows()):
        left.errorbar(
            row["cde_diff"], k, xerr=1.96 * row["cde_diff_se"], fmt="o", color=colours[name]
        )
        coverage = fits[name].diagnostics(data).coverage
        right.plot(coverage["level"], coverage["coverage"], color=colours[name])
    left.axvline(0, color=GREY, linestyle="--", linewidth=1)
    name_ticks(left.yaxis, table.index.tolist())
    left.set_ylim(len(table) - 0.5, -0.5)
    left.locator_params(axis="x", nbins=5)
    caption(left, "CDE loss above the best, with 95% interval", "", "Loss")
    diagonal(right)
    caption(right, "level of the HPD region", "share of responses covered", "Coverage")


def _curves(
    ax: Any, fits: Mapping[str, FlexCodeResults], colours: dict[str, str], shown: Shown, row: int
) -> dict[str, Any]:
    first, frame = next(iter(fits.values()))._fit, shown.frame.iloc[[row]]
    grid = None if first.discrete else window(list(fits.values()), frame, shown.z[[row]])
    for name, fit in fits.items():
        density = fit.predict(frame, grid=grid).iloc[0]
        across = np.arange(len(density)) if grid is None else grid
        ax.plot(
            across,
            density.to_numpy(),
            "o-" if grid is None else "-",
            color=colours[name],
            linewidth=1.3,
        )
    if grid is None:
        name_ticks(ax.xaxis, density.index.tolist())
    ax.set_ylim(0, None)
    caption(
        ax, first.design.names[0], "probability" if first.discrete else "density", shown.titles[row]
    )
    if np.isnan(shown.z[row]):
        return {}
    return {"observed": ax.axvline(shown.z[row], color=GREY, linestyle="--", linewidth=1)}


def _outlines(
    ax: Any, fits: Mapping[str, FlexCodeResults], colours: dict[str, str], shown: Shown, row: int
) -> dict[str, Any]:
    view = View.of(next(iter(fits.values()))._fit)
    for name, fit in fits.items():
        polygons = fit.hpd(shown.frame.iloc[[row]], 0.8)["polygon"].dropna()
        view.draw(ax, polygons, fill=False, edgecolor=colours[name], linewidth=1.2)
    return view.frame(ax, f"{shown.titles[row]}: 80% regions", shown.z[row])
