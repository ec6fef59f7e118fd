"""From `bounds=` and `period=` to the axes of numeric responses."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from flexcode_stats.common._errors import FlexCodeError, check_positive, suggestion, warn
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.response._base import LeftSide, constant_response

T = TypeVar("T")

_LONGITUDES = {"lon", "long", "lng", "longitude", "decimallongitude"}
_MANY_PERIODS = 5  # data that spans more is probably in other units than the period


def by_name(argument: str, value: T | Mapping[str, T], names: Sequence[str]) -> list[T | None]:
    """An option's value for each response."""
    if not isinstance(value, Mapping):
        if value is not None and len(names) > 1:
            raise FlexCodeError(
                f"With several responses, give {argument} by name: {{{names[1]!r}: {value!r}}}."
            )
        return [value] * len(names)
    for name in value.keys() - set(names):
        raise FlexCodeError(
            f"{argument} names {name!r}, which is not a response.{suggestion(name, names)} "
            f"Use {' or '.join(map(repr, names))}."
        )
    return [value.get(name) for name in names]


def axes_of(left: LeftSide) -> tuple[Axis, ...]:
    columns = left.z.reshape(len(left.z), -1).T
    all_bounds = by_name("bounds", left.bounds, left.names)
    periods = by_name("period", left.period, left.names)
    axes = []
    for z, name, bounds, period in zip(columns, left.names, all_bounds, periods, strict=True):
        check_positive("period", period, optional=True)
        _check_varies(z if period is None else z % period, name)
        if period is None:
            axes.append(_bounded(z, name, bounds))
        else:
            _check_periodic(z, name, bounds, period)
            axes.append(Axis.periodic(z, float(period), may_cut=len(columns) > 1))
    return tuple(axes)


def _check_varies(z: Floats, name: str) -> None:
    if np.ptp(z) <= 1e-13 * np.abs(z).max():
        raise constant_response(name, f"{z[0]:g}")


def _check_periodic(z: Floats, name: str, bounds: object, period: float) -> None:
    if bounds is not None:
        raise FlexCodeError(
            f"{name} has both a period and bounds, but a circle has no ends. Give one."
        )
    turns = np.ptp(z) / period
    if turns > _MANY_PERIODS:
        warn(f"{name} spans {turns:.0f} periods. Check that period= is in its units.")


def _words(name: str) -> set[str]:
    return set(re.split(r"[\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def is_longitude(name: str) -> bool:
    return bool(_words(name) & _LONGITUDES)


def is_latitude(name: str) -> bool:
    return bool(_words(name) & {"lat", "latitude", "decimallatitude"})


def longitude_among(names: Sequence[str]) -> int | None:
    """Which of two responses is the longitude, if they are a place on a map."""
    found = (k for k in (0, 1) if is_longitude(names[k]) and is_latitude(names[1 - k]))
    return next(found, None)


def warn_of_seam(name: str, z: Floats, axis: Axis) -> None:
    seam = (z.min() < -150 and z.max() > 150) or (0 <= z.min() < 10 and 350 < z.max() <= 360)
    if is_longitude(name) and seam and axis.circle is None:
        warn(
            f"{name} has longitudes on both sides of the line where they wrap round, and those "
            f"will be taken as far apart. Pass period={{{name!r}: 360}}."
        )


def _bounded(z: Floats, name: str, bounds: Sequence[float | None] | None) -> Axis:
    try:
        first, second = (None, None) if bounds is None else bounds
        low = -np.inf if first is None else float(first)
        high = np.inf if second is None else float(second)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise FlexCodeError(
            f"bounds={bounds!r} must be (lower, upper) in that order, with None for no limit."
        )
    outside = (z < low) | (z > high)
    if outside.any():
        raise FlexCodeError(
            f"{name} is outside bounds={bounds!r} in {outside.sum():,} row(s), with values such as "
            f"{z[outside][0]:g}. Widen the bounds, or remove those rows."
        )
    return Axis(low, high)
