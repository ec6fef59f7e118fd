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
    tables = _shares(model, x)
    methods = [part.method for part, _ in model.components()]
    if not tables and not model.uses_covariates:
        return np.zeros((x.width, 1)), False
    if not tables:
        raise FlexCodeError(
            f"The regression {methods[0]} has no importance measure of its own. "
            'Use method="permutation".'
        )
    terms = max(table.shape[1] for table in tables)
    return np.sum([np.pad(t, ((0, 0), (0, terms - t.shape[1]))) for t in tables], axis=0), False


def _shares(model: DensityModel, x: Covariates, location: Array | None = None) -> list[Floats]:
    """For each part with a measure: its shares, times its weight, against all of x's features."""
    if not model.parts():
        return _simple_shares(model, location)
    first, last, effects = 0, len(x.blocks), None
    if isinstance(model, Stack):
        first, last = model.blocks or (first, last)
        location = None if model.locator is None else _scaled(model.locator.importance)
        effects = model.level_effects
    read = Covariates(x.blocks[first:last], len(x))
    seen = read if effects is None else effects(read, None)
    tables = [w * table for part, w in model.parts() for table in _shares(part, seen, location)]
    of_its_mean = _scaled(model.importance)
    if of_its_mean is not None:
        tables = [table / 2 for table in (*tables, of_its_mean)]
    tables = [table[: seen.width] for table in tables]  # a part may have more, at the end
    if effects is not None:
        tables = [effects.by_feature(table, read) for table in tables]
    before = sum(block.width for block in x.blocks[:first])
    return [np.pad(table, ((before, x.width - before - read.width), (0, 0))) for table in tables]


def _simple_shares(model: DensityModel, location: Array | None) -> list[Floats]:
    """What a series owes to the location goes to the covariates that the location rests on."""
    table = _scaled(model.importance)
    if table is not None and model.sees_location:
        table = table[:-1] + (0 if location is None else location * table[-1])
    if isinstance(model, Series) and model.of_residuals and location is not None:
        return [location] if table is None else [location / 2, table / 2]
    return [] if table is None else [table]


def _scaled(table: Array | None) -> Floats | None:
    return None if table is None else table / (np.abs(table.sum(axis=1)).sum() or 1)
