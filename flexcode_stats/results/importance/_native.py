"""The regressions' own measures of importance, gathered over a stack."""

from __future__ import annotations

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Array, Floats
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._series import Series


def native_by_feature(model: Stack, x: Covariates) -> tuple[Floats, bool]:
    """(features, coefficients), and whether it counts the coefficients that select a feature."""
    if model.sole is not None and (own := model.sole.regression.importance) is not None:
        return (own / own.shape[1], True) if own.dtype == bool else (own, False)
    if all(member.method == "constant" for member, _ in model.series()) and model.locator is None:
        return np.zeros((x.width, 1)), False
    tables = _shares(model, x)
    if not tables:
        raise FlexCodeError(
            f"The regression {model.series()[0][0].method} has no importance measure of its own. "
            'Use method="permutation".'
        )
    terms = max(table.shape[1] for table in tables)
    return np.sum([np.pad(t, ((0, 0), (0, terms - t.shape[1]))) for t in tables], axis=0), False


def _shares(stack: Stack, x: Covariates) -> list[Floats]:
    """For each part with a measure: its shares, times its weight, against all of x's features."""
    first, last = stack.blocks or (0, len(x.blocks))
    own = Covariates(x.blocks[first:last], len(x))
    location = None if stack.locator is None else _scaled(stack.locator.importance)
    tables = []
    for member, weight in zip(stack.members, stack.weights, strict=True):
        found = (
            _shares(member, own) if isinstance(member, Stack) else _member_shares(member, location)
        )
        tables += [weight * table for table in found]
    before = sum(block.width for block in x.blocks[:first])
    return [np.pad(table, ((before, x.width - before - own.width), (0, 0))) for table in tables]


def _member_shares(member: DensityModel, location: Floats | None) -> list[Floats]:
    """What a member owes to the location goes to the covariates that the location rests on."""
    if not isinstance(member, Series):
        return []
    table = _scaled(member.regression.importance)
    if table is not None and member.hinted:
        table = table[:-1] + (0 if location is None else location * table[-1])
    if member.of_residuals and location is not None:
        return [location] if table is None else [location / 2, table / 2]
    return [] if table is None else [table]


def _scaled(table: Array | None) -> Floats | None:
    return None if table is None else table / (np.abs(table.sum(axis=1)).sum() or 1)
