"""From rows to a model. The formula, the scikit-learn estimator and every refit come this way."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats.common._errors import quietly
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Indices
from flexcode_stats.common._work import working
from flexcode_stats.ensemble._plan import Plan
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.fitting._options import Options
from flexcode_stats.fitting._plans import plan_for
from flexcode_stats.kernel_density._weights import baseline_plan
from flexcode_stats.response._base import Response


def plan_of(function: str, options: Options) -> Plan:
    """`function` is "flexcode" or a baseline's name."""
    return plan_for(options.choices) if function == "flexcode" else baseline_plan(function)


def fit_model(rows: Rows, response: Response, plan: Plan) -> Stack:
    """The copies of a row are fitted as one, and the model can leave out any of them."""
    model = response.fit(rows.merged(), plan)
    return model if rows.copy_of is None else replace(model, leave_out_map=rows.copy_of)


def held_out_rows(rows: Rows) -> Indices:
    """Those for which `fit_model` gives a held-out prediction."""
    fold = rows.merged().splits.fold
    return np.flatnonzero((fold if rows.copy_of is None else fold[rows.copy_of]) >= 0)


def refit(rows: Rows, response: Response, plan: Plan, n_jobs: int = 1) -> Stack:
    """Another model of some training rows. If they come with no splits, they get the usual ones.

    Whatever is amiss with them was said when they were first fitted.
    """
    with quietly(), working(n_jobs) as work:
        rows = replace(rows, work=work)
        return fit_model(rows if rows.splits.train else rows.renumbered(), response, plan)


@dataclass(frozen=True, eq=False)
class PendingNull:
    """A fit without covariates, which is made when it is first needed. Predictions never do."""

    rows: Rows
    response: Response
    plan: Plan

    @cached_property
    def fitted(self) -> Stack:
        return refit(self.rows, self.response, self.plan, self.rows.work.n_jobs)
