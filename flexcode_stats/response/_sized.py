"""A count with a size: `claims ~ age + offset(log(years))`, or `sprouted ~ soil + trials(sown)`."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Self

import numpy as np

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Mask
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.ensemble._plan import Plan
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble.sized._fit import fit_sized
from flexcode_stats.ensemble.sized._laws import RateLaw, TrialsLaw
from flexcode_stats.ensemble.sized._model import without_size
from flexcode_stats.formula.terms._size import Size
from flexcode_stats.response._base import LeftSide, Response, constant_response
from flexcode_stats.response._counts import Counts
from flexcode_stats.response.shared._prose import Prose, number_prose
from flexcode_stats.response.tables._base import Tables
from flexcode_stats.series._choices import Choices, is_auto

if TYPE_CHECKING:
    from flexcode_stats.plotting._painter import Painter


@stored("sized-response")
@dataclass(frozen=True)
class SizedCounts(Response):
    """It is fitted in a way of its own, and reported as any count is."""

    names: tuple[str, ...]
    size: Size

    @classmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        if (size := left.size) is None:
            return None
        if left.censoring or left.category or left.z.ndim > 1:
            raise size.refusal("is for one response that is a plain count")
        (name,), z = left.names, left.z
        if len(others := z[(z < 0) | (z % 1 != 0)]):
            raise size.refusal(f"is for counts, and {name} has values such as {others[0]:.10g}")
        given = {
            "bounds": left.bounds is not None,
            "period": left.is_periodic,
            "support": left.support not in ("auto", "integers"),
            "atoms": not (left.atoms is None or is_auto(left.atoms)),
        }
        if option := next((option for option in given if given[option]), None):
            raise size.refusal(f"does not go with {option}=")
        if not z.any():
            raise constant_response(name, 0)
        return cls(left.names, size)

    @property
    def _counts(self) -> Counts:
        return Counts(self.names, Axis(0.0, np.inf))

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self._counts.axes

    def fit(self, rows: Rows, plan: Plan) -> Stack:
        for option in fields(Choices):
            if getattr(plan.choices, option.name) != option.default:
                raise self.size.refusal(f"is for the default, and does not go with {option.name}=")
        if not self.size.is_trials:
            return Stack((fit_sized(rows, RateLaw(), plan.location),))
        if (over := rows.z > (trials := without_size(rows.x)[1])).any():
            raise FlexCodeError(
                f"{self.names[0]} is more than {self.size.code} in {over.sum():,} row(s), such as "
                f"{rows.z[over][0]:g} of {trials[over][0]:g}. Give the successes and the failures "
                "together as the trials."
            )
        return Stack((fit_sized(rows, TrialsLaw(), plan.location),))

    def reported(self, density: Density) -> Density:
        return self._counts.reported(density)

    def impossible(self, z: Floats) -> dict[str, Mask]:
        return self._counts.impossible(z)

    @property
    def tables(self) -> Tables:
        return self._counts.tables

    @property
    def prose(self) -> Prose:
        noun = "successes" if self.size.is_trials else "counts"
        return number_prose(Axis(), noun=f"{noun}, with {self.size.code}")

    def painter(self, z: Floats) -> Painter:
        return self._counts.painter(z)
