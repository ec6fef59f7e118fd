"""The two-part model (Cragg, 1971): f = sum of p_a(x) at each atom a, plus p_rest(x) f_rest(z | x).

An atom's probability is one more coefficient: the regression of its indicator. The rest is a series
on the other rows, so a positive part can still be logged.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.ensemble._plan import FitContext, Member, Plan
from flexcode_stats.ensemble._space import Categories, Continuum, Shape
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.ensemble.masses._spaces import WithMasses
from flexcode_stats.series._choices import Choices
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series.expansions._indicator import LevelSet
from flexcode_stats.series.expansions._warp import range_warp

_LEAST_ROWS = 10  # for a series


@stored("fixed-line")
@dataclass(frozen=True, eq=False)
class FixedLine(DensityModel):
    """One broad density for all rows, where there are too few to learn more from."""

    knots: Floats
    heights: Floats
    name: str = "flat"

    uses_covariates = False

    @property
    def method(self) -> str:
        return self.name

    @property
    def nodes(self) -> int:
        return len(self.knots)

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Line:
        heights = np.tile(self.heights, (len(x), 1))
        return Line(self.knots[None], heights).holding(heights)


@stored("hurdle")
@dataclass(frozen=True, eq=False)
class Hurdle(DensityModel):
    atoms: Floats
    probabilities: DensityModel  # of each atom, and last of the rest if there can be any
    rest: DensityModel
    atom_share: float  # of the training rows

    @property
    def nodes(self) -> int:
        return self.rest.nodes + self.probabilities.nodes

    def parts(self) -> list[tuple[DensityModel, float]]:
        return [(self.rest, 1 - self.atom_share), (self.probabilities, self.atom_share)]

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Mixed:
        masses = self.probabilities.density(x, leave_out).values[:, : len(self.atoms)]
        return Mixed(self.rest.density(x, leave_out).marginals()[0], self.atoms, masses)


class TwoPartMember(Member):
    shapes = Shape.MASSES

    def fit(self, context: FitContext) -> Candidate:
        rows, space = context.rows, context.space
        assert isinstance(space, WithMasses)
        model = fit_hurdle(rows, rows, space.atoms, space.rest, context.plan)
        return Candidate.of(model, rows.tuning, is_final=True)


def fit_hurdle(rows: Rows, outcomes: Rows, atoms: Floats, axis: Axis, plan: Plan) -> DensityModel:
    """`axis` is where the rest lies, and may have no room at all.

    The `outcomes` are the training `rows` themselves, unless some are censored. A censored row is
    filled in with several outcomes, which share its weight.
    """
    is_atom = np.isin(outcomes.z, atoms)
    rest = _fit_rest(rows, outcomes, np.flatnonzero(~is_atom), axis, plan)
    if not len(atoms):
        return rest
    codes = np.where(is_atom, np.searchsorted(atoms, outcomes.z), len(atoms))
    # The equal outcomes of one censored row count as one.
    pairs = np.c_[outcomes.left_out(np.arange(len(codes))), codes]
    _, first, which = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
    labels = outcomes.with_points(1.0 * codes).take(first)
    labels = replace(labels, weights=1.0 * np.bincount(which.ravel(), outcomes.weights))
    levels = LevelSet(len(atoms) + (axis.low < axis.high))
    # The user's basis and terms describe the rest.
    plain = replace(plan, choices=Choices(postprocess=plan.choices.postprocess))
    probabilities = _standing_for(rows, labels, plain.fit(labels.renumbered(), Categories(levels)))
    return Hurdle(atoms, probabilities, rest, float(outcomes.mean(1.0 * is_atom)))


def _fit_rest(rows: Rows, outcomes: Rows, which: Indices, axis: Axis, plan: Plan) -> DensityModel:
    rest = outcomes.take(which)
    assert rest.leave_out is not None
    if len(np.intersect1d(rest.leave_out, rows.splits.final)) >= _LEAST_ROWS and np.ptp(rest.z) > 0:
        return _standing_for(rows, rest, plan.fit(rest.renumbered(), Continuum((axis,))))
    if axis.low >= axis.high:  # the line will never have any weight
        axis = Axis(outcomes.z.min(), outcomes.z.max())
    seen = np.clip(outcomes.z, axis.low, axis.high)
    step = np.ptp(outcomes.z) / 10
    broad = range_warp(np.clip([seen.min() - step, seen.max() + step], axis.low, axis.high), axis)
    return FixedLine(broad.points, broad.density)


def _standing_for(rows: Rows, some: Rows, model: Stack) -> Stack:
    """A model of `some` of the training `rows`, made able to leave out any of the `rows`.

    For a row that it saw, it leaves out that row. For one that it did not, it leaves out another
    of the same group, or failing that of the same fold, so that the user's splits still hold.
    """
    leave_out_map = np.zeros(len(rows), int)
    for key in (
        rows.splits.fold + 1,
        rows.held_together,
        np.arange(len(rows)),
    ):  # the last one wins
        with_key = np.full(key.max() + 1, -1)
        with_key[key[some.leave_out]] = np.arange(len(some))
        leave_out_map = np.where(with_key[key] < 0, leave_out_map, with_key[key])
    return replace(model, leave_out_map=leave_out_map)
