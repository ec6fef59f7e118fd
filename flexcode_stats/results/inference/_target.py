"""The rows that an effect is averaged over, and those from which it is learnt."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._random import subsample, uniform_by_position
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._outside import report
from flexcode_stats.fitting._scoring import named_column, subgroups_in
from flexcode_stats.fitting._strata import By, Subgroups


@dataclass(frozen=True, eq=False)
class Target:
    # Each is predicted by a held-out fit: its own if it was held out, and else another row's.
    rows: Observed
    groups: Subgroups  # of those rows
    sources: list[Indices]  # for each group, the training rows that speak for it

    @classmethod
    def own(
        cls, fit: Fit, training: Observed, name: str, fixed: Mapping[str, object], by: By
    ) -> Target:
        """The training rows themselves, with some covariates `fixed`, for the effect of `name`."""
        rows, groups = training, subgroups_in(fit, training.frame, by, training.weights)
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
        """A sample of other rows, with some covariates set."""
        groups = subgroups_in(fit, frame, by, weights)
        kept = [subsample(group, budget.MEDIUM, 0, "population") for group in groups.rows]
        starts, positions = np.cumsum([0, *map(len, kept)]), np.concatenate(kept)
        frame = frame.iloc[positions].assign(**setting)
        rows = other_rows(fit, frame, weights[positions], positions)
        report(fit.extent.findings(frame, rows.x))
        groups = groups._replace(rows=list(map(np.arange, starts[:-1], starts[1:])))
        return cls.of(rows, groups, training, set(setting))

    @classmethod
    def of(cls, rows: Observed, groups: Subgroups, training: Observed, changed: set[str]) -> Target:
        """Of rows in which some columns have been changed."""
        return cls(rows, groups, _sources(groups, training, changed))


def other_rows(fit: Fit, frame: pd.DataFrame, weights: Floats, positions: Indices) -> Observed:
    """Complete rows that were not fitted. Each is a draw, unless they have the fit's `groups`."""
    groups, clusters = named_column(fit, frame, "groups"), np.arange(len(frame))
    if groups is not None:
        clusters = pd.factorize(groups, use_na_sentinel=False)[0]
    return Observed(
        frame=frame,
        x=fit.encoded_rows(frame)[0],
        z=np.zeros(len(frame)),
        weights=weights,
        clusters=fit.seen.clusters.max() + 1 + clusters,
        positions=positions,
        leave_out=_held_out_fits(fit, positions),
    )


def with_held_out_fits(fit: Fit, rows: Observed) -> Observed:
    """Fitted rows. One that was never held out is predicted as any other row is."""
    assert rows.leave_out is not None
    is_held = np.isin(rows.leave_out, fit.training.held)
    leave_out = np.where(is_held, rows.leave_out, _held_out_fits(fit, rows.positions))
    return replace(rows, leave_out=leave_out)


def _held_out_fits(fit: Fit, positions: Indices) -> Indices:
    """The errors are those of the held-out fits, so each row is predicted by one of those."""
    held = fit.training.held
    return held[(uniform_by_position(positions, "held out") * len(held)).astype(int)]


def _sources(groups: Subgroups, training: Observed, changed: set[str]) -> list[Indices]:
    """Each group's own training rows, by the columns that those have and that are not being set."""
    known = [name for name in groups.labels if name in training.frame and name not in changed]
    return groups._replace(labels=groups.labels[known]).among(training.frame)
