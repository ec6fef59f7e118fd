"""From a record as an earlier format wrote it to the record that today's classes take."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from flexcode_stats.common._stored import TAGS
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble.postprocessing._tails import TailCeiling
from flexcode_stats.legacy import _directions, _residual_pairs  # noqa: F401 - to register them
from flexcode_stats.legacy._chains import LocatedChain
from flexcode_stats.legacy._clocks import with_a_frequency
from flexcode_stats.legacy._forests import with_leaves_as_read
from flexcode_stats.legacy._postprocessing import RowPower, Smoothing, SmoothingWithRowPower
from flexcode_stats.legacy._records import DiscountedSeries, OnePower
from flexcode_stats.response._levels import Levels
from flexcode_stats.response._number import Number
from flexcode_stats.response._pair import Pair
from flexcode_stats.response.joint._chain import Chain
from flexcode_stats.series.expansions._indicator import LevelSet

Fields: TypeAlias = dict[str, Any]

_RENAMED = {
    "chain": {"guides": "locators", "links": "conditionals"},
    "edges": {"widening": "location_scale", "plane": "linear"},
    "located-chain": {"links": "conditionals"},
    "locator": {"link": "standardiser", "hinted": "is_a_covariate"},
    "matern": {"view": "scaling"},
    "member": {"hinted": "sees_location"},
    "mixture-network": {"link": "standardiser", "stray": "outlier_share"},
    "network-inputs": {"tented": "hatted"},
    "pair-of-residuals": {"guides": "locators"},
    "past-encoder": {"anchor": "forecast_columns"},
    "stack": {"finishing": "postprocessing", "edges": "ranges"},
    "taper": {"anchors": "knots", "anchored": "at_knots"},
    "power": {"anchors": "knots"},
    "transformation-model": {"stray": "outlier_share"},
}


def upgraded(version: int, tag: str, held: Fields) -> tuple[str, Fields]:
    """A record of today's format passes through unchanged."""
    renamed = _RENAMED.get(tag, {})
    held = {renamed.get(name, name): value for name, value in held.items()}
    if tag == "forest" and version < 4:
        return tag, with_leaves_as_read(held)
    if tag == "clock" and "unit" in held:
        return tag, with_a_frequency(**held)
    if tag == "angle-response":
        return "number-response", held
    if tag == "chain" and not held.get("locators"):
        return tag, {name: value for name, value in held.items() if name != "locators"}
    if tag == "chain":
        return TAGS[LocatedChain], held
    if tag in ("chain-of-two", "chained-surface", "swapped-chain"):
        return _as_one_chain(**held)
    if tag == "member" and "discount" in held:
        return TAGS[DiscountedSeries], held
    if tag == "stack" and "postprocessing" not in held:
        return tag, _with_listed_steps(**held)
    if tag == "stack":  # format 4 wrote down discounts, which follow from the members
        return tag, {name: value for name, value in held.items() if name != "discounts"}
    if tag == "fit" and "space" in held:
        return tag, _with_response(**held)
    return tag, held


def _as_one_chain(
    chain: Chain | None = None,
    axes: tuple[Axis, ...] = (),
    reaches: Floats | None = None,
    swapped: bool = False,
    model: Chain | None = None,
) -> tuple[str, Fields]:
    """A chain of two was wrapped in a record for its surface, and in another for its order."""
    if model is not None:
        return TAGS[type(model)], vars(model) | {"swapped": True}
    reaches = np.zeros(2) if reaches is None else reaches
    surface = {"plane": axes[:: -1 if swapped else 1], "reaches": reaches, "swapped": swapped}
    return TAGS[type(chain)], vars(chain) | surface


def _with_listed_steps(
    power: float = 1.0,
    polish: Smoothing | None = None,
    tilt: RowPower | None = None,
    tails: TailCeiling | None = None,
    **others: Any,
) -> Fields:
    if polish is not None and tilt is not None:
        polish = SmoothingWithRowPower(polish.blur, polish.exponents, tilt)
    steps = (None if power == 1 else OnePower(float(power)), polish, tails)
    return others | {"postprocessing": tuple(step for step in steps if step is not None)}


def _with_response(space: tuple[Axis, ...] | LevelSet, **others: Any) -> Fields:
    """Format 1 held only the axes or the levels."""
    names, category = tuple(others["design"].names), others["design"].category
    if isinstance(space, LevelSet):
        return others | {"response": Levels(names, category)}
    response = Pair(names, (space[0], space[1])) if len(space) == 2 else Number(names, space[0])
    return others | {"response": response}
