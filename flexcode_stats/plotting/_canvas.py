"""Colours, panels and text, as every figure uses them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from flexcode_stats._errors import FlexCodeError
from flexcode_stats._typing import Array
from flexcode_stats.formula._table import as_frame

if TYPE_CHECKING:
    from flexcode_stats.results._fit import Fit

# Okabe and Ito's palette, which survives colour blindness and greyscale.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREY = PALETTE[0], PALETTE[1], "#666666"


def tint(strength: float) -> tuple[float, float, float]:
    """Blue, mixed with white."""
    red, green, blue = (1 - strength * (1 - part) for part in to_rgb(BLUE))
    return red, green, blue


def shades(levels: Sequence[float]) -> list[tuple[float, tuple[float, float, float]]]:
    """Levels from the widest and palest region to the narrowest, with their colours."""
    strengths = np.linspace(0.25, 0.8, len(levels)) if len(levels) > 1 else [0.35]
    return list(zip(sorted(levels, reverse=True), map(tint, strengths), strict=True))


def percent(level: float) -> str:
    return f"{100 * level:g}%"


@contextmanager
def closing_on_failure() -> Iterator[None]:
    """Leave no half-drawn figure for pyplot to show."""
    before = set(plt.get_fignums())
    try:
        yield
    except BaseException:
        for number in set(plt.get_fignums()) - before:
            plt.close(number)
        raise


def panels(
    ax: Any, count: int, size: tuple[float, float] = (5.6, 3.9), columns: int | None = None
) -> tuple[Figure, list[Axes]]:
    """The caller's axes, or a new figure with so many panels of about this size."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if not all(isinstance(own, Axes) for own in axes) or len(axes) < count:
            raise FlexCodeError(
                f"This figure has {count} panel(s), so ax must be {count} matplotlib Axes."
            )
        if any(own.name == "polar" for own in axes):
            raise FlexCodeError(
                "Polar axes are not supported. Draw predict()'s output on them yourself."
            )
        return axes[0].figure.figure, axes[:count]
    columns = columns or (count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4)
    rows = math.ceil(count / columns)
    figure = plt.figure(figsize=(size[0] * columns, size[1] * rows + 0.3), layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for own in axes:
        own.spines[["top", "right"]].set_visible(False)
    return figure, axes


def caption(ax: Axes, x: str = "", y: str = "", title: str = "") -> None:
    """Label axes with users' text as typed: dollar signs do not start mathematics."""
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    if title:
        # To wrap a title, matplotlib measures it as mathematics whatever parse_math says.
        ax.set_title(title, parse_math=False, fontsize="medium", wrap="$" not in title)


def name_ticks(axis: Any, names: Sequence[Any]) -> None:
    step = len(names) // (13 if axis.axis_name == "x" else 51) + 1
    labels = [str(name) for name in names[::step]]
    crowded = axis.axis_name == "x" and sum(len(label) + 1 for label in labels) > 36
    turn = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(range(0, len(names), step), labels, parse_math=False, **turn)


def legend(where: Axes | Figure, entries: dict[str, Any], **options: Any) -> None:
    if isinstance(where, Figure):
        options = {
            "loc": "outside lower center",
            "ncols": int(np.clip(where.get_figwidth() / 1.5, 1, 5)),
        } | options
    # A leading underscore would hide an entry, so the names go in afterwards.
    key = where.legend(
        list(entries.values()),
        ["?"] * len(entries),
        frameon=isinstance(where, Axes),
        fontsize="small",
        **options,
    )
    for text, name in zip(key.get_texts(), entries, strict=True):
        text.set(text=name, parse_math=False)
    key.get_title().set_parse_math(False)


@dataclass(frozen=True, eq=False)
class Shown:
    """The rows that a figure has room for, numbered from 0."""

    frame: pd.DataFrame
    titles: list[str]
    labels: list[Any]
    z: Array  # NaN where the response is not given
    note: str

    @classmethod
    def of(cls, fit: Fit, newdata: Any, most: int) -> Shown:
        whole = fit.seen.frame if newdata is None else as_frame(newdata, "newdata")
        if not len(whole):
            raise FlexCodeError("newdata has no rows, so there is nothing to draw. Pass some.")
        frame = whole.iloc[:most]
        given = all(name in frame for f in fit.design.responses for name in f.expression.columns)
        z = (
            fit.design.response(frame)
            if given
            else np.full((len(frame), 2) if fit.bivariate else len(frame), np.nan)
        )
        titles = _titles(fit, frame) if len(frame) <= 50 else []
        note = f"The first {most} of {len(whole):,} rows" if len(whole) > most else ""
        return cls(frame.reset_index(drop=True), titles, frame.index.tolist(), z, note)

    def announce(self, figure: Figure, ax: Any) -> None:
        if self.note and ax is None:
            figure.suptitle(self.note, fontsize="medium", color=GREY)


def _titles(fit: Fit, frame: pd.DataFrame) -> list[str]:
    """Each row's covariates if they are few and short, or else its label."""
    names = list(dict.fromkeys(name for f in fit.design.factors for name in f.expression.columns))
    if 0 < len(names) <= 3 and all(list(frame.columns).count(name) == 1 for name in names):
        titles = [
            ", ".join(f"{name} = {brief(value)}" for name, value in zip(names, row, strict=True))
            for row in frame[names].itertuples(index=False)
        ]
        if max(map(len, titles)) <= 40:
            return titles
    return [label if isinstance(label, str) else f"row {label}" for label in frame.index.tolist()]


def brief(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) and abs(value) < 1e4 else str(value)
