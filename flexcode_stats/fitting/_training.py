"""From rows to a model. The formula and the scikit-learn estimator both come this way."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from flexcode_stats.common._errors import FlexCodeError, quietly
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Indices
from flexcode_stats.common._work import Work, working
from flexcode_stats.ensemble._plan import Plan
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.fitting._options import Options
from flexcode_stats.fitting._plans import plan_for
from flexcode_stats.formula._learn import LEAST_ROWS
from flexcode_stats.kernel_density._weights import baseline_plan
from flexcode_stats.response._base import LeftSide, Response


@dataclass(frozen=True, eq=False)
class TrainingRows:
    """The rows as they were given, and as they are fitted: with the copies of each row as one."""

    given: Rows
    distinct: Rows
    copy_of: Indices  # for each given row, its place among the distinct ones

    @classmethod
    def of(cls, given: Rows, copy_of: Indices) -> TrainingRows:
        if not LEAST_ROWS <= copy_of.max() + 1 < len(given):
            return cls(given, given, np.arange(len(given)))
        return cls(given, given.merged(copy_of), copy_of)

    @property
    def held(self) -> Indices:
        """The given rows that have a held-out prediction."""
        return np.flatnonzero(self.distinct.splits.fold[self.copy_of] >= 0)

    def fit(self, response: Response, plan: Plan) -> Stack:
        return self._for_given_rows(response.fit(self.distinct, plan))

    def null(self, response: Response, plan: Plan, model: Stack) -> Stack | PendingNull:
        """The same plan without covariates, which is the `model` itself if that uses none."""
        if not (self.given.x.width and model.uses_covariates):
            return model
        # The progress bar will have closed by then.
        distinct = replace(self.distinct, work=Work(self.distinct.work.n_jobs))
        given = distinct if self.distinct is self.given else self.given
        return PendingNull(replace(self, given=given, distinct=distinct), response, plan)

    def fit_null(self, response: Response, plan: Plan) -> Stack:
        with quietly():  # whatever is amiss with the responses was said when they were first fitted
            return self._for_given_rows(response.fit(self.distinct.without_covariates(), plan))

    def _for_given_rows(self, model: Stack) -> Stack:
        return model if self.distinct is self.given else replace(model, leave_out_map=self.copy_of)


@dataclass(frozen=True, eq=False)
class PendingNull:
    """A fit without covariates, which is made when it is first needed. Predictions never do."""

    table: TrainingRows
    response: Response
    plan: Plan

    @cached_property
    def fitted(self) -> Stack:
        with working(1):
            return self.table.fit_null(self.response, self.plan)


def plan_of(function: str, options: Options) -> Plan:
    """`function` is "flexcode" or a baseline's name."""
    return plan_for(options.choices) if function == "flexcode" else baseline_plan(function)


def check_baseline(function: str, left: LeftSide) -> None:
    if function != "flexcode" and left.size:
        raise left.size.refusal(f"is for flexcode(), and not for {function}()")
    if function != "flexcode" and (left.censoring or left.category or len(left.names) > 1):
        takes = "no censored response" if left.censoring else "one numeric response"
        raise FlexCodeError(
            f"{function}() takes {takes}. For others, use flexcode() with regression='kernel'."
        )
