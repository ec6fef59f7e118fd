"""Rows with a level that the fit has not seen: a new subject, or a new site.

The model has learnt each known level's effect, and would be as sure of a new one. So such rows get
a second model, which is fitted without that covariate when it is first needed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._splits import LEAST_GROUPS
from flexcode_stats.common._typing import Indices, Mask
from flexcode_stats.distribution._base import Density
from flexcode_stats.ensemble._plan import Plan
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.fitting._repeats import joined_groups
from flexcode_stats.fitting._training import refit
from flexcode_stats.formula._design import Design
from flexcode_stats.formula.terms._encoders import Category
from flexcode_stats.response._base import Response
from flexcode_stats.series._model import Wrapper


def unknown_terms(design: Design, x: Covariates) -> Mask:
    """(rows, terms): whether a term reads a category in which the row has no known level."""
    unknown = np.zeros((len(x), len(design.terms)), bool)
    for block, (factor, *others) in zip(x.blocks, design.terms, strict=True):
        if not others and isinstance(factor.encoder, Category):
            is_new = ~block.values.any(axis=1)
            if block.kind == "codes":
                is_new = block.values[:, 0] >= len(factor.encoder.levels) + factor.encoder.has_gaps
            unknown |= is_new[:, None] & [factor in t for t in design.terms]
    return unknown


@dataclass(frozen=True, eq=False)
class WithoutTerms(Wrapper):
    model: Stack
    left_out: Mask  # for each term

    def density(self, x: Covariates, leave_out: Indices | None = None) -> Density:
        return self.model.density(_without(x, self.left_out))


def fit_without(
    terms: Mask, rows: Rows, response: Response, plan: Plan, n_jobs: int
) -> WithoutTerms:
    """Each level is held out whole, since other covariates may give away which one a row has."""
    together = rows.held_together
    for k in np.flatnonzero(terms):
        codes = rows.x.blocks[k].codes()
        if codes is not None:
            joined = joined_groups(together, codes)
            together = joined if joined.max() + 1 >= LEAST_GROUPS else together
    rows = replace(rows, x=_without(rows.x, terms), held_together=together)
    return WithoutTerms(refit(rows, response, plan, n_jobs), terms)


def _without(x: Covariates, terms: Mask) -> Covariates:
    return Covariates(tuple(x.blocks[k] for k in np.flatnonzero(~terms)), len(x))
