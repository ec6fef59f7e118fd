"""Figures that check a fit: coverage, PIT, importance, tuning, and predicted against observed."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import stats

from flexcode_stats.plotting._canvas import (
    BLUE,
    GREY,
    RED,
    caption,
    legend,
    name_ticks,
    panels,
    tint,
)

if TYPE_CHECKING:
    from flexcode_stats.results._results import FlexCodeResults

_BARS, _POINTS = 15, 2_000


def diagonal(ax: Axes) -> None:
    ax.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=1)
    ax.set(xlim=(0, 1), ylim=(0, 1))


def coverage(results: FlexCodeResults, data: Any, ax: Axes) -> None:
    table = results.diagnostics(data).coverage
    band = ax.fill_between(
        table["level"], table["lower"], table["upper"], color=tint(0.25), linewidth=0
    )
    diagonal(ax)
    (line,) = ax.plot(table["level"], table["coverage"], "o-", color=BLUE, markersize=3)
    caption(ax, "level of the HPD region", "share of responses covered", "Coverage")
    legend(
        ax,
        {"held out" if data is None else "observed": line, "95% interval": band},
        loc="upper left",
    )


def pit(results: FlexCodeResults, data: Any, ax: Axes) -> None:
    found = results.diagnostics(data)
    n = len(found.pit)
    bins = int(np.clip(np.sqrt(n) / 2, 5, 20))
    ax.hist(
        found.pit.clip(0, 1), bins, range=(0, 1), density=True, color=tint(0.55), edgecolor="white"
    )
    low, high = np.array(stats.binom.interval(0.95, n, 1 / bins)) * bins / n
    band = ax.axhspan(low, high, color="k", alpha=0.12, linewidth=0)
    ax.axhline(1, color=GREY, linestyle="--", linewidth=1)
    ax.set(xlim=(0, 1), ylim=(0, 1.15 * ax.get_ylim()[1]))
    caption(
        ax,
        "probability integral transform",
        "density",
        f"PIT (Kolmogorov-Smirnov p = {found.ks_pvalue:.2g})",
    )
    legend(ax, {"95% range if uniform": band}, loc="upper left")


def importance(results: FlexCodeResults, data: Any, ax: Axes) -> None:
    design = results._fit.design
    by_word = len(design.terms) == 1 and any(design.vocabularies())
    table = results.importance(data, by_word=by_word)
    top = table.iloc[:_BARS]
    errors = {"xerr": 1.96 * top["se"].fillna(0), "ecolor": GREY} if len(top) else {}
    ax.barh(range(len(top)), top["importance"], 0.7, color=tint(0.7), **errors)
    name_ticks(ax.yaxis, top.index.tolist())
    ax.axvline(0, color="k", linewidth=0.8)
    ax.set_ylim(max(len(top), 4) - 0.4, -0.6)
    ax.locator_params(axis="x", nbins=5)
    more = f" (top {_BARS} of {len(table):,})" if len(table) > _BARS else ""
    caption(
        ax, f"rise in CDE loss when {'removed' if by_word else 'shuffled'}", "", f"Importance{more}"
    )


def tuning(results: FlexCodeResults, data: Any, ax: Axes) -> None:
    table, model = results.tuning, results._fit.model
    kept = model.heaviest.expansion.n_terms
    table = table[: max(2 * kept, 20)]
    ax.plot(table["n_terms"], table["loss"], color=BLUE)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    caption(
        ax,
        "number of terms",
        "held-out CDE loss of the series",
        "Tuning" + (" of the heaviest member" if len(model.members) > 1 else ""),
    )
    legend(
        ax,
        {f"{kept:,} kept": ax.axvline(kept, color=RED, linestyle="--", linewidth=1)},
        loc="upper center",
    )


def scatter(results: FlexCodeResults, data: Any, ax: Axes, axis: int = 0) -> None:
    fit = results._fit
    observed = fit.observed(data).at_most(_POINTS)
    rows, name = fit.rows_for(observed), fit.design.names[axis]
    title = "Predicted against observed" + (", held out" if data is None else "")
    if fit.design.category is not None:
        _confusion(
            ax, rows.map(lambda density: density.values), observed.z, fit.design.category.levels
        )
        caption(ax, f"observed {name}", f"predicted {name}", title)
        return

    def summaries(density: Any) -> dict[str, Any]:
        line = density.marginal(axis) if fit.bivariate else density
        return {"mean": line.mean(), "modes": line.n_modes()}

    found, z = rows.columns(summaries), observed.z[:, axis] if fit.bivariate else observed.z
    size = 14 if len(z) < 500 else 6
    entries = {
        kind: ax.scatter(
            z[which], found["mean"][which], size, colour, marker=marker, alpha=0.55, linewidths=0
        )
        for kind, which, colour, marker in (
            ("unimodal", found["modes"] == 1, BLUE, "o"),
            ("multimodal", found["modes"] > 1, RED, "^"),
        )
    }
    ax.axline((z[0], z[0]), slope=1, color=GREY, linestyle="--", linewidth=1)
    caption(ax, f"observed {name}", f"predicted mean of {name}", title)
    legend(ax, entries, loc="upper left", markerscale=1.5)


def _confusion(ax: Axes, probabilities: Any, z: Any, levels: Any) -> None:
    members = 1.0 * (z[:, None] == np.arange(len(levels)))
    with np.errstate(invalid="ignore"):
        image = ax.imshow(
            probabilities.T @ members / members.sum(axis=0),
            cmap="Blues",
            origin="lower",
            vmin=0,
            aspect="auto",
        )
    ax.figure.colorbar(image, ax=ax, label="mean probability")
    name_ticks(ax.xaxis, levels)
    name_ticks(ax.yaxis, levels)


def page(results: FlexCodeResults, data: Any, ax: Any) -> Figure:
    figure, axes = panels(ax, 4, (4.4, 3.4))
    last = importance if results._fit.design.terms else tuning
    for draw, own in zip((coverage, pit, scatter, last), axes, strict=True):
        draw(results, data, own)
    return figure
