"""Colours, panels and text, as every figure uses them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from flexcode_stats.common._errors import FlexCodeError

AxesOption: TypeAlias = Axes | Sequence[Axes] | np.ndarray | None
Colour: TypeAlias = str | tuple[float, float, float] | tuple[float, float, float, float]
Key = dict[str, Artist]  # a legend's entries

# Okabe and Ito's palette, which survives colour blindness and greyscale.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREY = PALETTE[0], PALETTE[1], "#666666"
_LONG_TICK_INCHES = 0.7  # for a label of six digits, and a gap
_suggested: WeakKeyDictionary[XAxis | YAxis, tuple[float, ...]] = WeakKeyDictionary()  # limits


def ink() -> Colour:
    """Black, unless the style sheet has another foreground."""
    return plt.rcParams["text.color"]


def tint(strength: float) -> tuple[float, float, float]:
    """Blue, mixed with the style sheet's background."""
    face = plt.rcParams["axes.facecolor"]
    paper = np.array(to_rgb("white" if face == "none" else face))
    red, green, blue = (paper + strength * (to_rgb(BLUE) - paper)).tolist()
    return red, green, blue


def shades(levels: Sequence[float]) -> list[tuple[float, tuple[float, float, float]]]:
    """Levels from the widest and palest region to the narrowest, with their colours."""
    strengths = np.linspace(0.25, 0.8, len(levels)) if len(levels) > 1 else [0.35]
    return list(zip(sorted(levels, reverse=True), map(tint, strengths), strict=True))


def colour_cycle(count: int) -> list[str]:
    colours = (*PALETTE[:-1], to_hex(ink()))
    return [colours[k % len(colours)] for k in range(count)]


def region_key(levels: Sequence[float]) -> Key:
    return {f"{percent(level)} HPD region": Patch(color=colour) for level, colour in shades(levels)}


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
    ax: AxesOption, count: int, size: tuple[float, float] = (5.6, 3.9), columns: int | None = None
) -> tuple[Figure, list[Axes]]:
    """The caller's axes, or a new figure with so many panels of about this size."""
    if ax is not None:
        axes = list(np.ravel(np.array(ax, object)))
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
        entitle(ax, title)


def entitle(ax: Axes, title: str) -> None:
    # To wrap a title, matplotlib measures it as mathematics whatever parse_math says.
    ax.set_title(title, parse_math=False, fontsize="medium", wrap="$" not in title)


def name_ticks(axis: XAxis | YAxis, names: Sequence[object]) -> None:
    step = len(names) // (13 if axis.axis_name == "x" else 51) + 1
    labels = [str(name) for name in names[::step]]
    crowded = axis.axis_name == "x" and sum(len(label) + 1 for label in labels) > 36
    low, high = axis.get_view_interval()
    axis.set_ticks(range(0, len(names), step), labels, parse_math=False)
    if not getattr(axis.axes, f"get_autoscale{axis.axis_name}_on")():  # ticks widen even set limits
        axis.set_view_interval(low, high, ignore=True)
    if crowded:
        plt.setp(axis.get_ticklabels(), rotation=45, ha="right", rotation_mode="anchor")


def from_zero(ax: Axes) -> None:
    """Start the vertical axis at 0. Unlike set_ylim, this leaves shared axes free to grow."""
    if ax.lines and ax.get_yscale() == "linear":
        ax.update_datalim([(0, 0)], updatex=False)
        ax.lines[-1].sticky_edges.y.append(0)  # type: ignore[union-attr]
        ax.autoscale_view(scalex=False)


def suggest_limits(ax: Axes, x: ArrayLike | None = None, y: ArrayLike | None = None) -> None:
    """Set limits, except those that the caller has set and those that a log scale cannot show.

    If an earlier call set them, here or on axes that share them, they grow to show both.
    """
    for axis, ends in ((ax.xaxis, x), (ax.yaxis, y)):
        if ends is None or (axis.get_scale() == "log" and np.min(ends) <= 0):
            continue
        name, current = axis.axis_name, tuple(axis.get_view_interval())
        siblings = getattr(ax, f"get_shared_{name}_axes")().get_siblings(ax)
        if not getattr(ax, f"get_autoscale{name}_on")():
            if not any(_suggested.get(getattr(one, f"{name}axis")) == current for one in siblings):
                continue
            both = np.r_[ends, current]
            ends = sorted((both.min(), both.max()), reverse=bool(both[0] > both[1]))
        ax.set(**{f"{name}lim": ends})
        _suggested[axis] = tuple(axis.get_view_interval())


def span_across(ax: Axes, low: float, high: float) -> None:
    """Show this much, without a margin. Unlike set_xlim, this leaves shared axes free to grow."""
    ax.update_datalim([(low, 0), (high, 0)], updatey=False)
    ax.margins(x=0)


def few_ticks(axis: XAxis | YAxis, most: int, whole: bool = False) -> None:
    if isinstance(axis.get_major_locator(), MaxNLocator):  # and so not a log scale's, or fixed
        axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole))


def thin_long_ticks(ax: Axes) -> None:
    """Matplotlib leaves room for three digits at each tick, so prices would run together."""
    if np.abs(ax.get_xlim()).max() >= 1e4:
        inches = ax.get_position().width * ax.figure.figure.get_figwidth()
        few_ticks(ax.xaxis, max(int(inches / _LONG_TICK_INCHES), 2))


def legend(where: Axes | Figure, entries: Key, place: str = "best") -> None:
    """On a figure, it goes underneath."""
    options: dict[str, Any] = {"loc": place, "frameon": True}
    if isinstance(where, Figure):
        inches = max(1.5, 0.65 + 0.07 * max(map(len, entries), default=0))  # for a mark and a name
        columns = int(np.clip(where.get_figwidth() / inches, 1, 5))
        options = {"loc": "outside lower center", "frameon": False, "ncols": columns}
    # A leading underscore would hide an entry, so the names go in afterwards.
    key = where.legend(list(entries.values()), ["?"] * len(entries), fontsize="small", **options)
    for text, name in zip(key.get_texts(), entries, strict=True):
        text.set(text=name, parse_math=False)
    key.get_title().set_parse_math(False)
