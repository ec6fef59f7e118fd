"""Several populations' densities or cdfs on one pair of axes, with pointwise bands."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flexcode_stats.common._typing import Floats
from flexcode_stats.plotting._canvas import (
    AxesOption,
    caption,
    colour_cycle,
    few_ticks,
    from_zero,
    legend,
    name_ticks,
    panels,
    percent,
    thin_long_ticks,
)
from flexcode_stats.plotting._labels import brief

Style = Literal["curves", "steps", "points"]

_DODGE = 0.5  # of the gap between two values, over which the populations' points are spread
_MOST_LISTED = 3  # point masses in a legend


class Band(NamedTuple):
    points: Floats
    heights: Floats
    lower: Floats
    upper: Floats
    masses: dict[float, float]  # at single points, which a density leaves out


def draw_populations(
    bands: Sequence[Band],
    names: Sequence[str],
    captions: tuple[str, str],
    level: float,
    style: Style,
    ax: AxesOption,
    ticks: Sequence[object] = (),
) -> Figure:
    figure, (panel,) = panels(ax, 1, (6.0, 3.9))
    shifts = _DODGE * (np.arange(len(bands)) - (len(bands) - 1) / 2) / len(bands)
    key = {}
    for band, name, colour, shift in zip(
        bands, names, colour_cycle(len(bands)), shifts, strict=True
    ):
        key[_with_masses(name, band.masses)] = _draw(panel, band, style, colour, shift)
    marks = "intervals" if style == "points" else "pointwise bands"
    caption(panel, *captions, f"Population distribution, with {percent(level)} {marks}")
    if ticks:
        name_ticks(panel.xaxis, ticks)
    elif style != "curves":
        few_ticks(panel.xaxis, 8, whole=True)
    thin_long_ticks(panel)
    from_zero(panel)
    if any(key):
        legend(panel, key)
    return figure


def _draw(ax: Axes, band: Band, style: Style, colour: str, shift: float) -> Artist:
    points, heights, lower, upper, _ = band
    if style == "points":
        ax.vlines(points + shift, lower, upper, color=colour, linewidth=1.2)
        return ax.plot(points + shift, heights, "o", color=colour, markersize=4)[0]
    step: Literal["post"] | None = "post" if style == "steps" else None
    ax.fill_between(points, lower, upper, step=step, color=colour, alpha=0.18, linewidth=0)
    drawstyle = "steps-post" if step else "default"
    return ax.plot(points, heights, color=colour, linewidth=1.5, drawstyle=drawstyle)[0]


def _with_masses(name: str, masses: dict[float, float]) -> str:
    largest = sorted(sorted(masses, key=masses.__getitem__)[-_MOST_LISTED:])
    parts = [f"{masses[point]:.0%} at {brief(point)}" for point in largest]
    others = sum(mass for point, mass in masses.items() if point not in largest)
    if others:
        parts.append(f"{others:.0%} at other single values")
    listed = ", ".join(parts)
    return f"{name} (and {listed})" if name and listed else name or (listed and f"and {listed}")
