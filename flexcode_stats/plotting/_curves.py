"""Figures of one number or angle."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.plotting._bands import BANDS_SIZE, Bands, draw_points, draw_region_bands
from flexcode_stats.plotting._canvas import (
    BLUE,
    AxesOption,
    Colour,
    Key,
    caption,
    from_zero,
    legend,
    panels,
    shades,
    span_across,
)
from flexcode_stats.plotting._checks import draw_means
from flexcode_stats.plotting._painter import OneAxisPainter, ShownRow, ShownRows

_POINTS = 800  # along a curve: more than a panel has pixels
SHOWN = np.array([[0.004, 0.996]])  # the quantiles between which a density is drawn
_MARGIN = 0.06  # of that range, on each side
_SQUEEZE = 8  # a density this many times narrower than the common scale would look like a spike


@dataclass(frozen=True, eq=False)
class CurvePainter(OneAxisPainter):
    name: str
    axis: Axis

    def place(self, z: Floats) -> Floats:
        return self.axis.reported(z)

    def intervals(self, pieces: pd.DataFrame) -> pd.DataFrame:
        """A piece that wraps round a circle becomes two."""
        circle = self.axis.circle
        if circle is None:
            return pieces
        wraps = pieces["lower"] > pieces["upper"]
        before = pieces[wraps].assign(upper=circle.start + circle.period)
        return pd.concat([pieces[~wraps], before, pieces[wraps].assign(lower=circle.start)])

    def window(self, rows: Sequence[ShownRow]) -> Floats:
        """A grid that shows these rows' densities and responses."""
        circle = self.axis.circle
        if circle is not None:
            return circle.start + np.linspace(0, circle.period, _POINTS)
        quantiles = [self.span(row) for row in rows if row.density is not None]
        ends = np.concatenate([*quantiles, *(np.ravel(row.observed) for row in rows)])
        ends = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.array([0, 1])
        margin = _MARGIN * np.ptp(ends)
        return np.linspace(ends.min() - margin, ends.max() + margin, _POINTS)

    def fill_panels(self, axes: Sequence[Axes], shown: ShownRows) -> list[str]:
        grids, common = [self.window([row]) for row in shown.rows], self.window(shown.rows)
        if np.ptp(common) < _SQUEEZE * min(map(np.ptp, grids)):
            grids = [common] * len(grids)
        for row, panel, grid in zip(shown.rows, axes, grids, strict=True):
            self.fill_panel(panel, row, grid, shown.levels)
        return [self.height_name(grid) for grid in grids]

    def height_name(self, grid: Floats) -> str:
        return "density"

    def fill_panel(self, ax: Axes, row: ShownRow, grid: Floats, levels: Sequence[float]) -> None:
        for level, colour in shades(levels):
            self._shade(ax, row, row.region(level), colour, 1.0)
        self.curve(ax, row, grid, BLUE)
        span_across(ax, grid[0], grid[-1])
        from_zero(ax)

    def heights(self, row: ShownRow, grid: Floats) -> Floats:
        return _line(row).on_grid(grid)[0]

    def span(self, row: ShownRow) -> Floats:
        """Points that a panel of this row must show."""
        return _line(row).ppf(SHOWN)[0]

    def curve(self, ax: Axes, row: ShownRow, grid: Floats, colour: str) -> None:
        if row.density is not None:
            ax.plot(grid, self.heights(row, grid), color=colour, linewidth=1.4)

    def _shade(
        self, ax: Axes, row: ShownRow, pieces: pd.DataFrame, colour: Colour, alpha: float
    ) -> None:
        for lower, upper in self.intervals(pieces)[["lower", "upper"]].to_numpy():
            span = np.linspace(lower, upper, _POINTS)
            heights = self.heights(row, span)
            ax.fill_between(span, heights, linewidth=0, color=colour, alpha=alpha)

    def shade_overlaid(self, ax: Axes, row: ShownRow, colour: str) -> None:
        self._shade(ax, row, row.pieces, colour, 0.15)

    def overlay(self, ax: Axes, rows: Sequence[ShownRow], colours: Sequence[str]) -> Key:
        grid = self.window(rows)
        for row, colour in zip(rows, colours, strict=True):
            self.curve(ax, row, grid, colour)
        from_zero(ax)
        caption(ax, self.name, self.height_name(grid))
        return {}

    def bands(self, bands: Bands, note: str, ax: AxesOption) -> Figure:
        figure, (panel,) = panels(ax, 1, BANDS_SIZE)
        key = draw_region_bands(panel, bands.along, self.intervals(bands.pieces), bands.levels)
        if bands.points is not None:
            key["data"] = draw_points(panel, bands.points[0], self.place(bands.points[1]))
        bands.along.label(panel, self.name, note)
        legend(figure if ax is None else panel, key)
        return figure

    def predicted(self, ax: Axes, rows: RowDensities, z: Floats, title: str, axis: int) -> None:
        draw_means(ax, rows, z, self.name, title, axis)


def _line(row: ShownRow) -> Line:
    assert row.density is not None
    return row.density.marginals()[0]
