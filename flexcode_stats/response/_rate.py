"""With a size: `claims ~ age + offset(log(years))`, or `sprouted ~ soil + trials(sown)`."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._sizes import Sizes
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Mask
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._rows import Reader
from flexcode_stats.ensemble._plan import Plan
from flexcode_stats.ensemble._space import Space
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble.rates._members import WithSize
from flexcode_stats.formula.terms._size import Size
from flexcode_stats.response._atoms import PointMasses
from flexcode_stats.response._base import LeftSide, Response, constant_response
from flexcode_stats.response._counts import Counts
from flexcode_stats.response._number import Number
from flexcode_stats.response.shared._prose import Prose, number_prose
from flexcode_stats.response.shared._support import is_whole, support_of
from flexcode_stats.response.statistics._base import Statistics
from flexcode_stats.response.statistics._rate import RateStatistics
from flexcode_stats.response.tables._base import Tables
from flexcode_stats.series._choices import Choices, is_auto

if TYPE_CHECKING:
    from flexcode_stats.plotting._painter import Painter

_ROWS_AT_AN_END = 5  # from which no successes, or no failures, get a probability of their own


@stored("sized-response")
@dataclass(frozen=True)
class Rate(Response):
    """A count or an amount, which is reported as it would be without its size."""

    names: tuple[str, ...]
    size: Size
    unsized: Counts | PointMasses | Number | None = None  # its kind; None for plain counts
    cap: float = np.inf  # the user's bound; one that the rows suggest holds only at their sizes

    @classmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        size = left.size
        if size is None:
            return None
        if left.censoring or left.category or left.z.ndim > 1 or left.is_periodic:
            raise size.refusal("is for one response that is a plain count or amount")
        (name,), z = left.names, left.z
        others = z[(z < 0) | (size.is_trials & (z % 1 != 0))]
        if len(others):
            takes = "counts" if size.is_trials else "counts and amounts that are not negative"
            raise size.refusal(f"is for {takes}, and {name} has values such as {others[0]:.10g}")
        if not z.any():
            raise constant_response(name, 0)
        if size.is_trials:
            _refuse_support(left, size)
        if size.is_trials or not np.ptp(z):
            whole = is_whole(z, name, left.support)
            return cls(left.names, size, None if whole else Number(left.names, Axis(0.0)))
        kind = _kind_of(left)
        return cls(left.names, size, kind, np.inf if left.bounds is None else kind.axis.high)

    @property
    def _kind(self) -> Counts | PointMasses | Number:
        return self.unsized or Counts(self.names, Axis(0.0))

    @property
    def _reported_kind(self) -> Counts | PointMasses | Number:
        return replace(self._kind, axis=Axis(self._kind.axis.low, self.cap))

    @property
    def _atoms(self) -> tuple[float, ...]:
        return getattr(self._kind, "atoms", ())

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self._reported_kind.axes

    @property
    def measure(self) -> Hashable:
        return self._kind.measure

    def as_modelled(self, rows: Rows) -> Rows:
        if not isinstance(self._kind, Counts):
            return rows
        return replace(rows, intervals=rows.z[:, None] + np.array([-0.5, 0.5]))

    def space(self, rows: Rows, choices: Choices) -> Space:
        are_trials = self.size.is_trials
        if are_trials and (over := rows.z > (trials := Sizes.of(rows.x, True).values)).any():
            raise FlexCodeError(
                f"{self.names[0]} is more than {self.size.code} in {over.sum():,} row(s), such as "
                f"{rows.z[over][0]:g} of {trials[over][0]:g}. Give the successes and the failures "
                "together as the trials."
            )
        fit_shape = self._fit_shares if are_trials else self._kind.fit
        whole = isinstance(self._kind, Counts)
        return WithSize(are_trials, whole, self.axes[0], self._atoms, fit_shape)

    def _fit_shares(self, rows: Rows, plan: Plan) -> Stack:
        shares, unit = rows.recorded, Axis(0.0, 1.0)
        assert shares is not None
        ends = tuple(e for e in (0.0, 1.0) if np.sum(shares == e) >= _ROWS_AT_AN_END)
        if not ends:
            return Number(self.names, unit).fit(rows, plan)
        rows = replace(rows, z=np.where(np.isin(shares, ends), shares, rows.z))
        return PointMasses(self.names, unit, ends).fit(rows, plan)

    def reported(self, density: Density) -> Density:
        return self._kind.reported(density)

    def impossible(self, z: Floats) -> dict[str, Mask]:
        return self._reported_kind.impossible(z)

    def statistics(self, z: Floats, read: Reader) -> Statistics:
        return RateStatistics(self.tables, z, self.is_continuous, self.size.is_trials)

    @property
    def tables(self) -> Tables:
        return self._reported_kind.tables

    @property
    def prose(self) -> Prose:
        is_whole, low = isinstance(self._kind, Counts), self._kind.axis.low
        noun = "successes" if self.size.is_trials else "counts" if is_whole else "amounts"
        axis = Axis(low if low > 0 else -np.inf, self.cap)
        prose = number_prose(axis, () if is_whole else self._atoms, noun)
        return replace(
            prose,
            description=f"{prose.description}, with {self.size.code}",
            null_terms=self.size.code,
            empty_rows="no trials" if self.size.is_trials else "no exposure",
            mean_label="Rate",
        )

    def painter(self, z: Floats) -> Painter:
        return self._reported_kind.painter(z)


def _kind_of(left: LeftSide) -> Counts | PointMasses | Number:
    """An amount stops at 0. Any 0 is a point mass, since a small size gives little else."""
    support = support_of(left)
    axis = Axis(max(support.axis.low, 0.0), support.axis.high)
    if support.whole:
        return Counts(
            left.names, Axis(float(np.ceil(axis.low)), float(np.floor(axis.high))), support.atoms
        )
    atoms = tuple(sorted({*support.atoms, *([0.0] if np.any(left.z == 0) else [])}))
    return PointMasses(left.names, axis, atoms) if atoms else Number(left.names, axis)


def _refuse_support(left: LeftSide, size: Size) -> None:
    given = {
        "bounds": left.bounds is not None,
        "support": left.support not in ("auto", "integers"),
        "atoms": not (left.atoms is None or is_auto(left.atoms)),
    }
    option = next((option for option in given if given[option]), None)
    if option:
        raise size.refusal(f"says which values are possible, and does not go with {option}=")
