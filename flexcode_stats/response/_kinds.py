"""The table of kinds."""

from __future__ import annotations

from flexcode_stats.distribution._axis import Axis
from flexcode_stats.formula.terms._encoders import Category
from flexcode_stats.response._angle import Angle
from flexcode_stats.response._atoms import PointMasses
from flexcode_stats.response._base import LeftSide, Response
from flexcode_stats.response._censored import Censored
from flexcode_stats.response._counts import Counts
from flexcode_stats.response._levels import Levels
from flexcode_stats.response._number import Number
from flexcode_stats.response._pair import Pair
from flexcode_stats.response._several import Several
from flexcode_stats.response.shared._axes import warn_of_seam
from flexcode_stats.series.expansions._indicator import LevelSet

# The first to recognise a response takes it.
KINDS: tuple[type[Response], ...] = (
    Censored,
    Levels,
    Several,
    Pair,
    Angle,
    Counts,
    PointMasses,
    Number,
)


def recognise(left: LeftSide) -> Response:
    response = next(found for kind in KINDS if (found := kind.recognise(left)) is not None)
    columns = response.values(left.z).reshape(len(left.z), -1).T
    for name, z, axis in zip(left.names, columns, response.axes, strict=False):
        warn_of_seam(name, z, axis)
    return response


def from_format_1(
    names: tuple[str, ...], space: tuple[Axis, ...] | LevelSet, category: Category | None
) -> Response:
    """Those files hold only the axes or the levels."""
    if isinstance(space, LevelSet):
        assert category is not None
        return Levels(names, category)
    if len(space) == 2:
        return Pair(names, (space[0], space[1]))
    return (Number if space[0].circle is None else Angle)(names, space[0])
