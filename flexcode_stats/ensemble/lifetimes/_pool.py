"""Pooling the members on the scale of the log hazard, against the held-out rows at risk."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from flexcode_stats.common._newton import maximise, with_normal_prior
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._steps import Draft
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.ensemble.lifetimes._model import CauseHazard
from flexcode_stats.ensemble.lifetimes._space import HazardSpace

# Normal priors, about weights that the favoured members share and that add up to 1. Favouring the
# additive model cuts the error by 5% where it holds, and costs up to 3% where it does not.
_WEIGHT_SD, _TOTAL_SD = 0.3, 0.3
# The pooled hazard need not agree with Kaplan and Meier's, so a few cosines in time correct it.
_CORRECTION_SDS = np.array([1.0, 0.1, 0.05, 0.05])
_LEAST_WEIGHT = 0.03  # a lighter member costs as much time as any, and changes next to nothing


def pool_hazards(draft: Draft) -> Draft:
    """The post-processing of a hazard: its members' log hazard ratios get their likeliest factors.

    Each split has a pool that was fitted without its rows, so that their losses are honest.
    """
    space = draft.space
    if not isinstance(space, HazardSpace):
        return draft
    held, baselines, at_risk = draft.rows, space.baselines, space.at_risk(draft.rows)
    cosines = np.cos(np.pi * np.arange(len(_CORRECTION_SDS))[:, None] * space.ranks)

    def log_ratios(member: Candidate) -> Floats:
        def of_rows(part: Indices) -> Floats:
            return space.log_ratios(member.density(part))

        return held.map(of_rows, member.model.chunk, "pooling")[at_risk.row, at_risk.period]

    design = np.array([*map(log_ratios, draft.members), *cosines[:, at_risk.period]])
    prior = _prior(draft)

    def pool(entries: Indices | slice, start: Floats) -> Floats:
        posterior = with_normal_prior(at_risk.likelihood(design, entries), *prior)
        return maximise(posterior, start).checked("the weights of the hazards").theta

    final, fold = pool(slice(None), prior[0]), held.splits.fold[held.leave_out][at_risk.row]
    others = (np.flatnonzero(fold != k) for k in range(len(baselines) - 1))
    by_split = held.work.map(lambda e: pool(e, final) if len(e) else final, others, local=True)
    weights, shifts = np.hsplit(np.array([*by_split, final]), [len(draft.members)])
    is_kept = weights[-1] >= _LEAST_WEIGHT
    if not is_kept.any():
        return replace(draft, stack=Stack((CauseHazard.of_baselines(baselines),)), is_final=True)
    if not is_kept.all():
        kept = [member for member, keep in zip(draft.members, is_kept, strict=True) if keep]
        return pool_hazards(Draft.of(kept, np.array(draft.stack.weights)[is_kept], held, space))
    offsets, is_late = baselines + shifts @ cosines, space.spells.are_mostly_late
    hazard = CauseHazard(baselines[-1], draft.stack.members, weights, offsets, is_late)
    return replace(draft, stack=Stack((hazard,)), is_final=True)


def _prior(draft: Draft) -> tuple[Floats, Floats]:
    """The mean and the precision of the weights, and then of the corrections."""
    count, shrinks = len(draft.members), np.array([member.shrinks for member in draft.members])
    mean = shrinks / shrinks.sum() if shrinks.any() else np.array(draft.stack.weights)
    of_weights = (np.eye(count) - 1 / count) / _WEIGHT_SD**2 + 1 / _TOTAL_SD**2
    precision = linalg.block_diag(of_weights, np.diag(1 / _CORRECTION_SDS**2))
    return np.r_[mean, np.zeros(len(_CORRECTION_SDS))], precision
