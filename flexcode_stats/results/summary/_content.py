"""What summary() says."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._typing import Floats
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._frequencies import cases
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._scoring import scored_rows
from flexcode_stats.formula._reading import DURATION, TIME
from flexcode_stats.results import _diagnostics
from flexcode_stats.results._calibration import calibrated_on
from flexcode_stats.results.inference._serial import dependent_order
from flexcode_stats.results.summary._coverage import (
    LEVELS,
    coverage_notes,
    poor_levels,
    uneven_coverage,
)
from flexcode_stats.results.summary._layout import Summary, Table
from flexcode_stats.results.summary._model import model_rows, time_rows
from flexcode_stats.results.summary._restrictions import restriction_notes
from flexcode_stats.results.summary._slopes import top_slopes
from flexcode_stats.results.summary._top_covariates import top_covariates

_TITLE = "Conditional density estimate"
_STRONG_EVIDENCE = 5.0  # in log likelihood, which Kass and Raftery (1995) call very strong


def summary(fit: Fit) -> Summary:
    if not fit.model.can_be_checked:
        return Summary(_TITLE, (Table((), _description(fit)),), tuple(fit.model.remarks))
    observed, scores = scored_rows(fit, None)
    null = scores if fit.model is fit.null else fit.scores(observed, fit.without_covariates)
    coverage = _diagnostics.held_out_coverage(fit)
    coverage = coverage[coverage["level"].isin(LEVELS)]
    losses = {"This fit": _diagnostics.score(observed, scores)}
    if fit.design.terms:
        alone = fit.response.prose.null_terms
        losses[f"{' + '.join(fit.design.names)} ~ {alone}"] = _diagnostics.score(observed, null)
    gains = {loss: null[loss] - scores[loss] for loss in ("cde_loss", "log_loss")}
    gain = float(observed.mean(gains["log_loss"]))
    helped = _is_clear(observed, gains)
    uneven = uneven_coverage(fit)
    top, stands_out = top_covariates(fit)
    overview = _overview(fit, gain, helped, uneven is None, coverage)
    tables = [
        Table((), (*overview.rows, *top_slopes(fit, [row[0] for row in top.rows]))),
        top,
        _losses(fit, losses),
        _coverage(coverage),
    ]
    notes = (
        *fit.response.prose.notes(fit.seen.z, fit.rows_for(observed.at_most(budget.FEW))),
        *([_no_gain(stands_out)] if fit.design.variables and not helped else []),
        *_notes(fit, coverage),
        *([uneven] if uneven else []),
        *restriction_notes(fit),
        *_data_notes(fit),
    )
    return Summary(_TITLE, tuple(t for t in tables if t.rows), notes)


def _is_clear(observed: Observed, gains: Mapping[str, Floats]) -> bool:
    """Whether either loss falls by two standard errors, and the likelihood rises enough in all.

    Two fits that hardly use the covariates still differ in shape, and by so steady an amount that
    one table of pure noise in five would pass the first bar alone.
    """
    in_all = observed.mean(gains["log_loss"]) * observed.evidence(gains["log_loss"])
    is_steady = any(observed.mean(gain) > 2 * observed.error(gain) for gain in gains.values())
    return is_steady and bool(in_all > _STRONG_EVIDENCE)


def _brief(value: object) -> str:
    if isinstance(value, pd.DataFrame | pd.Series | np.ndarray) or (
        isinstance(value, list) and len(value) > 8
    ):
        return f"<{len(value):,} rows>"
    return " ".join(repr(value).split())


def _description(fit: Fit) -> tuple[tuple[str, str], ...]:
    call = fit.call
    formula = call.formula if len(call.formula) < 130 else f"{call.formula[:120]} ..."
    options = "".join(f", {name}={_brief(value)}" for name, value in call.options.items())
    return (
        ("Call", f'{call.function}("{formula}"{options})'),
        ("Response", fit.response.prose.description),
        ("Rows", _row_counts(fit)),
        *time_rows(fit),
        *model_rows(fit),
    )


def _overview(fit: Fit, gain: float, helped: bool, is_even: bool, coverage: pd.DataFrame) -> Table:
    rows = list(_description(fit))
    if fit.design.terms:
        rows.append(("Gain", _gain_in_words(gain, helped, len(fit.response.names))))
    if len(coverage):
        rows.append(("Calibration", _calibration_in_words(fit, coverage, is_even)))
    if fit.calibration is not None:
        also = ", and so are the quantiles" if fit.calibration_pits is not None else ""
        rows.append(("Regions", f"split-conformal, calibrated on {calibrated_on(fit)}{also}"))
    if fit.replicates:
        rows.append(("Intervals", f"from {len(fit.replicates):,} refits on halves of the rows"))
    return Table((), tuple(rows))


def _row_counts(fit: Fit) -> str:
    own = fit.training
    dropped = max(len(own.data) - own.nobs - own.weightless - own.sizeless - own.beginning, 0)
    count = f"{own.nobs:,} used" + (f", {own.beginning:,} only as history" if own.beginning else "")
    given = fit.call.options.get("freq_weights")
    if given is not None:
        count += f", for {cases(given, own.data)[own.rows[own.first_copies]].sum():,.0f} cases"
    count += f", {dropped:,} dropped" + (" for missing values" if dropped else "")
    count += f", {own.weightless:,} for zero weight" if own.weightless else ""
    if own.sizeless:
        count += f", {own.sizeless:,} left out for {fit.response.prose.empty_rows}"
    if own.validation is not None:
        count += f"; {np.sum(own.rows >= len(own.data)):,} to validate"
    return count


def _gain_in_words(gain: float, helped: bool, responses: int) -> str:
    """`gain` is in log loss. The pseudo R-squared is a linear model's own, if that is right."""
    if not helped:
        return "none that is clear, over a fit without covariates"
    times = f"{np.exp(gain):,.0f}" if gain > np.log(100) else f"{np.exp(gain):#.3g}"
    return (
        f"held-out responses are {times} times as likely as without covariates "
        f"(pseudo R-squared {-np.expm1(-2 * gain / responses):.3f})"
    )


def _calibration_in_words(fit: Fit, coverage: pd.DataFrame, is_even: bool) -> str:
    poor = poor_levels(fit, coverage)
    level, share = (poor if len(poor) else coverage)[["level", "coverage"]].iloc[-1]
    verdict = "poor" if len(poor) else "good" if is_even else "good on average"
    return f"{verdict}: the {level:.0%} regions hold {share:.0%} of held-out responses"


def _losses(fit: Fit, losses: dict[str, pd.Series]) -> Table:
    """The CDE loss is in one over the response's units, so it may need a unit of its own."""
    power = _power_of_ten(losses["This fit"]["cde_loss"])
    distance_power = _power_of_ten(losses["This fit"]["crps"])
    rows = tuple(
        (
            name,
            _in_units(s.cde_loss, power, 4),
            _in_units(s.cde_loss_se, power, 2),
            f"{s.log_loss:.3f}",
            _in_units(s.crps, distance_power, 4),
        )
        for name, s in losses.items()
    )
    title = f"Held-out loss, {losses['This fit']['n']:,.0f} rows"
    if np.isnan(losses["This fit"]["cde_loss"]):
        return Table((title, "log loss"), tuple((row[0], row[3]) for row in rows))
    distance = _with_unit(fit.response.scoring.distance_name, distance_power)
    return Table((title, _with_unit("CDE loss", power), "std err", "log loss", distance), rows)


def _power_of_ten(value: float) -> int:
    """A multiple of 3, which is 0 for a number that is easily read as it is."""
    if not np.isfinite(value) or not value or 1e-2 <= abs(value) < 1e7:
        return 0
    return 3 * int(np.floor(np.log10(abs(value)) / 3))


def _in_units(value: float, power: int, digits: int) -> str:
    value = value / 10.0**power
    if not np.isfinite(value) or not value:
        return f"{value:g}"
    return f"{value:,.{int(np.clip(digits - 1 - np.floor(np.log10(abs(value))), 0, 8))}f}"


def _with_unit(name: str, power: int) -> str:
    return f"{name} (1e{power})" if power else name


def _coverage(coverage: pd.DataFrame) -> Table:
    rows = tuple(
        (f"{r.level:.0%}", f"{r.coverage:.1%}", f"{r.lower:.1%} to {r.upper:.1%}")
        for r in coverage.itertuples()
    )
    return Table(("Region (HPD)", "held-out coverage", "95% interval"), rows)


def _data_notes(fit: Fit) -> Iterator[str]:
    repeats = fit.training.repeats
    if repeats:
        yield (
            f"{repeats:,} rows are copies of other rows, more than chance explains, so each was "
            "held out together with its copies. If the repeats are a mistake, drop_duplicates() "
            "removes them."
        )
    unforeseen = fit.training.unforeseen
    if unforeseen:
        instead = (
            "the others"
            if unforeseen <= len(fit.training.held) < fit.training.nobs
            else "random folds"
        )
        yield (
            f"validation= holds out rows with a level that their split never fitted. They cannot "
            f"judge a fit that knows that level, so {unforeseen:,} held-out rows were set aside, "
            f"and the figures here come from {instead}."
        )
    order = dependent_order(fit)
    if order and not order.is_forecast_in(fit):
        yield order.sentences("the held-out figures will not hold for the future")


def _no_gain(stands_out: bool) -> str:
    if stands_out:
        return (
            "Some covariates stand out, but the held-out loss is not clearly lower with them. That "
            "is usual for weak effects in a small table, and anova() tests each one."
        )
    return "The covariates add nothing clear: the held-out loss is about as low without them."


def _notes(fit: Fit, coverage: pd.DataFrame) -> Iterator[str]:
    yield from coverage_notes(fit, coverage)
    yield from dict.fromkeys(fit.model.remarks)
    member = next(iter(fit.model.series()), None)
    if (
        member is not None
        and member.capped
        and (len(fit.model.members) == 1 or "max_terms" in fit.call.options)
    ):
        is_untried = member.expansion.dimensions == 1 and not (
            member.of_residuals or member.was_chosen
        )
        other = ', or try transform="location-scale"' if is_untried else ""
        yield (
            f"The series hit its cap of {len(member.curve):,} terms with the loss still falling. "
            f"Raise max_terms{other}."
        )
    expressions = (response.expression for response in fit.design.responses)
    if any(e.is_column and e.readings[0].startswith((TIME, DURATION)) for e in expressions):
        yield "Times are in days since 1970-01-01, and durations in days."
