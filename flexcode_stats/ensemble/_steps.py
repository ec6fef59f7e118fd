"""The finishing steps. Each is tuned on held-out rows, and skips a density that it cannot take."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._random import stream, subsample
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import chunks
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._law import Law
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution.joint._surface import Surface
from flexcode_stats.ensemble._space import Space
from flexcode_stats.ensemble._stack import Finish, Stack
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.ensemble.finishing._levelling import fit_levelling
from flexcode_stats.ensemble.finishing._pool import MemberLines, fit_pool
from flexcode_stats.ensemble.finishing._row_power import fit_row_power, power_derivatives
from flexcode_stats.ensemble.finishing._smoothing import fit_smoothing
from flexcode_stats.ensemble.finishing._tails import TailCeiling, needed_heights


@dataclass(frozen=True, eq=False)
class Draft:
    """A stack as far as it is finished, and its densities for the held-out `rows`."""

    stack: Stack
    members: Sequence[Candidate]  # one for each of the stack's
    rows: Rows
    space: Space
    density: Callable[[Indices], Any]
    is_finished: bool = False

    @classmethod
    def of(cls, members: Sequence[Candidate], weights: Floats, rows: Rows, space: Space) -> Draft:
        stack = Stack(tuple(m.model for m in members), tuple((weights / weights.sum()).tolist()))

        def density(part: Indices) -> Density:
            return stack.joined([member.density(part) for member in members])

        return cls(stack, members, rows, space, density, all(m.is_finished for m in members))

    @property
    def example(self) -> Density:
        return self.density(np.arange(1))

    def then(self, finish: Finish) -> Draft:
        def density(part: Indices) -> Density:
            return finish.apply(self.density(part), self.rows.x.take(part))

        stack = replace(self.stack, finishing=(*self.stack.finishing, finish))
        return replace(self, stack=stack, density=density)

    def worked_out(self) -> Draft:
        """With its lines kept, so that no later step has to work them out again."""
        numbers = np.arange(len(self.rows))
        parts = [numbers[part] for part in chunks(len(numbers), self.stack.chunk)]
        lines = self.rows.work.map(self.density, parts, "finishing")
        return replace(self, density=Line.one_after_another(lines).take)

    def measure(self, function: Callable[[Any, Floats], Floats]) -> Floats:
        """Apply a function to every row's density and response."""
        z, chunk = self.rows.z, self.stack.chunk
        return self.rows.map(lambda p: function(self.density(p), z[p]), chunk, "finishing")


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
        start, stop = (law := draft.density(part)).cdf(intervals[part]).T
        drawn = law.ppf((start + (stop - start) * shares[part])[:, None])[:, 0]
        return np.clip(drawn, low[part], high[part])

    return replace(draft, rows=replace(rows, z=rows.map(placed, draft.stack.chunk)))


def pool_in_logs(draft: Draft) -> Draft:
    """Move a mixture of lines towards their geometric mean."""
    if len(draft.members) == 1 or not isinstance(example := draft.example, Line):
        return draft
    rows, weights = draft.rows, draft.stack.weights

    def on_common_knots(part: slice) -> MemberLines:
        numbers = np.arange(len(rows))[part]
        return MemberLines.of([m.density(numbers).marginals()[0] for m in draft.members], weights)

    parts = chunks(len(rows), min(member.model.chunk for member in draft.members))
    lines = MemberLines.one_after_another(rows.work.map(on_common_knots, parts, "pooling"))
    pool, line = fit_pool(lines, weights, example.circle, rows)
    return replace(draft, stack=replace(draft.stack, pool=pool), density=line.take)


def smooth(draft: Draft, share: float = 1.0) -> Draft:
    """Blur a line as far as the held-out rows allow, and narrow it again."""
    if not isinstance(draft.example, Line):
        return draft
    few = subsample(np.arange(len(draft.rows)), budget.MEDIUM, 0, "smoothing")
    lone = draft.stack.sole is not None and draft.stack.uses_covariates
    is_rippled = lone and draft.rows.intervals is None  # rounding a count hides its ripples
    smoothing = fit_smoothing(draft.density(few), draft.rows.take(few), is_rippled, share)
    return draft.then(smoothing).worked_out()


def recalibrate_by_row(draft: Draft) -> Draft:
    """Narrow or widen a line along the few covariates that clearly ask for it."""
    if not (draft.stack.uses_covariates and isinstance(draft.example, Line)):
        return draft
    power = fit_row_power(draft.rows, *draft.measure(power_derivatives).T)
    return draft if power is None else draft.then(power)


def level_regions(draft: Draft) -> Draft:
    """Make a surface's regions hold what they claim."""
    return _levelled(draft, budget.SMALL) if isinstance(draft.example, Surface) else draft


def level_link(draft: Draft) -> Draft:
    """The same for a line in a chain, whose small faults add up in the joint regions."""
    return _levelled(draft, budget.LARGE) if isinstance(draft.example, Line) else draft


def _levelled(draft: Draft, most_rows: int) -> Draft:
    few = subsample(np.arange(len(draft.rows)), most_rows, 0, "levelling")
    rows = draft.rows.take(few)
    hpd_values = rows.map(lambda p: draft.density(few[p]).hpd_value(rows.z[p]), draft.stack.chunk)
    levelling = fit_levelling(hpd_values, rows)
    return draft if levelling is None else draft.then(levelling)


def cap_tails(draft: Draft) -> Draft:
    """Hold the tails under a ceiling that is above every held-out response."""
    if not isinstance(draft.example, Law | Surface):  # levels have none, and links have their own
        return draft
    return draft.then(TailCeiling.over(draft.measure(needed_heights)))
