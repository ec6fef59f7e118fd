"""What summary() says of a response."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._rows import RowDensities


@dataclass(frozen=True)
class Prose:
    description: str  # with all that was inferred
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
    return Prose(describe_axis(axis, atoms, noun))
