"""The rows that an effect is averaged over."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._random import stream, subsample
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._strata import By, Subgroups
from flexcode_stats.results.inference._covariate import Covariate


@dataclass(frozen=True, eq=False)
class Population:
    rows: Observed  # each is predicted by a fit that left out some training row
    groups: Subgroups
    is_the_regressions: bool  # whether they are its own rows
    # The regression's rows in each group, and their number in all, if it is to know the groups.
    known: tuple[list[Indices], int] = ([], 0)

    @classmethod
    def of(cls, covariate: Covariate, fixed: Mapping[str, object], by: By) -> Population:
        """The regression's rows themselves, with some covariates fixed."""
        rows, groups = (
            covariate.rows,
            Subgroups.of(covariate.rows.frame, by, covariate.rows.weights),
        )
        if fixed:
            x = covariate.fit.design.with_values(rows.frame, rows.x, fixed)
            rows = replace(rows, frame=rows.frame.assign(**fixed), x=x)
        return cls(rows, groups, True, _known(covariate, groups, fixed))

    @classmethod
    def among(
        cls, rows: Observed, covariate: Covariate, fixed: Mapping[str, object], by: By
    ) -> Population:
        """Other rows. The errors are those of the held-out fits, so those predict these too."""
        assert covariate.rows.leave_out is not None
        groups = Subgroups.of(rows.frame, by, rows.weights)
        kept = [subsample(group, budget.MEDIUM, 0, "population") for group in groups.rows]
        starts, rows = np.cumsum([0, *map(len, kept)]), rows.take(np.concatenate(kept))
        leave_out = stream(0, "population").choice(covariate.rows.leave_out, len(rows))
        groups = groups._replace(rows=list(map(np.arange, starts[:-1], starts[1:])))
        return cls(
            replace(rows, leave_out=leave_out), groups, False, _known(covariate, groups, fixed)
        )

    def indicators(self, of_the_regression: bool = False) -> Floats:
        """Of the groups, if the regression is to know them."""
        groups, count = self.known if of_the_regression else (self.groups.rows, len(self.rows))
        matrix = np.zeros((count, len(self.known[0])))
        for column, rows in zip(matrix.T, groups, strict=False):
            column[rows] = 1
        return matrix

    def codes(self, regressed: Rows) -> Indices:
        """The independent draw that each of these rows is in, numbered as the regression's are."""
        codes = np.unique(regressed.clusters, return_inverse=True)[1]
        return codes if self.is_the_regressions else codes.max() + 1 + np.arange(len(self.rows))


def _known(
    covariate: Covariate, groups: Subgroups, fixed: Mapping[str, object]
) -> tuple[list[Indices], int]:
    """Groups by a column that is being set, or that the training rows lack, cannot be known."""
    are_free = len(groups.labels.columns) and {covariate.name, *fixed}.isdisjoint(groups.labels)
    rows = groups.among(covariate.rows.frame) if are_free else None
    return rows or [], len(covariate.rows)
