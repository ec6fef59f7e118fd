"""The kind of each of several responses, which is what it would be alone."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from flexcode_stats.common._errors import warn
from flexcode_stats.response._atoms import PointMasses
from flexcode_stats.response._base import LeftSide, Response
from flexcode_stats.response._counts import Counts
from flexcode_stats.response._number import Number
from flexcode_stats.response.shared._axes import by_name

_EXACT = 1e-5  # of a response's variance: what rounding to three digits leaves of an exact relation


def kinds_of(left: LeftSide) -> tuple[Response, ...]:
    each = []
    for one in _each_alone(left):
        kinds = (kind.recognise(one) for kind in (Counts, PointMasses, Number))
        each.append(next(kind for kind in kinds if kind is not None))
    _warn_if_one_follows(left)
    return tuple(each)


def _each_alone(left: LeftSide) -> Iterator[LeftSide]:
    """Bounds, periods and listed atoms are given by name. Other options may be for all."""

    def for_each(argument: str, value: Any, default: object) -> list[Any]:
        if isinstance(value, str | None):
            return [value] * len(left.names)
        named = by_name(argument, value, left.names)
        return [
            found if name in value else default
            for name, found in zip(left.names, named, strict=True)
        ]

    bounds, periods = for_each("bounds", left.bounds, None), for_each("period", left.period, None)
    supports, atoms = (
        for_each("support", left.support, "auto"),
        for_each("atoms", left.atoms, "auto"),
    )
    for k, name in enumerate(left.names):
        yield LeftSide((name,), left.z[:, k], None, bounds[k], periods[k], supports[k], atoms[k])


def _warn_if_one_follows(left: LeftSide) -> None:
    """A sum shows in the responses, a product in their logs, and a rising curve in their ranks."""
    z = left.z
    if len(z) <= 2 * len(left.names):
        return
    for scale in (z, scipy.stats.rankdata(z, axis=0), *([np.log(z)] if z.min() > 0 else [])):
        variances, directions = np.linalg.eigh(np.corrcoef(scale.T))
        if variances[0] < _EXACT:
            *others, last = np.array(left.names)[np.abs(directions[:, 0]) > 0.01]
            warn(
                f"{last} follows exactly from {' and '.join(others)}, as shares that sum to one "
                f"do, so they have no joint density. Leave {last} out, and work it out afterwards."
            )
            return
