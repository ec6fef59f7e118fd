"""The world's coastlines, from Natural Earth (public domain). datasets/data/SOURCES.md has more."""

from __future__ import annotations

from functools import cache
from importlib import resources

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from flexcode_stats.common._typing import Floats

_UNITS_PER_DEGREE = 100
# Of latitude, that a map must span. The lines are good to about 5 km, or a sixtieth of that.
LEAST_DEGREES = 3


@cache
def _coastlines() -> list[Floats]:
    """Each as (points, 2), longitude first."""
    with (resources.files("flexcode_stats.datasets") / "data" / "coastlines.npz").open(
        "rb"
    ) as file:
        saved = np.load(file)
        points = np.cumsum(saved["steps"], axis=0) / _UNITS_PER_DEGREE
        return np.split(points, saved["ends"][:-1])


def draw_coastlines(ax: Axes) -> None:
    """Those in view, whichever turn of the globe the axes show."""
    (west, east), (south, north) = sorted(ax.get_xlim()), sorted(ax.get_ylim())
    lines = [
        line + np.array([turn, 0])
        for line in _coastlines()
        if line[:, 1].max() >= south and line[:, 1].min() <= north
        for turn in (-360, 0, 360)
        if line[:, 0].max() + turn >= west and line[:, 0].min() + turn <= east
    ]
    drawn = LineCollection(lines, colors="0.25", linewidths=0.6, zorder=3, label="_coastlines")
    ax.add_collection(drawn, autolim=False)
