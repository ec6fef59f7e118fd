"""compare() and combine(): several fits of one response."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._errors import FlexCodeError, listing_keywords, warn
from flexcode_stats.common._work import working
from flexcode_stats.ensemble._plan import stacked
from flexcode_stats.ensemble._space import Continuum
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._steps import place_in_intervals, smooth
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._outside import report, warning_once
from flexcode_stats.fitting._records import Call
from flexcode_stats.fitting._scoring import rows_to_score, scored_rows
from flexcode_stats.formula._table import TableLike, as_frame
from flexcode_stats.results import _diagnostics
from flexcode_stats.results._classical import ClassicalFit, is_classical
from flexcode_stats.results._results import FlexCodeResults
from flexcode_stats.results._shared_rows import (
    counted_alike,
    holding_out_alike,
    scored_alike,
    shared_row_options,
    usable_by_all,
)
from flexcode_stats.series._choices import Choices
from flexcode_stats.series._ties import untied

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from flexcode_stats.plotting._canvas import AxesOption


Fits = Mapping[str, FlexCodeResults] | Sequence[FlexCodeResults]


class Comparison(pd.DataFrame):
    """The table that `compare` returns: a DataFrame whose `plot` overlays the fits."""

    _metadata = ["_fits", "_scored_on"]  # noqa: RUF012 - pandas' name for a subclass's attributes

    def plot(self, newdata: TableLike | None = None, ax: AxesOption = None) -> Figure:
        """Overlay the fits' densities for rows of `newdata`, or else their coverage and loss."""
        from flexcode_stats.results.figures._plots import plot_comparison

        with warning_once():
            if newdata is not None:
                for fit in self._fits.values():
                    report(fit.extent.findings(fit.frame_of(newdata, "newdata")))
            return plot_comparison(self, self._fits, self._scored_on, newdata, ax)


def _named(fits: Fits, takes_classical: bool = False) -> dict[str, Fit]:
    listed = isinstance(fits, list | tuple)
    named: Any = {f"fit {k + 1}": fit for k, fit in enumerate(fits)} if listed else fits
    each = list(named.values()) if isinstance(named, Mapping) else []
    ours = [fit._fit for fit in each if isinstance(fit, FlexCodeResults)]
    if not ours or len(ours) + takes_classical * sum(map(is_classical, each)) < len(each):
        also = (
            " Beside one of those, results of statsmodels will do too." if takes_classical else ""
        )
        raise FlexCodeError(f'Give a list of fits, or a dict such as {{"rf": a, "sam": b}}.{also}')
    if len({fit.response.measure for fit in ours}) > 1:
        raise FlexCodeError(
            "The fits must have one response, written alike, with the same levels, period, "
            "point masses and censoring, or "
            "their losses are on different scales. "
            'For a logarithm, use transform="log" and not log(z) ~ x.'
        )
    return {
        name: ClassicalFit.of(fit, ours[0]) if is_classical(fit) else fit._fit
        for name, fit in named.items()
    }


@listing_keywords
def compare(fits: Mapping[str, Any] | Sequence[Any], data: TableLike | None = None) -> Comparison:
    """Score several fits on the same rows, best first.

    Parameters
    ----------
    fits : dict or list
        Fits or baselines of one response. A dict names them. With `data`, some may be results of
        statsmodels' OLS or GLM, each of which is scored as the law that it implies for a new row.
    data : table, optional
        Rows to score. By default the training rows, each held out.

    Returns
    -------
    DataFrame
        A row for each fit: the scores of `FlexCodeResults.score`; ``cde_diff`` and ``log_diff``,
        how far each loss is above the best, with paired standard errors; and ``coverage_90``. Its
        ``plot()`` overlays the fits.

    Examples
    --------
    >>> from flexcode_stats import datasets, flexcode
    >>> fit = flexcode("eruptions ~ waiting", datasets.load_faithful(), regression="knn")
    >>> compare({"none": fit.update(". ~ 1"), "knn": fit}).index.tolist()
    ['knn', 'none']
    """
    named = _named(fits, takes_classical=True)
    inner = list(named.values())
    classical = {name: fit for name, fit in named.items() if isinstance(fit, ClassicalFit)}
    if data is None and classical:
        raise FlexCodeError(
            "A statsmodels result has no held-out rows, and those that it was fitted on would "
            "flatter it. Pass rows that no fit has seen as data=."
        )
    if data is None:
        inner = scored_alike(inner, "Pass data= to compare them on fresh ones.")
    else:
        data = usable_by_all(inner, as_frame(data))
    with warning_once():
        scored = [scored_rows(fit, data) for fit in inner]
    each, main_loss = [own for own, _ in scored], inner[0].response.scoring.main_loss
    for name, (own, scores) in zip(named, scored, strict=True):
        if name in classical and not classical[name].has_a_likelihood:
            warn(
                f"{name} gives no probability to the response's point masses, so only its CRPS and "
                "coverage compare. For every loss, refit the others with atoms=None."
            )
            scores |= dict.fromkeys(("cde_loss", "log_loss"), np.full(len(own), np.nan))
            main_loss = "crps"
    if all(fit.timeline for fit in inner):  # whose stretches of time may end a little apart
        each = [replace(own, clusters=each[0].clusters) for own in each]
    rows = counted_alike(each)
    if data is not None:
        first = next(k for k, name in enumerate(named) if name not in classical)
        each[first].warn_if_among(
            inner[first].seen, "the scores favour whichever fit overfits most"
        )
    with np.errstate(invalid="ignore"):  # an infinite loss has no standard error
        table = pd.DataFrame(
            [
                _diagnostics.full_score(
                    fit, replace(own, weights=rows.weights, clusters=rows.clusters), found
                )
                for fit, (own, found) in zip(inner, scored, strict=True)
            ],
            list(named),
        )
        for loss, prefix in (("cde_loss", "cde"), ("log_loss", "log")):
            best = scored[int(table[loss].fillna(np.inf).argmin())][1][loss]
            gaps = [scores[loss] - best for _, scores in scored]
            table[f"{prefix}_diff"] = [float(rows.mean(gap)) for gap in gaps]
            table[f"{prefix}_diff_se"] = [rows.error(gap) for gap in gaps]
    table["coverage_90"] = [
        rows.mean(1.0 * _diagnostics.covered(fit, own, scores["hpd_value"], [0.9])[:, 0])
        for fit, (own, scores) in zip(inner, scored, strict=True)
    ]
    comparison = Comparison(table.astype({"n": int}).sort_values(main_loss, kind="stable"))
    comparison._fits, comparison._scored_on = named, data
    return comparison


@listing_keywords
def combine(fits: Fits, data: TableLike | None = None) -> FlexCodeResults:
    """Stack several fits: their mixture, with the weights that minimise held-out log loss.

    Parameters
    ----------
    fits : list or dict of FlexCodeResults
        Fits or baselines of the same responses and rows. Their covariates may differ.
    data : table, optional
        Fresh rows on which to weigh them. By default the training rows, each held out.

    Returns
    -------
    FlexCodeResults

    Examples
    --------
    >>> from flexcode_stats import datasets, flexcode
    >>> fit = flexcode("eruptions ~ waiting", datasets.load_faithful(), regression="knn")
    >>> combine([fit, fit.update(regression="sam")]).nobs
    272
    """
    inner = list(_named(fits).values())
    if any(fit.timeline and fit.timeline.looks_back for fit in inner):
        raise FlexCodeError(
            "Fits with lags cannot be combined, since each draws its own paths. List the "
            "regressions in regression= instead."
        )
    inner = holding_out_alike(inner, "Refit them on one table, with no rows dropped by only some.")
    if len({(type(fit.response), fit.response.axes) for fit in inner}) > 1:
        raise FlexCodeError("The fits have different bounds or support. Refit them with the same.")
    fit = _side_by_side(inner)
    observed = rows_to_score(fit, data).at_most(budget.LARGE)
    if data is not None:
        observed.warn_if_among(fit.seen, "the weights will favour whichever fit overfits most")
    with working(fit.call.n_jobs) as work:
        rows = fit.response.as_modelled(replace(observed.bare(), work=work))
        if fit.response.is_continuous:
            rows = untied(rows, fit.response.axes)
        candidates = [Candidate.of(member, rows) for member in fit.model.members]
        # Each fit is post-processed already, but their mixture is wider than any of them.
        narrowing = (place_in_intervals, partial(smooth, blurs=(0.0,)))
        steps = narrowing if fit.response.scoring.is_exact else ()
        return FlexCodeResults(
            replace(fit, model=stacked(candidates, rows, Continuum(fit.response.axes), steps))
        )


def _recipe(call: Call) -> Call:
    """The call with only the options that say what is fitted, and none that holds data."""
    kept = {"random_state", *(choice.name for choice in fields(Choices))}
    return replace(call, options={name: v for name, v in call.options.items() if name in kept})


def _side_by_side(fits: Sequence[Fit]) -> Fit:
    """One fit with the terms of all, in which each model reads only its own."""
    first = fits[0]
    ends = np.cumsum([0, *(len(fit.design.terms) for fit in fits)]).tolist()
    members = tuple(replace(fit.model, blocks=(ends[k], ends[k + 1])) for k, fit in enumerate(fits))
    terms = tuple(term for fit in fits for term in fit.design.terms)
    design = replace(first.design, terms=terms)
    if len({fit.design.keeps_missing for fit in fits}) > 1:
        raise FlexCodeError('Some fits have missing="keep" and some do not. Refit them alike.')
    data = first.training.data
    for fit in fits[1:]:
        extra = fit.training.data.columns.difference(data.columns).intersection(fit.design.columns)
        if len(extra):
            if len(data) != len(fit.training.data):
                raise FlexCodeError(
                    "The fits were made on tables of different lengths. Refit them on one."
                )
            data = data.assign(**{name: fit.training.data[name].array for name in extra})
    right = dict.fromkeys(fit.call.formula.partition("~")[2].strip() for fit in fits)
    formula = f"{first.call.formula.partition('~')[0].strip()} ~ {' + '.join(right)}"
    rows, options = counted_alike([fit.seen for fit in fits]), shared_row_options(fits)
    if all(fit.call.plan.choices.keeps_outliers for fit in fits):
        options["outliers"] = "keep"
    parts = {start: _recipe(fit.call) for start, fit in zip(ends, fits, strict=False)}
    call = Call("combine", formula, options, first.call.n_jobs, parts)
    training = replace(first.training, data=data, weights=rows.weights, groups=rows.clusters)
    return Fit(
        call,
        design,
        training,
        first.response,
        Stack(members, (1 / len(fits),) * len(fits)),
        first.null,
        timeline=first.timeline,
    )
