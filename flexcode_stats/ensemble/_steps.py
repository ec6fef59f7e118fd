"""Post-processing. Each step is tuned on held-out rows, and skips a density that it cannot take."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._random import stream, subsample
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._law import Law
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution.joint._surface import Surface
from flexcode_stats.ensemble._space import Space
from flexcode_stats.ensemble._stack import Postprocessor, Stack
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.ensemble.postprocessing._far_cluster import FarCluster, gaps_before_clusters
from flexcode_stats.ensemble.postprocessing._recalibration import fit_recalibration
from flexcode_stats.ensemble.postprocessing._smoothing import BLURS, SmoothingPass, fit_smoothing
from flexcode_stats.ensemble.postprocessing._tails import TailCeiling, needed_heights


@dataclass(frozen=True, eq=False)
class Draft:
    """A stack as far as it is post-processed, and its densities for the held-out `rows`."""

    stack: Stack
    members: Sequence[Candidate]  # one for each of the stack's
    rows: Rows
    space: Space
    density: Callable[[Indices], Any]
    is_final: bool = False

    @classmethod
    def of(cls, members: Sequence[Candidate], weights: Floats, rows: Rows, space: Space) -> Draft:
        stack = Stack(tuple(m.model for m in members), tuple((weights / weights.sum()).tolist()))

        def density(part: Indices) -> Density:
            return stack.joined([member.density(part) for member in members], rows.x)

        return cls(stack, members, rows, space, density, all(m.is_final for m in members))

    @property
    def example(self) -> Density:
        return self.density(np.arange(1))

    def then(self, step: Postprocessor) -> Draft:
        def density(part: Indices) -> Density:
            return step.apply(self.density(part), self.rows.x.take(part))

        stack = replace(self.stack, postprocessing=(*self.stack.postprocessing, step))
        return replace(self, stack=stack, density=density)

    def at_most(self, count: int) -> Draft:
        """For measuring only: the same on a sample of its rows."""
        few = subsample(np.arange(len(self.rows)), count, 0, "levelling")
        return replace(self, rows=self.rows.take(few), density=lambda part: self.density(few[part]))

    def measure(self, function: Callable[[Any, Floats], Floats]) -> Floats:
        """Apply a function to every row's density and response."""
        z, chunk = self.rows.z, self.stack.chunk
        return self.rows.map(lambda p: function(self.density(p), z[p]), chunk, "smoothing")


Step: TypeAlias = Callable[[Draft], Draft]


def place_in_intervals(draft: Draft) -> Draft:
    """Move each response within its interval to where the density would put it, for later steps.

    A count's even spread over its unit would add its own variance, and the density would be widened
    to match. A censored response has no point at all.
    """
    rows, intervals = draft.rows, draft.rows.intervals
    if intervals is None or not isinstance(draft.example, Law):
        return draft
    (low, high), shares = intervals.T, stream(rows.seed, "placing").random(len(rows))
    is_drawn = (low < rows.z) & (rows.z < high) & np.isfinite(high - low)  # within it, already
    shares[is_drawn] = (rows.z[is_drawn] - low[is_drawn]) / (high - low)[is_drawn]

    def placed(part: Indices) -> Floats:
        law = draft.density(part)
        start, stop = law.cdf(intervals[part]).T
        drawn = law.ppf((start + (stop - start) * shares[part])[:, None])[:, 0]
        return np.clip(drawn, low[part], high[part])

    return replace(draft, rows=replace(rows, z=rows.map(placed, draft.stack.chunk)))


def smooth(draft: Draft, blurs: Sequence[float] = BLURS, allowance: float = 1.0) -> Draft:
    """Tune the one pass that pools, blurs and narrows a line."""
    if not isinstance(draft.example, Line):
        return draft

    def lines(part: Indices) -> list[Line]:
        return [member.density(part).marginals()[0] for member in draft.members]

    rows = draft.rows if draft.stack.uses_covariates else draft.rows.without_covariates()
    pool, line = fit_smoothing(lines, draft.stack.weights, rows, blurs, allowance)
    return replace(draft, stack=replace(draft.stack, pool=pool), density=line.take)


def recalibrate_regions(draft: Draft) -> Draft:
    """Make a surface's regions hold what they claim."""
    return _recalibrated(draft, budget.SMALL) if isinstance(draft.example, Surface) else draft


def recalibrate_conditional(draft: Draft) -> Draft:
    """The same for a line in a chain, whose small faults add up in the joint regions."""
    return _recalibrated(draft, budget.LARGE) if isinstance(draft.example, Line) else draft


def _recalibrated(draft: Draft, most_rows: int) -> Draft:
    few = draft.at_most(most_rows)
    recalibration = fit_recalibration(
        few.measure(lambda density, z: density.hpd_value(z)), few.rows
    )
    return draft if recalibration is None else draft.then(recalibration)


def cap_tails(draft: Draft) -> Draft:
    """Hold the tails under a ceiling that is above every held-out response."""
    if not isinstance(
        draft.example, Law | Surface
    ):  # levels have none, and conditionals have their own
        return draft
    measured = draft.at_most(budget.SMALL) if draft.rows.z.ndim == 2 else draft
    ceiling, stack = TailCeiling.over(measured.measure(needed_heights)), draft.stack
    if not isinstance(stack.pool, SmoothingPass) or stack.postprocessing:
        return draft.then(ceiling)
    in_one_pass = replace(stack.pool, ceiling=tuple(ceiling.heights[0].tolist()))
    return replace(draft.then(ceiling), stack=replace(stack, pool=in_one_pass))


def restore_far_clusters(draft: Draft) -> Draft:
    """Give a rare, distant cluster the share of the held-out rows that it has."""
    if not isinstance(draft.example, Line) or draft.example.circle is not None:
        return draft
    for cut in gaps_before_clusters(draft.rows.z):
        below = draft.measure(partial(_cdf_at, cut))
        draft = draft.then(FarCluster.fit(cut, below, draft.rows))
    return draft


def _cdf_at(point: float, line: Line, z: Floats) -> Floats:
    return line.pit(np.full(len(z), point))
