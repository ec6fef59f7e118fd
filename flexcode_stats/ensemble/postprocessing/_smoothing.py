"""The settings of the smoothing pass, and their tuning on held-out rows.

A loss is flat near its best blur, so the best fit by loss still has peaks that are only noise. The
widest blur that is about as good is taken, as in the one-standard-error rule (Breiman and others,
1984).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._random import subsample
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.common._work import chunks
from flexcode_stats.distribution._line import Line
from flexcode_stats.ensemble.postprocessing._knots import MemberLines, common_knots
from flexcode_stats.ensemble.postprocessing._pass import NO_CEILING, smoothed
from flexcode_stats.ensemble.postprocessing._power import Likelihood, Power, along_covariates

BLURS = (0.0, 0.06, 0.12, 0.2, 0.28, 0.36)  # as shares of the width of a row's peaks
# Spikes on prices or codes that recur can gain in log loss, but nobody can read a region that is a
# comb. Each piece of a 90% region past the second must gain this over the root of the rows, so
# that only a large table earns much detail. The pieces are counted on a few rows.
_FREE_PIECES, _PIECE_CHARGE = 2, 3.0
_KNOTS = (96, 192, 384, 768)  # of which a fit takes the fewest that draw its densities
_MISDRAWN = 0.012  # the share of a typical row's mass that the knots may put in another place
_CHUNK = 512  # rows


@stored("finishing-pass")
@dataclass(frozen=True, eq=False)
class SmoothingPass:
    knots: int
    blur: float
    power: Power
    ceiling: tuple[float, ...] = NO_CEILING  # below and above the median

    def joined(self, lines: Sequence[Line], weights: Sequence[float], x: Covariates) -> Line:
        members = MemberLines.of(lines, common_knots(lines, weights, self.knots))
        return self.of(members, weights, x)

    def of(self, members: MemberLines, weights: Sequence[float], x: Covariates) -> Line:
        own, of_a_peak = members.widths(weights)
        return smoothed(members, weights, self.blur * of_a_peak, self.power(own, x), self.ceiling)


def fit_smoothing(
    lines: Callable[[Indices], list[Line]],
    weights: Sequence[float],
    rows: Rows,
    blurs: Sequence[float],
    allowance: float,
) -> tuple[SmoothingPass, Line]:
    """Also the densities of the held-out `rows`, whose members' are `lines`.

    It may give up an `allowance` of so many standard errors of log loss, for smoothness.
    """
    glance = subsample(np.arange(len(rows)), budget.GLANCE, 0, "knots")
    knots = _knots_needed(lines(glance), weights)

    def gathered(part: slice) -> MemberLines:
        own = lines(np.arange(len(rows))[part])
        return MemberLines.of(own, common_knots(own, weights, knots))

    parts = rows.work.map(gathered, chunks(len(rows), _CHUNK), "smoothing")
    members = MemberLines.one_after_another(parts)
    own, of_a_peak = members.widths(weights)
    line = smoothed(members, weights)
    pooled = MemberLines.of([line], line.knots)
    few = subsample(np.arange(len(rows)), budget.MEDIUM, 0, "smoothing")
    blur = _widest_blur(
        pooled.take(few), own[few], of_a_peak[few], rows.take(few), blurs, allowance
    )
    sds = blur * of_a_peak
    likelihood = Likelihood.of(smoothed(pooled, [1.0], sds), rows, own)
    power, raised = likelihood.fit(_undoing(blur))
    richer = along_covariates(power, rows, raised)
    if richer is not None:
        power = likelihood.fit(_undoing(blur), richer)[0]
    return SmoothingPass(knots, blur, power), smoothed(pooled, [1.0], sds, power(own, rows.x))


def _undoing(blur: float) -> float:
    """The power that takes a blur's variance from a normal."""
    return 1 + blur**2


def _knots_needed(lines: list[Line], weights: Sequence[float]) -> int:
    exact = Line.mixture([Line(line.knots, line.values) for line in lines], weights)
    for count in _KNOTS[:-1]:
        drawn = MemberLines.of(lines, common_knots(lines, weights, count)).mixture(weights)
        heights = Line(drawn.knots, drawn.values).pdf(exact.knots, ascending=True)
        if np.mean(np.vecdot(np.abs(heights - exact.values), exact.quadrature)) / 2 < _MISDRAWN:
            return count
    return _KNOTS[-1]


def _widest_blur(
    pooled: MemberLines,
    own: Floats,
    of_a_peak: Floats,
    rows: Rows,
    blurs: Sequence[float],
    allowance: float,
) -> float:
    glance = subsample(np.arange(len(rows)), budget.GLANCE, 0, "pieces")

    def losses_with(blur: float) -> Floats:
        line = smoothed(pooled, [1.0], blur * of_a_peak)
        power, raised = Likelihood.of(line, rows, own).fit(_undoing(blur))
        powers = power(own, rows.x)[glance]
        shown = smoothed(pooled.take(glance), [1.0], blur * of_a_peak[glance], powers)
        extra = np.maximum(np.bincount(shown.hpd(0.9)["row"]) - _FREE_PIECES, 0).mean()
        return raised.losses + _PIECE_CHARGE * extra / np.sqrt(len(rows))

    chosen, (best, *wider) = blurs[0], rows.work.map(losses_with, blurs, local=True)
    for blur, losses in zip(blurs[1:], wider, strict=True):
        if rows.mean(losses - best) < 0:
            best = losses
        if rows.mean(losses - best) > allowance * rows.error(losses - best):
            break
        chosen = blur
    return chosen
