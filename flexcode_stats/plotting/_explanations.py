"""Shapley values: a waterfall for one row, and a strip for each covariate for many."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from flexcode_stats.common._typing import Floats
from flexcode_stats.plotting._canvas import (
    BLUE,
    GREY,
    RED,
    AxesOption,
    caption,
    name_ticks,
    panels,
    suggest_limits,
    thin_long_ticks,
)

_SHOWN = 12  # covariates. The others are added up.
_STRIP_BINS, _STRIP_HEIGHT = 60, 0.7  # points in one bin are stacked, to this share of a row
_LOW_TO_HIGH = LinearSegmentedColormap.from_list("low to high", [BLUE, "0.75", RED])


def _largest(values: pd.DataFrame) -> pd.DataFrame:
    ranked = values.iloc[:, np.argsort(-values.abs().mean().to_numpy(), kind="stable")]
    others = ranked.shape[1] - _SHOWN + 1
    if others < 2:
        return ranked
    rest = ranked.iloc[:, _SHOWN - 1 :].sum(axis=1)
    return ranked.iloc[:, : _SHOWN - 1].assign(**{f"{others:,} other covariates": rest})


def _panel(ax: AxesOption, names: list[str], label: str, title: str) -> tuple[Figure, Axes]:
    figure, (panel,) = panels(ax, 1, (6.4, 1.1 + 0.36 * len(names)))
    name_ticks(panel.yaxis, names)
    suggest_limits(panel, y=(len(names) - 0.4, -0.6))
    caption(panel, label, "", title)
    return figure, panel


def draw_waterfall(
    table: pd.DataFrame, cells: Mapping[str, str], label: str, ax: AxesOption
) -> Figure:
    """`table` has one row, and `cells` that row's covariates as text."""
    steps = _largest(table.iloc[:, 1:]).iloc[0]
    ends = table.iloc[0, 0] + np.r_[0, steps.cumsum()]
    names = [f"{name} = {cells[name]}" if name in cells else name for name in steps.index]
    figure, panel = _panel(ax, ["baseline", *names, "this row"], label, "")
    # Enough decimals for three digits of the whole journey.
    digits = int(np.clip(2 - np.floor(np.log10(np.ptp(ends) or 1)), 0, 12))
    places, colours = np.arange(1, len(ends)), np.where(steps > 0, RED, BLUE).tolist()
    bars = panel.barh(places, steps, 0.6, ends[:-1], color=colours)
    for bar in bars:
        bar.sticky_edges.x.clear()  # type: ignore[union-attr]
    panel.vlines(ends, np.arange(len(ends)), np.arange(1, len(ends) + 1), GREY, linewidth=0.8)
    panel.plot(ends[[0, -1]], [0, len(ends)], "o", color=GREY)
    texts = [f"{ends[0]:,.{digits}f}", *(f"{step:+,.{digits}f}" for step in steps)]
    rightmost = [ends[0], *np.maximum(ends[1:], ends[:-1]), ends[-1]]
    for place, text in enumerate([*texts, f"{ends[-1]:,.{digits}f}"]):
        at = (rightmost[place], place)
        panel.annotate(text, at, (6, 0), textcoords="offset points", va="center", size="small")
    panel.margins(x=0.15)
    thin_long_ticks(panel)
    return figure


def draw_strips(
    table: pd.DataFrame, ranks: Mapping[str, Floats], label: str, ax: AxesOption
) -> Figure:
    """`ranks` says where each row's numbers lie among the training rows', from 0 to 1."""
    values = _largest(table.iloc[:, 1:])
    title = f"What each covariate adds, in {len(table):,} rows"
    figure, panel = _panel(ax, list(values), f"change in the {label}", title)
    width = (np.ptp(values.to_numpy()) or 1) / _STRIP_BINS
    for place, (name, own) in enumerate(values.items()):
        turn = own.groupby(np.floor(own.to_numpy() / width)).cumcount().to_numpy()
        heights = (turn + 1) // 2 * (-1) ** turn * _STRIP_HEIGHT / max(turn.max() + 1, 8)
        colours = _LOW_TO_HIGH(ranks[name]) if name in ranks else GREY
        panel.scatter(own, place + heights, 12, colours, linewidths=0)
    panel.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    thin_long_ticks(panel)
    if ax is None and set(ranks) & set(values):
        key = figure.colorbar(ScalarMappable(cmap=_LOW_TO_HIGH), ax=panel, aspect=30)
        key.set_ticks([0, 1], labels=["low", "high"])
        key.set_label("the covariate's value", labelpad=-16)
    return figure
