"""Figures of three responses or more: every pair of them, from draws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._random import stream
from flexcode_stats.common._typing import Array, Floats
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.plotting._canvas import (
    AxesOption,
    Key,
    caption,
    colour_cycle,
    ink,
    legend,
    panels,
)
from flexcode_stats.plotting._checks import draw_against_observed
from flexcode_stats.plotting._painter import Painter, ShownRow, ShownRows

_DRAWS, _BINS = 1_500, 30  # enough to show a shape, and few enough to see through
_MOST_ROWS = 3  # whose clouds can be told apart


@dataclass(frozen=True, eq=False)
class PairsPainter(Painter):
    names: Sequence[str]

    draws_bands = False

    def usual_levels(self, kind: str) -> list[float]:
        return []

    def most_rows(self, kind: str, asked: bool, on_axes: bool) -> int:
        return _MOST_ROWS if asked else 1

    def densities(self, shown: ShownRows, ax: AxesOption) -> Figure:
        count, key = len(self.names), Key()
        side = min(2.3, 12 / count)
        figure, axes = panels(ax, count**2, (side, side), columns=count)
        grid = np.array(axes, object).reshape(count, count)
        uniform = stream(0, "pairs plot").random((1, _DRAWS, count))
        for row, colour in zip(shown.rows, colour_cycle(len(shown.rows)), strict=True):
            if row.density is not None:
                self._draw(grid, row, row.density.draw(uniform)[0], colour)
            key[row.heading] = Patch(color=colour)
        if any(row.is_observed for row in shown.rows):
            key["observed"] = Line2D([], [], marker="*", color=ink(), linestyle="", markersize=10)
        for up, across in np.ndindex(count, count):
            self._label(grid, up, across)
        legend(figure if ax is None else axes[0], key)
        shown.announce(figure, ax)
        return figure

    def _draw(self, grid: Array, row: ShownRow, draws: Floats, colour: str) -> None:
        ends = np.quantile(draws, [0.002, 0.998], axis=0)
        draws = draws[((draws >= ends[0]) & (draws <= ends[1])).all(axis=1)]
        for up, values in enumerate(draws.T):
            few_counts = np.ptp(values) <= _BINS and not np.any(values % 1)
            bins = np.arange(values.min() - 0.5, values.max() + 1) if few_counts else _BINS
            grid[up, up].hist(values, bins, density=True, color=colour, alpha=0.5)
            for across in range(up):
                grid[up, across].scatter(draws[:, across], values, 4, colour, alpha=0.25, lw=0)
                point = row.observed[[across, up]]
                grid[up, across].plot(*point, "*", color=colour, mec=ink(), ms=11, zorder=5)

    def _label(self, grid: Array, up: int, across: int) -> None:
        ax, is_bottom = grid[up, across], up == len(grid) - 1
        ax.set_visible(across <= up)
        if across == up:
            ax.set_yticks([])
        if across < up:
            ax.set_xlim(grid[across, across].get_xlim())
        caption(ax, self.names[across] * is_bottom, self.names[up] * (across == 0 < up))

    def regions(self, shown: ShownRows, ax: AxesOption) -> Figure:
        raise self._needs_fewer()

    def overlay(self, ax: Axes, rows: Sequence[ShownRow], colours: Sequence[str]) -> Key:
        raise self._needs_fewer()

    def _needs_fewer(self) -> FlexCodeError:
        return FlexCodeError(
            "This figure shows one or two responses. "
            f"Use plot() with responses={list(self.names[:2])!r}."
        )

    def mark_observed(self, ax: Axes, row: ShownRow, colour: str) -> Key:
        return {}

    def predicted(self, ax: Axes, rows: RowDensities, z: Floats, title: str, axis: int) -> None:
        means = rows.map(lambda density: density.rough_mean()[:, axis])
        draw_against_observed(ax, z[:, axis], means, None, self.names[axis], title)
