"""The rows that an effect is averaged over."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._random import stream, subsample
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._strata import rows_by_stratum


@dataclass(frozen=True, eq=False)
class Population:
    rows: Observed  # each is predicted by a fit that left out some training row
    groups: dict[object, Indices]  # under None, if there is only one
    is_held_out: bool  # whether they are the regression's own rows
    has_indicators: bool  # whether the regression is to know the groups

    @classmethod
    def of(
        cls, fit: Fit, held: Observed, x: str, fixed: Mapping[str, object], by: str | None
    ) -> Population:
        """The held-out rows themselves, with some covariates fixed."""
        groups = _groups(held, by)
        if fixed:
            covariates = fit.design.with_values(held.frame, held.x, fixed)
            held = replace(held, frame=held.frame.assign(**fixed), x=covariates)
        return cls(held, groups, is_held_out=True, has_indicators=by not in (None, x, *fixed))

    @classmethod
    def among(cls, rows: Observed, held: Observed, by: str | None) -> Population:
        """Other rows. The errors are those of the held-out fits, so those predict these too."""
        assert held.leave_out is not None
        groups = _groups(rows, by)
        kept = [subsample(own, budget.MEDIUM, 0, "population") for own in groups.values()]
        starts = np.cumsum([0, *map(len, kept)])
        rows = rows.take(np.concatenate(kept))
        rows = replace(rows, leave_out=stream(0, "population").choice(held.leave_out, len(rows)))
        groups = dict(zip(groups, map(np.arange, starts[:-1], starts[1:]), strict=True))
        return cls(rows, groups, is_held_out=False, has_indicators=False)

    def indicators(self, count: int) -> Floats:
        """Of the groups, for so many rows."""
        found = np.zeros((count, len(self.groups) * self.has_indicators))
        for column, rows in zip(found.T, self.groups.values(), strict=False):
            column[rows] = 1
        return found

    def codes(self, held: Observed) -> tuple[Indices, Indices]:
        """The independent draw that each of the regression's rows is in, and each of these."""
        own = np.unique(held.groups, return_inverse=True)[1]
        return own, own if self.is_held_out else own.max() + 1 + np.arange(len(self.rows))


def _groups(rows: Observed, by: str | None) -> dict[object, Indices]:
    everyone: dict[object, Indices] = {None: np.arange(len(rows))}
    groups = everyone if by is None else rows_by_stratum(rows.frame, by)
    return {name: own for name, own in groups.items() if rows.weights[own].any()}
