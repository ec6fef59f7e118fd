"""The rows that an effect is averaged over, and those from which it is learnt."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._random import stream, subsample
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._strata import By, Subgroups


@dataclass(frozen=True, eq=False)
class Target:
    rows: Observed  # each is predicted by a fit that left out some training row
    groups: Subgroups  # of those rows
    sources: list[Indices]  # for each group, the training rows that speak for it

    @classmethod
    def own(
        cls, fit: Fit, training: Observed, name: str, fixed: Mapping[str, object], by: By
    ) -> Target:
        """The training rows themselves, with some covariates `fixed`, for the effect of `name`."""
        rows, groups = training, fit.subgroups(training.frame, by, training.weights)
        if fixed:
            x = fit.design.with_values(rows.frame, rows.x, fixed)
            rows = replace(rows, frame=rows.frame.assign(**fixed), x=x)
        if {name, *fixed}.isdisjoint(groups.labels):
            return cls(rows, groups, groups.rows)
        return cls(rows, groups, _sources(groups, training, {name, *fixed}))

    @classmethod
    def other(
        cls,
        fit: Fit,
        training: Observed,
        frame: pd.DataFrame,
        weights: Floats,
        setting: Mapping[str, object],
        by: By,
    ) -> Target:
        """A sample of other rows, with some covariates set. Each is a draw of its own."""
        assert training.leave_out is not None
        groups = fit.subgroups(frame, by, weights)
        kept = [subsample(group, budget.MEDIUM, 0, "population") for group in groups.rows]
        starts, positions = np.cumsum([0, *map(len, kept)]), np.concatenate(kept)
        frame = frame.iloc[positions].assign(**setting)
        rows = Observed(
            frame=frame,
            x=fit.covariates(frame)[1],
            z=np.zeros(len(frame)),
            weights=weights[positions],
            clusters=training.clusters.max() + 1 + np.arange(len(frame)),
            positions=positions,
            # The errors are those of the held-out fits, so those predict these rows too.
            leave_out=stream(0, "population").choice(training.leave_out, len(frame)),
        )
        groups = groups._replace(rows=list(map(np.arange, starts[:-1], starts[1:])))
        return cls(rows, groups, _sources(groups, training, set(setting)))


def _sources(groups: Subgroups, training: Observed, changed: set[str]) -> list[Indices]:
    """Each group's own training rows, by the columns that those have and that are not being set."""
    known = [name for name in groups.labels if name in training.frame and name not in changed]
    return groups._replace(labels=groups.labels[known]).among(training.frame)
