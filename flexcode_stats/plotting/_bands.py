"""HPD regions along one covariate, over the data: the paper's first figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from flexcode_stats._errors import FlexCodeError, check_choice
from flexcode_stats._random import stream
from flexcode_stats.formula import _reading
from flexcode_stats.formula._encoders import Category
from flexcode_stats.formula._table import column
from flexcode_stats.plotting._canvas import (
    PALETTE,
    Shown,
    brief,
    caption,
    legend,
    name_ticks,
    panels,
    percent,
    shades,
)
from flexcode_stats.plotting._densities import intervals

if TYPE_CHECKING:
    from flexcode_stats.results._fit import Fit
    from flexcode_stats.results._results import FlexCodeResults

_STEPS, _POINTS = 300, 4_000


def readings(fit: Fit) -> dict[str, str]:
    """How each covariate's column is read."""
    expressions = (factor.expression for factor in fit.design.factors)
    return {name: how for e in expressions for name, how in zip(e.columns, e.readings, strict=True)}


def walkable(fit: Fit) -> list[str]:
    """The columns that bands can run along."""
    plain = (f for f in fit.design.factors if not f.special or f.name.startswith("cyclic"))
    return list(dict.fromkeys(name for factor in plain for name in factor.expression.columns))


def _is_discrete(fit: Fit, name: str) -> bool:
    own = (
        f for f in fit.design.factors if f.expression.is_column and f.expression.columns == (name,)
    )
    return readings(fit)[name] in (_reading.LABEL, _reading.FLAG) or any(
        isinstance(f.encoder, Category) for f in own
    )


def _read(fit: Fit, frame: pd.DataFrame, name: str) -> pd.Series:
    return _reading.read(column(frame, name), readings(fit)[name])


def _typical(fit: Fit, name: str) -> Any:
    values = _read(fit, fit.seen.frame, name).dropna()
    if readings(fit)[name] == _reading.ARRAYS:
        return values.iloc[0]
    return values.value_counts().index[0] if _is_discrete(fit, name) else values.median()


def _held_note(held: dict[str, Any]) -> str:
    if not held:
        return ""
    listed = ", ".join(f"{name} = {brief(value)}" for name, value in held.items())
    return "Other covariates held at their median or commonest level" + (
        f":\n{listed}" if len(listed) < 70 else ""
    )


def bands(
    results: FlexCodeResults, newdata: Any, ax: Any, levels: Sequence[float], x: str | None
) -> Figure:
    fit, choices = results._fit, walkable(results._fit)
    if fit.bivariate or not choices:
        raise FlexCodeError(
            'kind="bands" needs one response and a plain covariate. Use kind="density".'
        )
    if x is None and len(choices) > 1:
        raise FlexCodeError(
            f'kind="bands" needs the covariate to run along, as in x={choices[0]!r}.'
        )
    x = choices[0] if x is None else x
    check_choice("x", x, choices)
    seen = _read(fit, fit.seen.frame, x).dropna()
    discrete = _is_discrete(fit, x)
    steps = (
        seen.drop_duplicates().sort_values()
        if discrete
        else pd.Series([seen.min(), seen.max()]).quantile(np.linspace(0, 1, _STEPS))
    )
    held = {name: _typical(fit, name) for name in readings(fit) if name != x}
    frame = pd.DataFrame(
        {x: steps.array, **{name: [value] * len(steps) for name, value in held.items()}}
    )

    def place(values: pd.Series) -> Any:
        if discrete:
            codes = pd.Index(steps.astype(object)).get_indexer(values.astype(object))
            return np.where(codes < 0, np.nan, codes)
        return _reading.as_numbers(values)

    figure, (own,) = panels(ax, 1, (6.2, 4.2))
    if fit.discrete:
        entries = _shares(own, results.predict(frame), place(steps), discrete)
    else:
        entries = _regions(own, intervals(results, frame, levels), place(steps), discrete, levels)
        shown = Shown.of(fit, newdata, 10**9)
        if np.isfinite(shown.z).any():
            stride = len(shown.z) // _POINTS + 1
            across, z = place(_read(fit, shown.frame, x))[::stride], shown.z[::stride]
            across = across + discrete * stream(0, "jitter").uniform(-0.25, 0.25, len(across))
            circle = fit.space[0].circle  # type: ignore[index]
            size, alpha = (9, 0.6) if len(z) < 500 else (3, 0.35)
            entries["data"] = own.scatter(
                across, circle.wrap(z) if circle else z, size, "k", alpha=alpha, linewidths=0
            )
    if discrete:
        name_ticks(own.xaxis, steps.tolist())
    elif seen.dtype.kind == "M":
        own.xaxis_date()  # matplotlib also counts days from 1970
    name = fit.design.names[0]
    caption(own, x, f"probability of {name}" if fit.discrete else name, _held_note(held))
    legend(figure if ax is None else own, entries)
    return figure


def _regions(
    ax: Axes, pieces: pd.DataFrame, across: Any, discrete: bool, levels: Sequence[float]
) -> dict[str, Any]:
    half = 0.35 if discrete else (across[1] - across[0]) / 2
    for level, colour in shades(levels):
        part = pieces[pieces["level"] == level]
        middle, lower, upper = across[part.index], part["lower"], part["upper"]
        corners = [
            (middle - half, lower),
            (middle + half, lower),
            (middle + half, upper),
            (middle - half, upper),
        ]
        ax.add_collection(
            PolyCollection(list(np.transpose(corners, (2, 0, 1))), color=colour, linewidth=0.4)
        )
    ax.autoscale_view()
    return {f"{percent(level)} HPD region": Patch(color=colour) for level, colour in shades(levels)}


def _shares(ax: Axes, table: pd.DataFrame, across: Any, discrete: bool) -> dict[str, Any]:
    """The probabilities of a discrete response's levels, one above another."""
    count = table.shape[1]
    colours = PALETTE if count <= len(PALETTE) else colormaps["viridis"](np.linspace(0, 1, count))
    tops, entries = table.cumsum(axis=1).to_numpy().T, {}
    for k, (name, share) in enumerate(table.items()):
        if discrete:
            ax.bar(across, share, bottom=tops[k] - share, color=colours[k])
        else:
            ax.fill_between(across, tops[k] - share, tops[k], color=colours[k], linewidth=0)
        if k % (count // 10 + 1) == 0:
            entries[str(name)] = Patch(color=colours[k])
    ax.margins(0.02 * discrete, 0)
    return entries
