"""What an option that narrows the models has cost, by a fit without it on some of the rows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._errors import quietly
from flexcode_stats.common._random import subsample
from flexcode_stats.common._splits import LEAST_GROUPS, Splits
from flexcode_stats.common._work import working
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._options import Options
from flexcode_stats.fitting._panels import held_out_singly
from flexcode_stats.fitting._plans import plan_for
from flexcode_stats.series._choices import Choices, is_auto

_NOTICEABLE = 0.03  # in log loss
_LARGEST_GAIN = 10.0  # in one row's, so that no single row decides


def restriction_notes(fit: Fit) -> Iterator[str]:
    if fit.call.function != "flexcode" or not fit.design.terms:
        return
    choices = Options(**fit.call.options).choices
    if choices.on_logs and (locator := fit.model.locator) and not locator.standardiser.log:
        yield (
            "The covariates' effects add up far better on the response's own scale than on logs, "
            "so the centre is modelled there."
        )
    if (names := _restricting(choices)) and (gain := _gain_without(fit, choices)):
        given = " and ".join(f"{name}={fit.call.options[name]!r}" for name in names)
        other = "the default" if is_auto(choices.regression) else 'regression="rf"'
        yield (
            f"With {given}, fewer models are tried. Without that, {other} makes held-out "
            f"responses {np.exp(gain):#.3g} times as likely."
        )


def _restricting(choices: Choices) -> list[str]:
    restricts = {
        "transform": choices.transform and not choices.on_logs,
        "n_terms": choices.n_terms,
        "max_terms": choices.max_terms,
        "postprocess": choices.paper,
        "basis": is_auto(choices.regression) and not is_auto(choices.basis),
    }
    return [name for name in restricts if restricts[name]]


def _gain_without(fit: Fit, choices: Choices) -> float:
    """In log loss, or 0 unless it is clear. A regression of the user's own may be too slow."""
    held, scores = fit.scored(None)
    few = subsample(np.arange(len(held)), budget.SMALL, 0, "restrictions")
    rows = fit.as_fitted(held.take(few)).renumbered()
    groups = held_out_singly(rows)
    if len(fit.response.names) > 1 or groups.max() < LEAST_GROUPS**2:
        return 0.0
    plan = plan_for(Choices(regression="auto" if is_auto(choices.regression) else "rf"))
    with quietly(), working(fit.call.n_jobs) as work:
        rows = replace(rows, groups=groups, splits=Splits.usual(groups, 0), work=work)
        free = fit.response.fit(rows, plan)
    theirs = fit.scores(replace(held.take(few), leave_out=rows.leave_out), free)
    gains = np.clip(scores["log_loss"][few] - theirs["log_loss"], -_LARGEST_GAIN, _LARGEST_GAIN)
    gain = float(rows.mean(gains))
    return gain * (gain > max(_NOTICEABLE, 2 * rows.error(gains)))
