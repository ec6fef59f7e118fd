"""Densities and HPD regions, row by row, for one numeric or discrete response."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from flexcode_stats._typing import Array
from flexcode_stats.plotting._canvas import (
    BLUE,
    PALETTE,
    RED,
    Shown,
    caption,
    legend,
    name_ticks,
    panels,
    percent,
    shades,
    tint,
)

if TYPE_CHECKING:
    from flexcode_stats.results._results import FlexCodeResults

PANELS = 12


def small_panels(ax: Any, count: int) -> tuple[Figure, list[Axes]]:
    return panels(ax, count, (5.6, 3.6) if count == 1 else (3.3, 2.4))


def intervals(results: FlexCodeResults, frame: pd.DataFrame, level: Any) -> pd.DataFrame:
    """HPD pieces that can be drawn: one that wraps round a circle becomes two."""
    pieces = results.hpd(frame, level).dropna()
    if results._fit.discrete:
        code = {name: k for k, name in enumerate(results._fit.design.category.levels)}  # type: ignore[union-attr]
        codes = np.array([code[value] for value in pieces["value"]])
        return pieces.assign(lower=codes - 0.4, upper=codes + 0.4)
    circle, wraps = results._fit.space[0].circle, pieces["lower"] > pieces["upper"]  # type: ignore[index]
    if circle is None:
        return pieces
    ends = (
        pieces[wraps].assign(upper=circle.start + circle.period),
        pieces[wraps].assign(lower=circle.start),
    )
    return pd.concat([pieces[~wraps], *ends])


def window(fits: Sequence[FlexCodeResults], frame: pd.DataFrame, z: Array) -> Array:
    """A grid that shows these rows' densities and responses."""
    circle = fits[0]._fit.space[0].circle  # type: ignore[index]
    if circle is not None:
        return circle.start + np.linspace(0, circle.period, 721)
    ends = np.r_[
        z, *(f.predict(frame, "quantile", q=[0.004, 0.996]).to_numpy().ravel() for f in fits)
    ]
    ends = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.array([0, 1])
    return np.linspace(ends.min() - 0.06 * np.ptp(ends), ends.max() + 0.06 * np.ptp(ends), 800)


def _key(levels: Sequence[float], observed: Line2D | None) -> dict[str, Any]:
    entries: dict[str, Any] = {
        f"{percent(p)} HPD region": Patch(color=c) for p, c in shades(levels)
    }
    return entries | ({"observed": observed} if observed else {})


def density_panels(
    results: FlexCodeResults, newdata: Any, ax: Any, levels: Sequence[float]
) -> Figure:
    fit = results._fit
    shown = Shown.of(fit, newdata, PANELS if newdata is not None else 6)
    count, name = len(shown.frame), fit.design.names[0]
    if isinstance(ax, Axes) and count > 1:
        return _overlay(results, shown, ax, levels)
    figure, axes = small_panels(ax, count)
    pieces, observed = intervals(results, shown.frame, levels), None
    grids = _grids(results, shown)
    for row, own in enumerate(axes):
        density = results.predict(shown.frame.iloc[[row]], grid=grids[row]).iloc[0]
        draw = _bars if fit.discrete else _curve
        draw(own, density, pieces[pieces.index == row], levels)
        if np.isfinite(shown.z[row]):
            observed = own.axvline(
                _on_axis(results, shown.z[row]), color=RED, linestyle="--", linewidth=1.3
            )
        title = shown.titles[row] + (" (missing covariates)" if density.isna().all() else "")
        caption(own, name, "probability" if fit.discrete else "density", title)
    legend(figure if ax is None else axes[0], _key(levels, observed))
    shown.announce(figure, ax)
    return figure


def _on_axis(results: FlexCodeResults, z: Any) -> Any:
    circle = None if results._fit.discrete else results._fit.space[0].circle  # type: ignore[index]
    return z if circle is None else circle.wrap(z)


def _grids(results: FlexCodeResults, shown: Shown) -> list[Array | None]:
    """One scale for all panels, unless that would squeeze a density into a spike."""
    rows = range(len(shown.frame))
    if results._fit.discrete:
        return [None for _ in rows]
    own = [window([results], shown.frame.iloc[[row]], shown.z[[row]]) for row in rows]
    common = window([results], shown.frame, shown.z)
    return [common for _ in rows] if np.ptp(common) < 8 * min(map(np.ptp, own)) else list(own)


def _curve(ax: Axes, density: pd.Series, pieces: pd.DataFrame, levels: Sequence[float]) -> None:
    grid, height = density.index.to_numpy(), density.to_numpy()
    for level, colour in shades(levels):
        _shade(ax, grid, height, pieces[pieces["level"] == level], color=colour)
    ax.plot(grid, height, color=BLUE, linewidth=1.4)
    ax.set(xlim=grid[[0, -1]], ylim=(0, None))


def _shade(ax: Axes, grid: Array, height: Array, pieces: pd.DataFrame, **style: Any) -> None:
    for lower, upper in pieces[["lower", "upper"]].to_numpy():
        span = np.r_[lower, grid[(grid > lower) & (grid < upper)], upper]
        ax.fill_between(span, np.interp(span, grid, height), linewidth=0, **style)


def _bars(ax: Axes, density: pd.Series, pieces: pd.DataFrame, levels: Sequence[float]) -> None:
    colours = [tint(0)] * len(density)
    for level, colour in shades(levels):
        for lower in pieces.loc[pieces["level"] == level, "lower"]:
            colours[round(lower)] = colour
    ax.bar(range(len(density)), density.to_numpy(), color=colours, edgecolor=BLUE, linewidth=0.8)
    name_ticks(ax.xaxis, density.index.tolist())
    ax.locator_params(axis="y", nbins=5)


def _overlay(results: FlexCodeResults, shown: Shown, ax: Axes, levels: Sequence[float]) -> Figure:
    """Several rows on the one Axes that the caller gave."""
    discrete = results._fit.discrete
    table = results.predict(
        shown.frame, grid=None if discrete else window([results], shown.frame, shown.z)
    )
    grid = np.arange(table.shape[1]) if discrete else table.columns.to_numpy()
    pieces, entries = intervals(results, shown.frame, levels), {}
    for row, height in enumerate(table.to_numpy()):
        colour = PALETTE[row % len(PALETTE)]
        entries[shown.titles[row]] = ax.plot(grid, height, "o-" if discrete else "-", color=colour)[
            0
        ]
        if not discrete:
            _shade(ax, grid, height, pieces[pieces.index == row], color=colour, alpha=0.15)
        if np.isfinite(shown.z[row]):
            ax.axvline(_on_axis(results, shown.z[row]), color=colour, linestyle="--", linewidth=1)
    if discrete:
        name_ticks(ax.xaxis, table.columns.tolist())
    ax.set_ylim(0, None)
    caption(ax, results._fit.design.names[0], "probability" if discrete else "density", shown.note)
    legend(ax, entries)
    return panels(ax, 1)[0]


def hpd_rows(results: FlexCodeResults, newdata: Any, ax: Any, levels: Sequence[float]) -> Figure:
    fit = results._fit
    shown = Shown.of(fit, newdata, 50 if newdata is not None else 20)
    count = len(shown.frame)
    figure, (own,) = panels(ax, 1, (5.6, 1.3 + 0.2 * count))
    pieces, observed = intervals(results, shown.frame, levels), None
    for level, colour in shades(levels):
        part = pieces[pieces["level"] == level]
        own.barh(part.index, part["upper"] - part["lower"], 0.6, part["lower"], color=colour)
    if np.isfinite(shown.z).any():
        (observed,) = own.plot(
            _on_axis(results, shown.z), range(count), "o", color=RED, markersize=4
        )
    name_ticks(own.yaxis, shown.labels)
    if fit.design.category is not None:
        name_ticks(own.xaxis, fit.design.category.levels)
    own.use_sticky_edges = False
    own.set_ylim(count - 0.4, -0.6)
    caption(own, fit.design.names[0], "row", shown.note)
    legend(figure if ax is None else own, _key(levels, observed))
    return figure
