"""The table of kinds."""

from __future__ import annotations

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.response._atoms import PointMasses
from flexcode_stats.response._base import LeftSide, Response
from flexcode_stats.response._censored import Censored
from flexcode_stats.response._counts import Counts
from flexcode_stats.response._levels import Levels
from flexcode_stats.response._lifetime import Lifetime
from flexcode_stats.response._number import Number
from flexcode_stats.response._pair import Pair
from flexcode_stats.response._rate import Rate
from flexcode_stats.response._several import Several
from flexcode_stats.response.shared._axes import warn_of_seam

# The first to recognise a response takes it.
KINDS: tuple[type[Response], ...] = (
    Rate,
    Lifetime,
    Censored,
    Levels,
    Several,
    Pair,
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


def plain_number(name: str) -> Response:
    """A number that has no bounds and no point masses."""
    return Number((name,), Axis())


def check_baseline(function: str, left: LeftSide) -> None:
    """`function` is "flexcode", which takes every kind, or the name of a baseline."""
    if function == "flexcode":
        return
    if left.size:
        raise left.size.refusal(f"is for flexcode(), and not for {function}()")
    if left.censoring or left.category or len(left.names) > 1:
        takes = "no censored response" if left.censoring else "one numeric response"
        raise FlexCodeError(
            f"{function}() takes {takes}. For others, use flexcode() with regression='kernel'."
        )
