"""Several fits on the same axes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from flexcode_stats.distribution._scores import LOSS_NAMES
from flexcode_stats.plotting._canvas import (
    GREY,
    AxesOption,
    Key,
    caption,
    colour_cycle,
    entitle,
    few_ticks,
    legend,
    name_ticks,
    panels,
    suggest_limits,
)
from flexcode_stats.plotting._checks import draw_diagonal
from flexcode_stats.plotting._painter import Painter, ShownRows

OUTLINE = 0.8  # the level of the regions by which maps are compared


def draw_scores(
    table: pd.DataFrame, coverages: Mapping[str, pd.DataFrame], loss: str, ax: AxesOption
) -> Figure:
    figure, (left, right) = panels(ax, 2, (4.4, 3.5))
    gap = loss.replace("loss", "diff")
    colours = dict(zip(coverages, colour_cycle(len(coverages)), strict=True))
    for k, (name, row) in enumerate(table.iterrows()):
        error = 1.96 * row[f"{gap}_se"]
        left.errorbar(row[gap], k, xerr=error, fmt="o", color=colours[name])
        right.plot(coverages[name]["level"], coverages[name]["coverage"], color=colours[name])
    left.axvline(0, color=GREY, linestyle="--", linewidth=1)
    name_ticks(left.yaxis, table.index.tolist())
    suggest_limits(left, y=(len(table) - 0.5, -0.5))
    few_ticks(left.xaxis, 5)
    caption(left, f"{LOSS_NAMES[loss]} above the best, with 95% interval", "", "Loss")
    draw_diagonal(right)
    legend(figure if ax is None else left, _key(list(coverages)))
    return figure


def draw_overlays(painter: Painter, shown: Mapping[str, ShownRows], ax: AxesOption) -> Figure:
    """A panel for each row, with every fit's density."""
    first, key = next(iter(shown.values())), _key(list(shown))
    figure, axes = painter.panels(ax, len(first.rows))
    for k, panel in enumerate(axes):
        rows = [one.rows[k] for one in shown.values()]
        key |= painter.overlay(panel, rows, colour_cycle(len(rows)))
        key |= painter.mark_observed(panel, rows[0], GREY)
        entitle(panel, rows[0].title + painter.overlay_note)
    first.announce(figure, ax)
    legend(figure if ax is None else axes[0], key)
    return figure


def _key(names: Sequence[str]) -> Key:
    colours = zip(names, colour_cycle(len(names)), strict=True)
    return {str(name): Line2D([], [], color=colour) for name, colour in colours}
