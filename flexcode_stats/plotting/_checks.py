"""Figures that check a fit: coverage, PIT, importance, tuning, and predicted against observed."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter
from scipy import stats

from flexcode_stats.common._typing import Array, Floats, Mask
from flexcode_stats.distribution._aspects import ASPECTS
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.plotting._canvas import (
    BLUE,
    GREY,
    PALETTE,
    RED,
    AxesOption,
    Key,
    caption,
    few_ticks,
    ink,
    legend,
    name_ticks,
    panels,
    suggest_limits,
    thin_long_ticks,
    tint,
)

_BARS = 15  # whose names can still be read


def draw_diagonal(ax: Axes) -> None:
    ax.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=1)
    suggest_limits(ax, (0, 1), (0, 1))
    caption(ax, "level of the HPD region", "share of responses covered", "Coverage")


def draw_coverage(ax: Axes, table: pd.DataFrame, held_out: bool) -> None:
    band = ax.fill_between(table["level"], table["lower"], table["upper"], color=tint(0.25), lw=0)
    draw_diagonal(ax)
    (line,) = ax.plot(table["level"], table["coverage"], "o-", color=BLUE, markersize=3)
    legend(ax, {"held out" if held_out else "observed": line, "95% interval": band}, "upper left")


def draw_pit(ax: Axes, pit: pd.Series, pvalue: float) -> None:
    bins = int(np.clip(np.sqrt(len(pit)) / 2, 5, 20))
    ax.hist(pit.clip(0, 1), bins, range=(0, 1), density=True, color=tint(0.55), edgecolor=tint(0))
    low, high = np.array(stats.binom.interval(0.95, len(pit), 1 / bins)) * bins / len(pit)
    band = ax.axhspan(low, high, color=ink(), alpha=0.12, linewidth=0)
    ax.axhline(1, color=GREY, linestyle="--", linewidth=1)
    ax.margins(0, 0.2)  # room for the legend
    title = f"PIT (Kolmogorov-Smirnov p = {pvalue:.2g})"
    caption(ax, "probability integral transform", "density", title)
    legend(ax, {"95% range if uniform": band}, "upper left")


def draw_importance(ax: Axes, table: pd.DataFrame, by_word: bool, loss: str) -> None:
    """Bars of the shares, which are stacked if the table has their aspects."""
    top, total = table.iloc[:_BARS], table["importance"].clip(lower=0).sum() or 1
    places, parts = np.arange(len(top)), [name for name in ASPECTS if name in top] or ["share"]
    left, key = np.zeros(len(top)), Key()
    for name, colour in zip(parts, (BLUE, PALETTE[4], PALETTE[2]), strict=False):
        ax.barh(places, top[name], 0.7, left, color=colour)
        left, key[name] = left + top[name].to_numpy(), Patch(color=colour)
    margins = 1.96 * top["se"].fillna(0).to_numpy() / total
    ax.hlines(places, np.maximum(left - margins, 0), left + margins, color=GREY, linewidth=1.2)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    if len(parts) > 1:
        legend(ax, key, "lower right")
    name_ticks(ax.yaxis, top.index.tolist())
    ax.axvline(0, color=ink(), linewidth=0.8)
    suggest_limits(ax, y=(max(len(top), 4) - 0.4, -0.6))
    few_ticks(ax.xaxis, 5)
    more = f" (top {_BARS} of {len(table):,})" if len(table) > _BARS else ""
    change = "removed" if by_word else "shuffled"
    caption(ax, f"share of the rise in {loss} when {change}", "", f"Importance{more}")


def draw_tuning(ax: Axes, table: pd.DataFrame, kept: int, stacked: bool) -> None:
    table = table[: max(2 * kept, 20)]
    ax.plot(table["n_terms"], table["loss"], color=BLUE)
    few_ticks(ax.xaxis, 6, whole=True)
    title = "Tuning of the series with the most weight" if stacked else "Tuning"
    caption(ax, "number of terms", "held-out loss of the series", title)
    cutoff = ax.axvline(kept, color=RED, linestyle="--", linewidth=1)
    legend(ax, {f"{kept:,} kept": cutoff}, "upper center")


def draw_means(ax: Axes, rows: RowDensities, z: Floats, name: str, title: str, axis: int) -> None:
    """The predicted means of one response against its values `z`."""

    def summaries(density: Density) -> dict[str, Array]:
        lines = density.marginals()
        alone = density if len(lines) == 1 else lines[axis]
        return {"mean": alone.mean(), "modes": alone.n_modes()}

    found = rows.columns(summaries)
    draw_against_observed(ax, z, found["mean"], found["modes"] > 1, name, title)


def draw_against_observed(
    ax: Axes, z: Floats, means: Floats, multimodal: Mask | None, name: str, title: str
) -> None:
    size, many = (
        14 if len(z) < 500 else 6,
        np.zeros(len(z), bool) if multimodal is None else multimodal,
    )
    key = Key()
    for kind, which, colour, marker in (
        ("unimodal", ~many, BLUE, "o"),
        ("multimodal", many, RED, "^"),
    ):
        key[kind] = ax.scatter(
            z[which], means[which], size, colour, marker=marker, alpha=0.55, lw=0
        )
    low, high = float(z.min()), float(z.max())
    if low < high:
        ax.axline((low, low), (high, high), color=GREY, linestyle="--", linewidth=1)
    caption(ax, f"observed {name}", f"predicted mean of {name}", title)
    thin_long_ticks(ax)
    if multimodal is not None:
        legend(ax, key, "upper left")


def draw_worms(groups: Mapping[str, tuple[Floats, Floats]], ax: AxesOption) -> Figure:
    """Detrended normal Q-Q plots of weighted residuals (van Buuren and Fredriks, 2001)."""
    figure, axes = panels(ax, len(groups), (5.2, 3.9) if len(groups) == 1 else (3.6, 2.8))
    for (title, (residuals, weights)), panel in zip(groups.items(), axes, strict=True):
        order = np.argsort(residuals)
        shares = weights[order] / weights.sum()
        levels = np.clip(np.cumsum(shares) - shares / 2, 1e-6, 1 - 1e-6)
        expected = stats.norm.ppf(levels)
        margin = (
            1.96 * np.sqrt(levels * (1 - levels) * (shares @ shares)) / stats.norm.pdf(expected)
        )
        band = panel.fill_between(expected, -margin, margin, color=tint(0.2), lw=0)
        panel.axhline(0, color=GREY, linestyle="--", linewidth=1)
        gaps = residuals[order] - expected
        panel.scatter(expected, gaps, 7, BLUE, lw=0)
        reach = 1.1 * max(np.abs(gaps).max(), 3 * margin.min())
        suggest_limits(panel, y=(-reach, reach))
        caption(panel, "normal quantile", "residual less that quantile", title)
    legend(
        figure if ax is None else axes[0], {"95% range of each point, if the fit is right": band}
    )
    return figure
