"""Fitting each cause's hazard: a baseline, the members that adjust it, and their pool."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flexcode_stats.basis._names import resolve
from flexcode_stats.common._outcomes import Outcomes
from flexcode_stats.common._random import child_seed
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.ensemble import _regressions as use
from flexcode_stats.ensemble._additive import suits_additive_model
from flexcode_stats.ensemble._mixture_network import fit_network_of_scores
from flexcode_stats.ensemble._plan import named_regressions
from flexcode_stats.ensemble.lifetimes._baseline import fit_baselines
from flexcode_stats.ensemble.lifetimes._model import CauseHazard, Hazards
from flexcode_stats.ensemble.lifetimes._periods import Periods
from flexcode_stats.ensemble.lifetimes._pool import corrections, event_ranks, fit_pool
from flexcode_stats.ensemble.lifetimes._scores import as_scores, log_hazard_ratios
from flexcode_stats.ensemble.lifetimes._series import HazardTable, fit_hazard_series
from flexcode_stats.ensemble.transformation._fit import fit_transformation_model
from flexcode_stats.ensemble.transformation._model import TransformationModel
from flexcode_stats.regression._network import Network
from flexcode_stats.series._choices import RESIDUAL_TRANSFORMS, Choices, is_spectral
from flexcode_stats.series._model import DensityModel

_LEAST_EVENTS = 3  # on the training side of every split, for covariates to be tried at all
_LEAST_WEIGHT = 0.03  # a lighter member costs as much time as any, and changes next to nothing


def fit_hazards(
    rows: Rows, outcomes: Outcomes, count: int, periods: Periods, whole: bool, choices: Choices
) -> Hazards:
    """Of so many causes. For whole times, the `outcomes` are those of the unrounded ones."""
    causes = []
    for cause in range(1, count + 1):
        own = replace(rows, seed=child_seed(rows.seed, "cause", cause))
        spells = periods.spells(outcomes, cause)
        baselines = fit_baselines(periods, spells, own, whole)
        ranks = event_ranks(baselines[-1], spells, own.weights)
        places = _places(periods, ranks, outcomes, choices)
        table = HazardTable(own, spells, baselines, places)
        has_events = min(spells.ended[part].sum() for part in own.splits.fitted) >= _LEAST_EVENTS
        members = list(_members(table, choices)) if rows.x.width and has_events else []
        causes.append(_pooled(table, members, ranks))
    return Hazards(periods, tuple(causes), rows.splits.fold)


def _places(periods: Periods, ranks: Floats, outcomes: Outcomes, choices: Choices) -> Floats:
    """Where each period lies on the scale that the series expands."""
    if choices.transform not in ("range", "log"):
        return ranks
    times = outcomes.high[outcomes.ended]
    middles = np.clip((periods.edges[1:] + periods.edges[:-1]) / 2, times.min(), times.max())
    middles = np.log(middles) if choices.transform == "log" else middles
    return (middles - middles[0]) / (np.ptp(middles) or 1)


def _members(table: HazardTable, choices: Choices) -> Iterator[DensityModel]:
    """The additive model takes the place of the location that other responses have."""
    rows = as_scores(table.rows, table.spells, table.baselines[-1])
    is_free = choices.leaves_the_form_open and not choices.max_terms
    listed = (use.hazard_forest, use.sparse_additive, use.linear_beside_trees)
    default = use.applicable([*listed, *[use.network] * is_free], rows.x)
    # On the scale of ranks, the spectral basis is the cosine basis.
    basis = resolve("auto" if is_spectral(choices.basis) else choices.basis, periodic=False)
    for regression in named_regressions(choices) or default:
        if isinstance(regression, Network) and is_free:
            yield fit_network_of_scores(rows, regression)
        else:
            yield fit_hazard_series(table, regression, basis, choices)
    is_open = not (choices.transform or choices.n_terms or choices.paper)
    if (is_open or choices.transform in RESIDUAL_TRANSFORMS) and suits_additive_model(rows.x):
        yield fit_transformation_model(rows, Axis())


def _pooled(table: HazardTable, members: list[DensityModel], ranks: Floats) -> CauseHazard:
    """Each split has a pool that was fitted without its rows, so their losses are honest."""
    baselines, held, cosines = table.baselines, table.rows.tuning, corrections(ranks)
    at_risk = table.at_risk(held)

    def held_out(member: DensityModel) -> Floats:
        def of_rows(part: Indices) -> Floats:
            density = member.density(held.x.take(part), held.left_out(part))
            return log_hazard_ratios(density, baselines[-1])

        return held.map(of_rows, member.chunk, "pooling")[at_risk.row, at_risk.period]

    design = np.array([*map(held_out, members), *cosines[:, at_risk.period]])
    while members:
        favoured = np.array([isinstance(member, TransformationModel) for member in members])
        theta = fit_pool(design, favoured, at_risk, slice(None), None)
        if theta[lightest := int(np.argmin(theta[: len(members)]))] >= _LEAST_WEIGHT:
            break
        members, design = (
            members[:lightest] + members[lightest + 1 :],
            np.delete(design, lightest, 0),
        )
    if not members:
        return CauseHazard(baselines[-1], (), np.empty((len(baselines), 0)), baselines)
    fold = table.rows.splits.fold[held.leave_out][at_risk.row]

    def without(k: int) -> Floats:
        others = np.flatnonzero(fold != k)
        return fit_pool(design, favoured, at_risk, others, theta) if len(others) else theta

    thetas = np.array([*held.work.map(without, range(len(baselines) - 1), local=True), theta])
    weights, shifts = np.hsplit(thetas, [len(members)])
    return CauseHazard(baselines[-1], tuple(members), weights, baselines + shifts @ cosines)
