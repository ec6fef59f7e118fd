"""One FlexCode series: an expansion, a regression for its coefficients, and their tuning."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from flexcode_stats._covariates import Covariates
from flexcode_stats._errors import FlexCodeError, check_size
from flexcode_stats._stored import stored, without_caches
from flexcode_stats._typing import Array, Settings
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._scores import cde_loss
from flexcode_stats.regression._protocol import Learner, Predictor, Smoother
from flexcode_stats.series._expansion import Binning, Expansion, IndicatorExpansion
from flexcode_stats.series._problem import LOCATED, Choices, Problem
from flexcode_stats.series._shaping import (
    BumpRemoval,
    Shaping,
    Sharpening,
    power_profile,
    tune_bumps,
    tune_sharpening,
)
from flexcode_stats.series._taper import Falloff, HeldOut, Taper

if TYPE_CHECKING:
    from flexcode_stats.series._locator import Located


@stored("member")
@dataclass(frozen=True, eq=False)
class Member:
    method: str
    transform: str
    expansion: Expansion
    regression: Smoother | Predictor
    responses: Array  # of the training rows, on the scale that is expanded
    taper: Taper
    shaping: Shaping
    curve: Array  # the held-out loss with 1, 2, ... terms
    capped: bool = False  # whether the loss was still falling where the search had to stop
    discount: Array | None = None  # for each training row: the reference without it, over with it
    hinted: bool = False  # whether the location is among the covariates
    settings: Settings = field(default_factory=dict)  # tuned, besides the regression's

    @property
    def located(self) -> bool:
        return self.transform in LOCATED

    @property
    def nodes(self) -> int:
        return self.expansion.reference.values.shape[1]

    @cached_property
    def _binning(self) -> Binning:
        return self.expansion.binning(self.responses)

    @cached_property
    def _range(self) -> tuple[float, float]:
        return self.responses.min(), self.responses.max()

    def __reduce__(self) -> tuple[object, ...]:
        return without_caches(self)

    def coefficients(self, x: Covariates, leave_out: Array | None = None) -> Array:
        """The tapered coefficients of every term but the constant."""
        if not len(self.taper):
            return np.empty((len(x), 0))
        if isinstance(self.regression, Smoother):
            cells, count, project = self._binning
            return self.taper(project(self.regression.histogram(x, cells, count, leave_out)))
        return self.taper(self.regression.predict(x, leave_out))

    def density(
        self, x: Covariates, leave_out: Array | None = None, located: Located | None = None
    ) -> Density:
        if located is not None and self.hinted:
            x = x.beside(located.hints)
        series = self.expansion.series(self.coefficients(x, leave_out))
        density = self.shaping(series, self.expansion.reference)
        if located is not None and self.located:
            assert isinstance(density, Line)
            return located.place(density, self.transform, self._range)
        return density

    def discounts(self, rows: Array) -> Array:
        return np.ones(len(rows)) if self.discount is None else self.discount[rows]


@dataclass(frozen=True, eq=False)
class Draft:
    """A member before its cutoff is chosen. `problem` is on the scale that is expanded."""

    method: str
    transform: str
    problem: Problem
    expansion: Expansion
    prepared: Smoother | Learner
    term_limit: int
    discount: Array | None = None
    hinted: bool = False

    def with_terms(self, n_terms: int) -> Member:
        """The member with so many terms, all at full weight."""
        expansion, z = self.expansion.sized(n_terms), self.problem.z
        count = expansion.n_terms - (not isinstance(expansion, IndicatorExpansion))
        if isinstance(self.prepared, Smoother):
            regression: Smoother | Predictor = self.prepared
        else:
            check_size("The basis at every row", (len(z), count), "Lower max_terms or n_terms.")
            regression = self.prepared(expansion.sized(max(n_terms, 2)).targets(z))
        return Member(
            self.method,
            self.transform,
            expansion,
            regression,
            z,
            Taper(np.ones(count)),
            Sharpening(),
            np.empty(0),
            discount=self.discount,
            hinted=self.hinted,
        )

    def held_out(self, n_terms: int) -> HeldOut:
        member, problem = self.with_terms(n_terms), self.problem

        def both(rows: Array) -> Array:
            predicted = member.coefficients(problem.x.take(rows), rows)
            return np.stack([predicted, member.expansion.targets(problem.z[rows])], axis=1)

        predicted, targets = problem.over_tuning_rows(both).swapaxes(0, 1)
        if not np.isfinite(predicted).all():
            raise FlexCodeError(
                f"The regression {self.method} predicted values that are not finite. Check its "
                "settings, or scale the covariates in a pipeline."
            )
        return HeldOut(predicted, targets, problem.weights[problem.tuning])

    def fit(self, choices: Choices) -> Member:
        """Choose the cutoff, then the post-processing, from one set of held-out predictions."""
        if isinstance(self.expansion, IndicatorExpansion):
            held = self.held_out(self.expansion.n_terms)
            curve = held.moments.curve()[1:] + 1
            member = replace(self.with_terms(self.expansion.n_terms), curve=curve)
        else:
            held, weights, capped = self._search(choices)
            taper = Taper(weights)
            taper = taper if choices.paper else taper.adapted(held, self.expansion.falloff)
            taper = taper if choices.n_terms else taper.trimmed()
            curve = held.moments.curve(1.0 if choices.paper else weights)
            member = replace(
                self.with_terms(len(taper) + 1), taper=taper, curve=curve, capped=capped
            )
        coefficients = member.taper(held.predicted[:, : len(member.taper)])
        return replace(member, shaping=self._tune_shaping(member, coefficients, choices.paper))

    def _search(self, choices: Choices) -> tuple[HeldOut, Array, bool]:
        """Try more and more terms until the loss stops falling."""
        dimensions, capacity = self.expansion.dimensions, self.expansion.capacity
        if (choices.n_terms or 0) > capacity:
            raise FlexCodeError(
                f"n_terms={choices.n_terms:,} is over the limit of {capacity:,} for this basis "
                "and data. Lower it, or leave it out to have it tuned."
            )
        usual = min(
            self.term_limit * 4 ** (dimensions - 1),
            max(4 * len(self.problem.z), 64) * dimensions**2,
        )
        limit = min(choices.n_terms or choices.max_terms or usual, capacity)
        # A smoother's terms cost almost nothing, so it takes longer strides.
        first, growth = (128, 4) if isinstance(self.prepared, Smoother) else (16, 2)
        size = choices.n_terms or min(first * dimensions**2, limit)
        falloff = Falloff() if choices.paper else self.expansion.falloff
        while True:
            moments = (held := self.held_out(size)).moments
            if choices.paper:
                taper = np.ones(size - 1) if choices.n_terms else moments.hard_cutoff()
            else:
                taper = moments.taper(falloff)
            falling = moments.still_falling(taper, falloff) and not choices.n_terms
            if not falling or size >= limit:
                return held, taper, falling and limit < capacity
            size = min(size * growth, limit)

    def _tune_shaping(self, member: Member, coefficients: Array, paper: bool) -> Shaping:
        problem, reference = self.problem, member.expansion.reference
        weights = problem.weights[problem.tuning]

        def over_series(function: Callable[[Array, Array], Array]) -> Array:
            def one(rows: Array) -> Array:
                own = coefficients[np.searchsorted(problem.tuning, rows)]
                return function(member.expansion.series(own), problem.z[rows])

            return problem.over_tuning_rows(one, "post-processing")

        if not paper:
            profile = over_series(lambda series, z: power_profile(series, reference, z))
            least_floor = max(0.5 / len(problem.z), 1e-4)
            return tune_sharpening(profile, member.discounts(problem.tuning), weights, least_floor)
        if isinstance(self.expansion, IndicatorExpansion):
            return BumpRemoval()
        return tune_bumps(
            lambda shaping: float(
                weights @ over_series(lambda s, z: cde_loss(shaping(s, reference), z))
            )
        )
