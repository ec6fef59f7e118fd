"""Slopes with their intervals."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Floats
from flexcode_stats.plotting._canvas import (
    GREY,
    AxesOption,
    Key,
    caption,
    colour_cycle,
    legend,
    name_ticks,
    panels,
    suggest_limits,
    thin_long_ticks,
)
from flexcode_stats.plotting._labels import brief
from flexcode_stats.plotting._painter import PANELS

_DODGE = 0.6  # of the gap between two rows, over which the groups' points are spread


def draw_slopes(table: pd.DataFrame, label: str, note: str, ax: AxesOption) -> Figure:
    """With several quantiles, each slope has a panel in which it runs along them."""
    table = table.assign(name=table["covariate"].astype(str) + ": " + table["contrast"]).set_index(
        "name"
    )
    keys = list(table.columns[2:-5])
    if not (keys[-1:] == ["q"] and table["q"].nunique() > 1):
        return _draw_rows(table, keys, label, note, ax)
    count = table.index.nunique()
    if count > PANELS:
        raise FlexCodeError(
            f"There are {count} slopes, and a figure has room for {PANELS}. Name one covariate "
            "with x=, or pass one q."
        )
    figure, axes = panels(ax, count, (4.2, 3.1))
    key: Key = {}
    for (name, own), panel in zip(table.groupby(level=0, sort=False), axes, strict=True):
        for (group, part), colour in zip(
            groups := _groups(own, keys[:-1]), colour_cycle(len(groups)), strict=True
        ):
            part = part.sort_values("q")
            panel.fill_between(
                part["q"], part["lower"], part["upper"], color=colour, alpha=0.18, linewidth=0
            )
            key[group] = panel.plot(part["q"], part["estimate"], "o-", color=colour, ms=4)[0]
        panel.axhline(0, color=GREY, linewidth=0.8)
        caption(panel, "quantile", label, str(name))
    if ax is None:
        figure.suptitle(note, fontsize="medium", color=GREY)
    if any(key):
        legend(figure if ax is None else axes[0], key)
    return figure


def _groups(table: pd.DataFrame, keys: list[str]) -> list[tuple[str, pd.DataFrame]]:
    parts = table.groupby(keys, sort=False, dropna=False, observed=True) if keys else [((), table)]
    return [
        (", ".join(f"{k} = {brief(v)}" for k, v in zip(keys, values, strict=True)), part)
        for values, part in parts
    ]


def _draw_rows(
    table: pd.DataFrame, keys: list[str], label: str, note: str, ax: AxesOption
) -> Figure:
    names, groups = table.index.unique(), _groups(table, keys)
    figure, (panel,) = panels(ax, 1, (6.0, 1.2 + len(names) * (0.2 + 0.1 * len(groups))))
    shifts, key = _DODGE * ((np.arange(len(groups)) + 0.5) / len(groups) - 0.5), Key()
    for (group, part), colour, shift in zip(groups, colour_cycle(len(groups)), shifts, strict=True):
        key[group] = _draw_points(panel, part, names.get_indexer(part.index) + shift, colour)
    panel.axvline(0, color=GREY, linewidth=0.8)
    name_ticks(panel.yaxis, list(names))
    suggest_limits(panel, y=(len(names) - 0.5, -0.5))
    thin_long_ticks(panel)
    caption(panel, label, "", note)
    if any(key):
        legend(figure if ax is None else panel, key)
    return figure


def _draw_points(ax: Axes, part: pd.DataFrame, places: Floats, colour: str) -> Artist:
    known = np.isfinite(part["se"].to_numpy())
    ax.hlines(places[known], part["lower"][known], part["upper"][known], colour)
    for place in places[~known]:
        ax.text(0, place, " cannot be told", va="center", color=colour, fontsize="small")
    return ax.plot(part["estimate"], places, "o", color=colour, ms=5)[0]
