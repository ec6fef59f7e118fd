"""Curves along a covariate: centile charts, and effects with their intervals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import optimize

from flexcode_stats.common._typing import Floats
from flexcode_stats.plotting._bands import (
    BANDS_SIZE,
    FEW_STEPS,
    CovariateAxis,
    draw_points,
    smoothed,
)
from flexcode_stats.plotting._canvas import (
    BLUE,
    GREY,
    AxesOption,
    colour_cycle,
    legend,
    panels,
    suggest_limits,
)

_DODGE = 0.5  # of the gap between two levels, over which the curves' points are spread
_LABEL_GAP = 0.045  # of the panel's height, between the labels of two centiles


@dataclass(frozen=True, eq=False)
class Trend:
    label: str
    estimate: Floats
    interval: Floats | None  # (2, steps)

    @classmethod
    def of(cls, label: str, table: pd.DataFrame) -> Trend:
        interval = table[["lower", "upper"]].to_numpy().T if "lower" in table else None
        return cls(label, table["estimate"].to_numpy(), interval)


@dataclass(frozen=True, eq=False)
class CentileChart:
    title: str
    along: CovariateAxis
    curves: list[Trend]  # from the lowest to the highest
    points: tuple[Floats, Floats] | None


def ordinal(q: float) -> str:
    number = f"{100 * q:g}"
    if "." in number or number[-2:-1] == "1":
        return f"{number}th"
    return number + {"1": "st", "2": "nd", "3": "rd"}.get(number[-1], "th")


def _draw_curve(
    ax: Axes, along: CovariateAxis, curve: Trend, colour: str, width: float, shift: float
) -> tuple[Artist, float]:
    """Returns what stands for it in a legend, and the height at which it ends."""
    order = np.argsort(along.positions)
    across, up = along.positions[order], curve.estimate[order]
    interval = None if curve.interval is None else curve.interval[:, order]
    if along.discrete:
        if interval is not None:
            ax.vlines(across + shift, *interval, color=colour, linewidth=width)
        return ax.plot(across + shift, up, "o", color=colour)[0], up[-1]
    up = smoothed(across, up)
    if interval is not None:
        low, high = (smoothed(across, end) for end in interval)
        ax.fill_between(across, low, high, color=colour, alpha=0.18, linewidth=0)
    marker = "o" if len(across) < FEW_STEPS else None
    return ax.plot(across, up, color=colour, linewidth=width, marker=marker)[0], up[-1]


def draw_effects(
    along: CovariateAxis, curves: Sequence[Trend], label: str, title: str, ax: AxesOption
) -> Figure:
    figure, (panel,) = panels(ax, 1, BANDS_SIZE)
    shifts = _DODGE * ((np.arange(len(curves)) + 0.5) / len(curves) - 0.5)
    key = {
        curve.label: _draw_curve(panel, along, curve, colour, 1.8, shift)[0]
        for curve, colour, shift in zip(curves, colour_cycle(len(curves)), shifts, strict=True)
    }
    along.label(panel, label, title)
    if along.discrete:
        suggest_limits(panel, x=(-0.5, len(along.steps) - 0.5))
    if any(key):
        legend(figure if ax is None else panel, key)
    return figure


def draw_centiles(charts: Sequence[CentileChart], name: str, note: str, ax: AxesOption) -> Figure:
    figure, axes = panels(ax, len(charts), BANDS_SIZE if len(charts) == 1 else (4.4, 3.8))
    ends, fullest = [], max(0 if c.points is None else len(c.points[0]) for c in charts)
    for chart, panel in zip(charts, axes, strict=True):
        if ax is None and panel is not axes[0]:
            panel.sharex(axes[0])
            panel.sharey(axes[0])
        if chart.points is not None:
            draw_points(panel, *chart.points, fullest).set(color=GREY, alpha=0.3)
        widths = [2.2 if curve.label == ordinal(0.5) else 1.1 for curve in chart.curves]
        drawn = zip(chart.curves, widths, strict=True)
        ends.append([_draw_curve(panel, chart.along, c, BLUE, width, 0)[1] for c, width in drawn])
        chart.along.label(panel, name, chart.title or note)
        panel.margins(x=0.14)
    for chart, panel, heights in zip(charts, axes, ends, strict=True):
        _label_ends(panel, chart, heights)
    if ax is None and charts[0].title and note:
        figure.suptitle(note, fontsize="medium", color=GREY, parse_math=False)
    return figure


def _label_ends(ax: Axes, chart: CentileChart, ends: Sequence[float]) -> None:
    """Beside each curve's right end, moved apart where they would overlap, and inside the axes."""
    known = np.flatnonzero(np.isfinite(ends))
    (bottom, top), right = ax.get_ylim(), chart.along.positions.max()
    gap = _LABEL_GAP * (top - bottom)
    gaps = gap * np.arange(len(known))
    lowest = optimize.isotonic_regression(np.array(ends)[known] - gaps).x
    heights = np.clip(lowest, bottom + gap / 2, top - gap * (len(known) - 0.5)) + gaps
    leader = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "relpos": (0, 0.5), "shrinkA": 0}
    style: dict[str, Any] = {"va": "center", "fontsize": "small", "color": BLUE}
    for k, height in zip(known.tolist(), heights, strict=True):
        ax.annotate(
            chart.curves[k].label,
            (right, ends[k]),
            (12, height),
            textcoords=("offset points", "data"),
            arrowprops=leader,
            **style,
        )
