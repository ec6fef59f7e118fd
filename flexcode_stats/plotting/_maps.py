"""Bivariate densities, as the polygons of their HPD regions."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter

from flexcode_stats._typing import Array
from flexcode_stats.distribution._islands import Polygon
from flexcode_stats.plotting._canvas import (
    BLUE,
    RED,
    Shown,
    caption,
    legend,
    panels,
    percent,
    shades,
)
from flexcode_stats.series._setup import is_longitude
from flexcode_stats.series._space import Axis, Levels

if TYPE_CHECKING:
    from flexcode_stats.results._fit import Fit
    from flexcode_stats.results._results import FlexCodeResults

_BACKGROUND = 10_000


@dataclass(frozen=True, eq=False)
class View:
    """How a fit's two responses lie on the page."""

    fit: Fit
    axes: tuple[Axis, ...]
    order: list[int]  # the response that runs across, then the one that runs up
    geographic: bool

    @classmethod
    def of(cls, fit: Fit) -> View:
        assert not isinstance(fit.space, Levels)
        names = fit.design.names
        for order in ([0, 1], [1, 0]):
            words = re.split(r"[\W_]+", names[order[1]].lower())
            if is_longitude(names[order[0]]) and {"lat", "latitude"} & set(words):
                return cls(fit, fit.space, order, True)
        return cls(fit, fit.space, [0, 1], False)

    def points(self, z: Array) -> Array:
        """Responses in page order, a circle being unrolled where it was cut."""
        columns = [a.inward(c) if a.circle else c for a, c in zip(self.axes, z.T, strict=True)]
        return np.column_stack(columns)[:, self.order]

    @property
    def limits(self) -> Array:
        """(across or up, low or high)."""
        points = self.points(self.fit.seen.z)
        pad = 0.06 * np.ptp(points, axis=0)
        limits = np.c_[points.min(axis=0) - pad, points.max(axis=0) + pad]
        for k, axis in enumerate(self.axes[k] for k in self.order):
            limits[k] = np.clip(limits[k], axis.low, axis.high)
        return limits

    @property
    def aspect(self) -> float:
        """A degree of longitude is shorter than one of latitude by the latitude's cosine."""
        return float(1 / max(np.cos(np.radians(self.limits[1].mean())), 0.1))

    def panel_size(self, count: int) -> tuple[float, float]:
        across, up = np.ptp(self.limits, axis=1)
        shape = np.clip(up / across * self.aspect, 0.45, 1.4) if self.geographic else 0.85
        width = (6.4 if count == 1 else 4.6) * min(1, 0.9 / shape)
        return width, (width - 0.6) * shape + 0.85

    def paths(self, polygon: Polygon) -> list[Path]:
        """The island, and its copies a turn away on a circle, of which the axes show what fits."""
        shifts = np.zeros((1, 2))
        for k, axis in enumerate(self.axes):
            if axis.circle is not None:
                turns = np.eye(2)[k] * axis.circle.period * np.array([-1, 0, 1])[:, None]
                shifts = (shifts[:, None] + turns).reshape(-1, 2)
        rings = (polygon.exterior, *polygon.holes)
        return [
            Path.make_compound_path(
                *(Path((ring + shift)[:, self.order], closed=True) for ring in rings)
            )
            for shift in shifts
        ]

    def frame(self, ax: Axes, title: str, z: Array) -> dict[str, Any]:
        """Draw the training points and the observed one, and set the axes. Returns their key."""
        seen = self.points(self.fit.seen.z[:: len(self.fit.seen.z) // _BACKGROUND + 1])
        size, alpha = (5, 0.45) if len(seen) < 2_000 else (1.5, 0.3)
        entries: dict[str, Any] = {
            "training data": ax.scatter(
                seen[:, 0],
                seen[:, 1],
                s=size,
                c="0.45",
                alpha=alpha,
                linewidths=0,
                zorder=1.5,
                rasterized=True,
            )
        }
        limits = self.limits
        if np.isfinite(z).all():
            point = self.points(z[None])[0]
            style = {"color": RED, "markeredgecolor": "white", "markersize": 13, "zorder": 5}
            entries["observed"] = ax.plot(*point, "*", **style)[0]  # type: ignore[arg-type]
            limits = np.c_[np.minimum(limits[:, 0], point), np.maximum(limits[:, 1], point)]
        # Limits that the caller has set, for a basemap, stay as they are.
        if ax.get_autoscalex_on():
            ax.set(xlim=limits[0], ylim=limits[1])
        if self.geographic:
            ax.set_aspect(self.aspect)
        for k, drawn in zip(self.order, (ax.xaxis, ax.yaxis), strict=True):
            if (circle := self.axes[k].circle) and not self.axes[k].closed:
                drawn.set_major_formatter(
                    FuncFormatter(lambda v, _, c=circle: f"{c.wrap(v):g}".replace("-", "\u2212"))
                )  # type: ignore[misc]
        across, up = (self.fit.design.names[k] for k in self.order)
        caption(ax, across, up, title)
        return entries

    def draw(self, ax: Axes, polygons: Sequence[Polygon], **style: Any) -> None:
        for path in (path for polygon in polygons for path in self.paths(polygon)):
            ax.add_artist(PathPatch(path, zorder=2, **style))


def maps(results: FlexCodeResults, newdata: Any, ax: Any, levels: Sequence[float]) -> Figure:
    view = View.of(results._fit)
    shown = Shown.of(
        results._fit, newdata, 4 if newdata is None and ax is None else 1 if newdata is None else 9
    )
    figure, axes = panels(ax, len(shown.frame), view.panel_size(len(shown.frame)))
    pieces = results.hpd(shown.frame, levels).dropna()
    entries: dict[str, Any] = {}
    for row, own in enumerate(axes):
        for level, colour in shades(levels):
            style = {"facecolor": (*colour, 0.75), "edgecolor": BLUE, "linewidth": 0.4}
            view.draw(
                own, pieces["polygon"][(pieces.index == row) & (pieces["level"] == level)], **style
            )
            entries[f"{percent(level)} HPD region"] = Patch(**style)  # type: ignore[arg-type]
        entries |= view.frame(own, shown.titles[row], shown.z[row])
    del entries["training data"]
    legend(figure if ax is None else axes[0], entries)
    shown.announce(figure, ax)
    return figure
