"""The fan chart: a series so far, and the central intervals of what is to come."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import matplotlib.dates as mdates
import pandas as pd
from matplotlib.figure import Figure

from flexcode_stats.common._typing import Floats
from flexcode_stats.plotting._canvas import (
    BLUE,
    GREY,
    AxesOption,
    Key,
    caption,
    ink,
    legend,
    panels,
    percent,
    shades,
)


class Fan(NamedTuple):
    title: str
    observed: pd.Series  # by time. Any at the times that are forecast are drawn over the fan.
    times: pd.Series
    quantiles: Floats  # (times, 1 + 2 * levels): the median, the lower ends and the upper ends


def draw_fans(
    fans: Sequence[Fan], levels: list[float], names: tuple[str, str], note: str, ax: AxesOption
) -> Figure:
    figure, axes = panels(ax, len(fans), (7.2, 3.9) if len(fans) == 1 else (4.4, 2.9))
    for fan, panel in zip(fans, axes, strict=True):
        observed = fan.observed
        key: Key = {"observed": panel.plot(observed.index, observed, color=ink(), linewidth=1)[0]}
        marker = "o" if len(fan.times) == 1 else None
        key["median"] = panel.plot(fan.times, fan.quantiles[:, 0], color=BLUE, marker=marker)[0]
        for level, colour in shades(levels):
            ends = fan.quantiles[:, 1 + levels.index(level) :: len(levels)].T
            band = panel.fill_between(fan.times, *ends, color=colour, linewidth=4 * bool(marker))
            key[f"{percent(level)} interval"] = band
        if fan.times.dtype.kind == "M":
            locator = mdates.AutoDateLocator(fan.times.dt.tz, minticks=3, maxticks=7)
            panel.xaxis.set_major_locator(locator)
            panel.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, fan.times.dt.tz))
        caption(panel, *names, fan.title)
    legend(figure if ax is None else axes[0], key)
    if ax is None and note:
        figure.suptitle(note, fontsize="medium", color=GREY)
    return figure
