"""Fitting each cause's hazard: log h(t | x) = log h_0(t) + sum of w_k log(h_k(t | x) / h_0(t)).

h_0 is the baseline, and each h_k is the hazard of a member of the plan.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats.common._outcomes import Outcomes
from flexcode_stats.common._random import child_seed
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats
from flexcode_stats.ensemble._plan import FitContext, Member, Plan
from flexcode_stats.ensemble._space import Shape, Space
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.ensemble.extrapolation._location_scale import OfATime
from flexcode_stats.ensemble.extrapolation._ranges import LocationScale
from flexcode_stats.ensemble.lifetimes._baseline import fit_baselines
from flexcode_stats.ensemble.lifetimes._model import CauseHazard, Hazards
from flexcode_stats.ensemble.lifetimes._periods import Periods
from flexcode_stats.ensemble.lifetimes._scores import as_scores
from flexcode_stats.ensemble.lifetimes._space import HazardSpace, event_ranks
from flexcode_stats.series._choices import Choices
from flexcode_stats.series._model import DensityModel

_LEAST_EVENTS = 3  # on the training side of every split, for covariates to be tried at all


@dataclass(frozen=True, eq=False)
class TimeToEvent(Space):
    periods: Periods
    outcomes: Outcomes  # for whole times, those of the unrounded ones
    causes: int
    whole: bool

    shape = Shape.LIFETIME

    def location_scale(self, rows: Rows, model: DensityModel) -> LocationScale:
        return OfATime(float(np.median(self.outcomes.high[self.outcomes.ended])))


class HazardsMember(Member):
    """A baseline for each cause, and the plan's members for a hazard to adjust it."""

    shapes = Shape.LIFETIME

    def fit(self, context: FitContext) -> Candidate:
        rows, space = context.rows, context.space
        assert isinstance(space, TimeToEvent)
        causes = (_fit_cause(rows, space, k + 1, context.plan) for k in range(space.causes))
        model = Hazards(space.periods, tuple(causes), rows.splits.fold)
        return Candidate.of(model, rows.tuning, is_final=True)


def _fit_cause(rows: Rows, time: TimeToEvent, cause: int, plan: Plan) -> CauseHazard:
    rows = replace(rows, seed=child_seed(rows.seed, "cause", cause))
    spells = time.periods.spells(time.outcomes, cause)
    baselines = fit_baselines(time.periods, spells, rows, time.whole)
    ranks = event_ranks(baselines[-1], spells, rows.weights)
    events = min(spells.ended[training].sum() for training in rows.splits.fitted)
    if not rows.x.width or events < _LEAST_EVENTS:
        return CauseHazard.of_baselines(baselines)
    space = HazardSpace(rows, spells, baselines, ranks, _places(time, ranks, plan.choices))
    (hazard,) = plan.fit(as_scores(rows, spells, baselines[-1]), space).members
    assert isinstance(hazard, CauseHazard)
    return hazard


def _places(time: TimeToEvent, ranks: Floats, choices: Choices) -> Floats:
    """Where each period lies on the scale that the series expands."""
    if choices.transform not in ("range", "log"):
        return ranks
    times, edges = time.outcomes.high[time.outcomes.ended], time.periods.edges
    middles = np.clip((edges[1:] + edges[:-1]) / 2, times.min(), times.max())
    middles = np.log(middles) if choices.transform == "log" else middles
    return (middles - middles[0]) / (np.ptp(middles) or 1)
