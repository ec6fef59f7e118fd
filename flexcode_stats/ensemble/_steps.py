"""The finishing steps. Each is tuned on held-out rows, and skips a density that it cannot take."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from flexcode_stats.common._random import subsample
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import chunks
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution.joint._surface import Surface
from flexcode_stats.ensemble._stack import Finish, Stack
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.ensemble.finishing._levelling import fit_levelling
from flexcode_stats.ensemble.finishing._pool import MemberLines, fit_pool
from flexcode_stats.ensemble.finishing._row_power import fit_row_power, power_derivatives
from flexcode_stats.ensemble.finishing._smoothing import fit_smoothing
from flexcode_stats.ensemble.finishing._tails import TailCeiling, needed_heights

_SMOOTHING_ROWS = 2_500  # tuning its four numbers on these costs under 0.001 in log loss
# The first find a region's coverage to a point or two. A line costs far less than a surface.
_SURFACE_ROWS, _LINK_ROWS = 1_000, 5_000


@dataclass(frozen=True, eq=False)
class Draft:
    """A stack as far as it is finished, and its densities for the held-out `rows`."""

    stack: Stack
    members: Sequence[Candidate]  # one for each of the stack's
    rows: Rows
    density: Callable[[Indices], Any]

    @classmethod
    def of(cls, members: Sequence[Candidate], weights: Floats, rows: Rows) -> Draft:
        stack = Stack(tuple(m.model for m in members), tuple((weights / weights.sum()).tolist()))
        return cls(stack, members, rows, lambda p: stack.joined([m.density(p) for m in members]))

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


def place_counts(draft: Draft) -> Draft:
    """Move each count within its unit to where the density would put it, for the steps after this.

    An even spread would add its own variance, and the density would be widened to match.
    """
    rows, intervals = draft.rows, draft.rows.intervals
    if intervals is None or not isinstance(draft.example, Line):
        return draft

    def placed(part: Indices) -> Floats:
        line, z, (low, high) = draft.density(part), rows.z[part], intervals[part].T
        start, stop = line.cdf(intervals[part]).T
        drawn = line.ppf((start + (stop - start) * (z - low) / (high - low))[:, None])[:, 0]
        return np.clip(drawn, low, high)

    return replace(draft, rows=replace(rows, z=rows.map(placed, draft.stack.chunk)))


def pool_in_logs(draft: Draft) -> Draft:
    """Move a mixture of lines towards their geometric mean."""
    if len(draft.members) == 1 or not isinstance(example := draft.example, Line):
        return draft
    rows, weights = draft.rows, draft.stack.weights

    def on_common_knots(part: slice) -> MemberLines:
        own = np.arange(len(rows))[part]
        return MemberLines.of([m.density(own).marginals()[0] for m in draft.members], weights)

    parts = chunks(len(rows), min(member.model.chunk for member in draft.members))
    lines = MemberLines.one_after_another(rows.work.map(on_common_knots, parts, "pooling"))
    pool, line = fit_pool(lines, weights, example.circle, rows)
    return replace(draft, stack=replace(draft.stack, pool=pool), density=line.take)


def smooth(draft: Draft, share: float = 1.0) -> Draft:
    """Blur a line as far as the held-out rows allow, and narrow it again."""
    if not isinstance(draft.example, Line):
        return draft
    few = subsample(np.arange(len(draft.rows)), _SMOOTHING_ROWS, 0, "smoothing")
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
    return _levelled(draft, _SURFACE_ROWS) if isinstance(draft.example, Surface) else draft


def level_link(draft: Draft) -> Draft:
    """The same for a line in a chain, whose small faults add up in the joint regions."""
    return _levelled(draft, _LINK_ROWS) if isinstance(draft.example, Line) else draft


def _levelled(draft: Draft, most_rows: int) -> Draft:
    few = subsample(np.arange(len(draft.rows)), most_rows, 0, "levelling")
    rows = draft.rows.take(few)
    found = rows.map(lambda p: draft.density(few[p]).hpd_value(rows.z[p]), draft.stack.chunk)
    levelling = fit_levelling(found, rows)
    return draft if levelling is None else draft.then(levelling)


def cap_tails(draft: Draft) -> Draft:
    """Hold the tails under a ceiling that is above every held-out response."""
    if not draft.example.marginals():  # levels have no tails
        return draft
    return draft.then(TailCeiling.over(draft.measure(needed_heights)))
