"""Figures of two responses: the polygons of their HPD regions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator

from flexcode_stats.common._errors import check_choice
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.plotting._canvas import (
    BLUE,
    RED,
    AxesOption,
    Colour,
    Key,
    caption,
    entitle,
    legend,
    panels,
    percent,
    shades,
    suggest_limits,
)
from flexcode_stats.plotting._checks import draw_means
from flexcode_stats.plotting._coastlines import LEAST_DEGREES, draw_coastlines
from flexcode_stats.plotting._painter import Painter, ShownRow, ShownRows

_BACKGROUND = 10_000  # training points, enough to show where the data lies
_MARGIN = 0.06  # of the data's range, on each side
_SPECK = 0.01  # an island with less probability has no say in the extent, and no outline
_ZOOM_ROOM, _WORTH_ZOOMING = 1.8, 0.6  # times the regions' extent; and that as a share of the map
_MOST_SHRINKING = 4  # of a panel's regions, for the sake of an extent that all panels share
_REMARK: dict[str, Any] = {"ha": "right", "fontsize": "small", "color": "0.3", "zorder": 6}
_TICKS_ACROSS = 5  # at most, since a longitude's label can have seven characters


@dataclass(frozen=True, eq=False)
class MapPainter(Painter):
    names: Sequence[str]
    axes: Sequence[Axis]
    training: Floats
    order: list[int]  # the response that runs across, then the one that runs up
    geographic: bool
    coastlines: bool | None = None  # if None, they are drawn where the map's scale allows

    draws_bands = False
    overlay_note = ": 80% regions"

    def with_coastlines(self, wanted: bool) -> Painter:
        check_choice("coastlines", wanted, (True, False))
        return (
            replace(self, coastlines=wanted) if self.geographic else super().with_coastlines(wanted)
        )

    def usual_levels(self, kind: str) -> list[float]:
        return [0.5, 0.8, 0.95]

    def most_rows(self, kind: str, asked: bool, on_axes: bool) -> int:
        return 9 if asked else 1 if on_axes else 4

    def panels(self, ax: AxesOption, count: int) -> tuple[Figure, list[Axes]]:
        across, up = np.ptp(self._limits, axis=1)
        shape = np.clip(up / across * self._aspect, 0.45, 1.4) if self.geographic else 0.85
        width = (6.4 if count == 1 else 4.6) * min(1, 0.9 / shape)
        return panels(ax, count, (width, (width - 0.6) * shape + 0.85))

    def densities(self, shown: ShownRows, ax: AxesOption) -> Figure:
        figure, axes = self.panels(ax, len(shown.rows))
        key, windows = Key(), self._windows(shown.rows)
        for row, panel, window in zip(shown.rows, axes, windows, strict=True):
            for level, colour in shades(shown.levels):
                face = (*colour, 0.75)
                self._draw(panel, row.region(level), face, BLUE, 0.4)
                key[f"{percent(level)} HPD region"] = Patch(facecolor=face, edgecolor=BLUE, lw=0.4)
            self._frame(panel, window)
            if not all(np.array_equal(window, other) for other in windows):
                panel.annotate("own scale", (0.98, 0.02), xycoords="axes fraction", **_REMARK)
            key |= self.mark_observed(panel, row, RED)
            entitle(panel, row.heading)
        legend(figure if ax is None else axes[0], key)
        shown.announce(figure, ax)
        return figure

    def regions(self, shown: ShownRows, ax: AxesOption) -> Figure:
        return self.densities(shown, ax)

    def overlay(self, ax: Axes, rows: Sequence[ShownRow], colours: Sequence[str]) -> Key:
        for row, colour in zip(rows, colours, strict=True):
            self._draw(ax, row.pieces, "none", colour, 1.2)
        return {"training data": self._frame(ax, self._window(rows))}

    def mark_observed(self, ax: Axes, row: ShownRow, colour: str) -> Key:
        if not row.is_observed:
            return {}
        point = self._on_page(row.observed[None])[0]
        star = ax.plot(*point, "*", color=RED, markeredgecolor="white", markersize=13, zorder=5)
        return {"observed": star[0]}

    def predicted(self, ax: Axes, rows: RowDensities, z: Floats, title: str, axis: int) -> None:
        draw_means(ax, rows, z[:, axis], self.names[axis], title, axis)

    def _on_page(self, z: Floats) -> Floats:
        """Responses in page order, a circle being unrolled where it was cut."""
        columns = [axis.unrolled(column) for axis, column in zip(self.axes, z.T, strict=True)]
        return np.column_stack(columns)[:, self.order]

    @cached_property
    def _limits(self) -> Floats:
        """(across or up, low or high)."""
        points = self._on_page(self.training)
        margin = _MARGIN * np.ptp(points, axis=0)
        limits = np.c_[points.min(axis=0) - margin, points.max(axis=0) + margin]
        for k, axis in enumerate(self.axes[k] for k in self.order):
            limits[k] = np.clip(limits[k], axis.low, axis.high)
        return limits

    @property
    def _aspect(self) -> float:
        """A degree of longitude is shorter than one of latitude by the latitude's cosine."""
        return float(1 / max(np.cos(np.radians(self._limits[1].mean())), 0.1))

    @cached_property
    def _shifts(self) -> Floats:
        """On a circle an island is also drawn a turn away, and the axes show what fits."""
        shifts = np.zeros((1, 2))
        for k, axis in enumerate(self.axes):
            if axis.circle is not None:
                turns = np.eye(2)[k] * axis.circle.period * np.array([-1, 0, 1])[:, None]
                shifts = (shifts[:, None] + turns).reshape(-1, 2)
        return shifts

    def _draw(self, ax: Axes, pieces: pd.DataFrame, face: Colour, edge: str, width: float) -> None:
        for polygon, mass in zip(pieces["polygon"], pieces["mass"], strict=True):
            line = width if mass > _SPECK or face == "none" else 0
            for shift in self._shifts:
                rings = (
                    (ring + shift)[:, self.order] for ring in (polygon.exterior, *polygon.holes)
                )
                path = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
                ax.add_artist(PathPatch(path, zorder=2, facecolor=face, edgecolor=edge, lw=line))

    def _windows(self, rows: Sequence[ShownRow]) -> list[Floats]:
        """One extent for all the panels, unless some row's regions would be lost in it."""
        shared, own = self._window(rows), [self._window([row]) for row in rows]
        shrinking = max((np.ptp(shared, axis=1) / np.ptp(one, axis=1)).max() for one in own)
        return own if shrinking > _MOST_SHRINKING else [shared] * len(rows)

    def _window(self, rows: Sequence[ShownRow]) -> Floats:
        """What shows the rows' regions, and any responses that they have."""
        limits = self._about(pd.concat([row.pieces for row in rows]))
        for row in rows:
            if row.is_observed:
                point = self._on_page(row.observed[None])[0]
                limits = np.c_[np.minimum(limits[:, 0], point), np.maximum(limits[:, 1], point)]
        return limits

    def _about(self, pieces: pd.DataFrame) -> Floats:
        """The whole map, or a part of the same shape if the regions are small."""
        rings = [polygon.exterior for polygon in pieces["polygon"][pieces["mass"] > _SPECK]]
        if not rings:
            return self._limits
        points, whole = self._on_page(np.vstack(rings)), np.ptp(self._limits, axis=1)
        shares = _ZOOM_ROOM * np.ptp(points, axis=0) / whole
        if shares.max() > _WORTH_ZOOMING:
            return self._limits
        half = whole * (shares.max() if self.geographic else shares) / 2
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        return np.c_[middle - half, middle + half]

    def _shows_coastlines(self, ax: Axes) -> bool:
        if not self.geographic or np.abs(self.training[:, self.order[1]]).max() > 90:
            return False
        if self.coastlines is not None:
            return self.coastlines
        return max(np.ptp(ax.get_xlim()) / self._aspect, np.ptp(ax.get_ylim())) >= LEAST_DEGREES

    def _frame(self, ax: Axes, limits: Floats) -> Artist:
        """Set the axes, and draw and return the training points."""
        suggest_limits(ax, *limits)
        if self.geographic:
            ax.set_aspect(self._aspect)
            ax.xaxis.set_major_locator(MaxNLocator(_TICKS_ACROSS, steps=[1, 2, 5, 10]))
        if self._shows_coastlines(ax):
            draw_coastlines(ax)
        for k, drawn in zip(self.order, (ax.xaxis, ax.yaxis), strict=True):
            if self.axes[k].circle and not self.axes[k].closed:
                drawn.set_major_formatter(FuncFormatter(partial(_tick, self.axes[k])))
        caption(ax, self.names[self.order[0]], self.names[self.order[1]])
        across, up = self._on_page(self.training[:: len(self.training) // _BACKGROUND + 1]).T
        size, alpha = (5, 0.45) if len(up) < 2_000 else (1.5, 0.3)
        return ax.scatter(across, up, size, "0.45", alpha=alpha, lw=0, zorder=1.5, rasterized=True)


def _tick(axis: Axis, value: float, _: int) -> str:
    return f"{axis.reported(np.array(value)):g}".replace("-", "\u2212")
