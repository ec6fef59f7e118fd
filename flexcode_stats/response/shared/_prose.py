"""What summary() says of a response, such as whether a covariate moves its centre or its spread."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import special

from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._circle import Circle
from flexcode_stats.distribution._law import as_law
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._rows import RowDensities

# The quantiles that are compared, which leave out the noisy outer 3%, and the share that each has.
_LEVELS = special.ndtr(np.linspace(-1.9, 1.9, 13))[None]
_WEIGHTS = np.diff(np.r_[0, (_LEVELS[0, 1:] + _LEVELS[0, :-1]) / 2, 1])
# The changes that are just worth saying. They are about twice what noise in a fit gives. The first
# and last are in standard deviations, and the second is a log ratio.
_CENTRE, _SPREAD, _SHAPE = 0.12, 0.14, 0.16
_CROSSING = 0.02  # the same, for the lesser of the two gaps between curves that cross
_MASS = 0.04  # the same, for the probability of a point mass


Changes: TypeAlias = dict[
    str, Floats
]  # for each row, how far each feature moves; 1 is worth saying


@dataclass(frozen=True)
class Prose:
    description: str  # with all that was inferred
    changes: Sequence[Callable[[Density, Density], Changes]] = ()  # between a model's densities
    # What to add, given the training responses and the densities of some rows.
    notes: Callable[[Floats, RowDensities], list[str]] = lambda z, rows: []
    null_terms: str = "1"  # the right side of the formula without covariates
    empty_rows: str = ""  # what the rows lack that could show no response, if there can be any
    mean_label: str | None = None  # for the model of the mean, if all its members share one


def describe_axis(axis: Axis, atoms: Sequence[float] = (), noun: str = "a number") -> str:
    if axis.circle is not None:
        return f"an angle with period {axis.circle.period:g}"
    if np.isfinite(axis.low) and np.isfinite(axis.high):
        noun += f" from {axis.low:.10g} to {axis.high:.10g}"
    elif np.isfinite(axis.low):
        noun += f" of at least {axis.low:.10g}"
    elif np.isfinite(axis.high):
        noun += f" of at most {axis.high:.10g}"
    listed = ", ".join(f"{atom:.10g}" for atom in atoms)
    masses = "a point mass" if len(atoms) == 1 else "point masses"
    return f"{noun}, with {masses} at {listed}" if listed else noun


def number_prose(axis: Axis, atoms: Sequence[float] = (), noun: str = "a number") -> Prose:
    name = f"chance of {atoms[0]:.6g}" if len(atoms) == 1 else "point masses"
    return Prose(describe_axis(axis, atoms, noun), (line_changes, partial(mass_change, name)))


def line_changes(before: Density, after: Density) -> Changes:
    """The three parts of the distance between two quantile functions (Irpino and Verde, 2015)."""
    (a, a_sd, a_shape), (b, b_sd, b_shape) = (_parts(d.marginals()[0]) for d in (before, after))
    return {
        "centre": (b - a) / np.sqrt(a_sd * b_sd) / _CENTRE,
        "spread": np.log(b_sd / a_sd) / _SPREAD,
        "shape": np.sqrt((b_shape - a_shape) ** 2 @ _WEIGHTS) / _SHAPE,
    }


def angle_changes(circle: Circle, before: Density, after: Density) -> Changes:
    a_sd, b_sd = np.sqrt(before.var()), np.sqrt(after.var())
    return {
        "centre": circle.difference(after.mean(), before.mean()) / np.sqrt(a_sd * b_sd) / _CENTRE,
        "spread": np.log(b_sd / a_sd) / _SPREAD,
    }


def mass_change(name: str, before: Density, after: Density) -> Changes:
    first, second = as_law(before), as_law(after)
    return {name: (second.rest - first.rest) / _MASS} if len(first.atoms) else {}


def survival_changes(before: Density, after: Density) -> Changes:
    """Whether one survival curve is above the other, and whether the two cross."""
    first, second = as_law(before), as_law(after)
    times = first.line.ppf(_LEVELS)
    gaps = first.cdf(times) - second.cdf(times)
    crossed = np.minimum(gaps.max(axis=1), -gaps.min(axis=1)).clip(0)
    return {"survival": gaps @ _WEIGHTS / _MASS, "when the risk falls": crossed / _CROSSING}


def _parts(line: Line) -> tuple[Floats, Floats, Floats]:
    quantiles = line.ppf(_LEVELS)
    centre = quantiles @ _WEIGHTS
    offsets = quantiles - centre[:, None]
    spread = np.sqrt(offsets**2 @ _WEIGHTS) + 1e-300
    return centre, spread, offsets / spread[:, None]
