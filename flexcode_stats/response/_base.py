"""What the rest of the package asks of a kind of response."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self, final

import numpy as np

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._outcomes import Outcomes
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Atoms, Bounds, Floats, Indices, Mask, Period, SupportName
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._rows import Reader
from flexcode_stats.ensemble._level_effects import fit_level_effects
from flexcode_stats.ensemble._plan import Plan
from flexcode_stats.ensemble._space import Shape, Space
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble.extrapolation._linear import LinearFormula
from flexcode_stats.ensemble.extrapolation._ranges import CovariateRanges
from flexcode_stats.ensemble.location._fit import is_skewed
from flexcode_stats.ensemble.postprocessing._case_means import with_case_means
from flexcode_stats.formula._design import Design
from flexcode_stats.formula._survival import Censoring
from flexcode_stats.formula.terms._encoders import Category
from flexcode_stats.formula.terms._size import Size
from flexcode_stats.response.shared._prose import Prose
from flexcode_stats.response.shared._scoring import Scoring
from flexcode_stats.response.statistics._base import Statistics
from flexcode_stats.response.tables._base import Tables
from flexcode_stats.series._choices import Choices

if TYPE_CHECKING:
    from flexcode_stats.plotting._painter import Painter


@dataclass(frozen=True, eq=False)
class LeftSide:
    """The formula's left side at the training rows, and the options that describe it."""

    names: tuple[str, ...]
    z: Floats
    category: Category | None = None  # if it is written as one, or its values are labels
    bounds: Bounds = None
    period: Period = None
    support: SupportName = "auto"
    atoms: Atoms = "auto"
    censoring: Censoring | None = None  # if so, z holds the columns of `Outcomes`
    size: Size | None = None  # from offset() or trials(), on the right side
    rows: Rows | None = None  # with the covariates. A conditional of a chain has none.
    is_in_time: bool = False  # if so, the rows of each series are in order

    @property
    def is_periodic(self) -> bool:
        periods = self.period.values() if isinstance(self.period, Mapping) else [self.period]
        return any(period is not None for period in periods)

    def written_as(self, design: Design) -> LeftSide:
        """With what a formula says of its kind."""
        return replace(self, category=design.category, censoring=design.censoring, size=design.size)

    def at(self, rows: Rows) -> LeftSide:
        """At the rows as they are fitted."""
        return replace(self, z=rows.z, rows=rows)

    @property
    def numbers(self) -> tuple[str, ...]:
        """The responses that can lie far out. Levels and angles cannot."""
        return () if self.category or self.is_periodic else self.names

    def winsorise(self, z: Floats, rows: Indices, column: int, edge: float) -> bool:
        """Move some rows of `z` to the edge, and say whether that makes them untrue.

        A time is censored there instead, which is true whether or not it was mistyped.
        """
        if not self.censoring:
            z.reshape(len(z), -1)[rows, column] = edge
        elif z[rows[0], 0] > edge:
            entered = rows[Outcomes.of(z[rows]).entry < edge]
            z[entered, :2], z[entered, 3:] = (edge, np.inf), 0
        return not self.censoring


class Response(ABC):
    """A kind of response, and what was learnt of it from the training rows.

    Subclasses are frozen, stored dataclasses. A kind says what it is and where it lives. Its
    other jobs each have an object: `scoring`, `statistics`, `tables`, `prose` and `painter`.
    """

    names: tuple[str, ...]
    is_positive = False  # if so, it is taken to stay so wherever the covariates have been seen

    @property
    def is_continuous(self) -> bool:
        """Whether a value that repeats has only been rounded."""
        return False

    @classmethod
    @abstractmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        """The response if it is of this kind. Refuses options that the kind cannot honour."""

    @property
    @abstractmethod
    def axes(self) -> tuple[Axis, ...]:
        """Where each numeric response lives."""

    @property
    def is_one_exact_number(self) -> bool:
        return len(self.axes) == 1 and not self.axes[0].circle and self.scoring.is_exact

    @property
    def measure(self) -> Hashable:
        """What its densities are with respect to. Losses compare only if this is equal."""
        return self.names, tuple(axis.circle and axis.circle.period for axis in self.axes)

    def as_modelled(self, rows: Rows) -> Rows:
        """The rows with the interval that each response stands for, or a point drawn from it."""
        return rows

    @abstractmethod
    def space(self, rows: Rows, choices: Choices) -> Space:
        """Where these training responses live. It refuses choices that they cannot honour."""

    @final
    def fit(self, rows: Rows, plan: Plan) -> Stack:
        effects, given = fit_level_effects(rows, len(self.names)), rows
        rows = rows if effects is None else replace(rows, x=effects(rows.x, rows.leave_out))
        space, modelled = self.space(rows, plan.choices), self.as_modelled(rows)
        # A series' range so far is no bound, so this is only for a plain line.
        stays_positive = self.is_positive and space.shape_at(rows.x) == Shape.LINE
        model = plan.fit(modelled, space.above_zero() if stays_positive else space)
        is_a_number = space.shape in Shape.LINE | Shape.MASSES
        if is_a_number and plan.matches_means:
            model = with_case_means(model, rows, self.reported)
        if plan.choices.on_logs or (is_a_number and is_skewed(rows.z)):
            space = space.above_zero()  # an amount, which widening must not make negative
        ranges = None
        if not plan.choices.paper and (location_scale := space.location_scale(modelled, model)):
            ranges = CovariateRanges.of(
                replace(modelled, x=given.x), plan.extrapolates_along, location_scale
            )
        if ranges is not None and is_a_number:
            ranges = replace(ranges, linear=LinearFormula.of(given))
        return replace(model, level_effects=effects, ranges=ranges)

    def reported(self, density: Density) -> Density:
        """The response's distribution, from the one that its models give."""
        return density

    def values(self, z: Floats) -> Floats:
        """The responses as points, and NaN for any that is not known exactly."""
        return z

    def impossible(self, z: Floats) -> dict[str, Mask]:
        """The points that can have no probability, under a sentence that says why."""
        columns = zip(self.names, z.reshape(-1, len(self.names)).T, self.axes, strict=False)
        return {
            f"{name} is outside its bounds ({a.low:g}, {a.high:g})": (z < a.low) | (z > a.high)
            for name, z, a in columns
            if a.circle is None
        }

    def of_responses(self, which: Sequence[int]) -> Response:
        """One or two of several responses, given by their positions."""
        raise FlexCodeError("responses= is for a fit of several responses. Leave it out.")

    @property
    def scoring(self) -> Scoring:
        return Scoring()

    def statistics(self, z: Floats, read: Reader) -> Statistics:
        """Given the training responses, and the way to read a user's value of one."""
        return Statistics(self.tables, z, self.is_continuous)

    @property
    @abstractmethod
    def tables(self) -> Tables: ...

    @property
    @abstractmethod
    def prose(self) -> Prose: ...

    @abstractmethod
    def painter(self, z: Floats) -> Painter:
        """How it is drawn, given the training responses. Only this imports matplotlib."""


def constant_response(name: str, value: object) -> FlexCodeError:
    return FlexCodeError(
        f"The response {name} is constant (always {value}), so it has no distribution to estimate. "
        "Check the column, and which rows were dropped."
    )
