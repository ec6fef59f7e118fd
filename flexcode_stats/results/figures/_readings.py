"""What "effects", "slopes", "explain" and "worm" show."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from flexcode_stats.common._errors import FlexCodeError, warn
from flexcode_stats.common._typing import Floats
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._scoring import scored_rows
from flexcode_stats.fitting._strata import rows_by_stratum
from flexcode_stats.formula._reading import as_numbers
from flexcode_stats.plotting._bands import CovariateAxis
from flexcode_stats.plotting._canvas import AxesOption, percent
from flexcode_stats.plotting._checks import draw_worms
from flexcode_stats.plotting._explanations import draw_strips, draw_waterfall
from flexcode_stats.plotting._labels import brief
from flexcode_stats.plotting._slopes import draw_slopes
from flexcode_stats.plotting._trends import Trend, draw_effects
from flexcode_stats.response.statistics._statistic import Statistic, StatisticName
from flexcode_stats.results.figures._bands import checked_panels
from flexcode_stats.results.figures._options import PlotOptions
from flexcode_stats.results.inference._contrast import effects
from flexcode_stats.results.inference._findings import one_level
from flexcode_stats.results.inference._slopes import chosen_covariates, slopes
from flexcode_stats.results.reading._effects import Question
from flexcode_stats.results.reading._explain import explain
from flexcode_stats.results.reading._residuals import normal_scores
from flexcode_stats.results.reading._scenarios import checked_covariate, fixed_values, matching


def plot_effects(fit: Fit, options: PlotOptions, ax: AxesOption) -> Figure:
    x = checked_covariate(fit, options.x, 'kind="effects"')
    statistic = asked_statistic(fit, options, fit.statistics.usual_kind)
    question = Question(x, statistic, options.at, options.by, options.newdata, options.level)
    table = effects(fit, question).table
    keys = list(table.columns[1 : table.columns.get_loc("estimate")])
    parts = table.groupby(keys, sort=False, dropna=False, observed=True) if keys else [((), table)]
    curves = [
        Trend.of(", ".join(f"{k} = {brief(v)}" for k, v in zip(keys, values, strict=True)), part)
        for values, part in parts
    ]
    axis = CovariateAxis(x, table.iloc[:, 0].drop_duplicates(), fit.columns.is_discrete(x))
    fixed = [f"{k} = {brief(v)}" for k, v in fixed_values(fit, options.at, x).items()]
    notes = [f"at {', '.join(fixed)}"] if fixed else []
    if len(fit.columns.readings) > 1 + len(fixed):
        notes.append("averaged over the other covariates")
    if fit.replicates:
        notes.append(f"with {percent(float(np.ravel(options.level or 0.95)[0]))} intervals")
    title = ", ".join(notes)
    label = statistic.label(fit.response.names[0])
    return draw_effects(axis, curves, label, title[:1].upper() + title[1:], ax)


def plot_slopes(fit: Fit, options: PlotOptions, ax: AxesOption) -> Figure:
    statistic, level = (
        asked_statistic(fit, options, fit.statistics.centre),
        one_level(options.level),
    )
    names = chosen_covariates(fit, options.x)
    label = f"change in the {statistic.label(fit.response.names[0])}"
    table = slopes(fit, statistic, options.by, level, names).table
    table = _in_comparable_units(fit, table) if len(names) > 1 else table
    return draw_slopes(table, label, f"With {percent(level)} intervals", ax)


def _in_comparable_units(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    """Each number's slope is over a round step near its sd, or one in square feet would vanish."""
    table = table.copy()
    for name in table["covariate"].unique():
        if fit.columns.is_discrete(name):
            continue
        values, own = fit.columns.read(fit.seen.frame, name).dropna(), table["covariate"] == name
        is_time = values.dtype.kind in "mM"
        if is_time:
            values = (values - values.min()) / pd.Timedelta(days=1)
        step = float(f"{values.std():.0e}")
        step = step if (values % 1).any() else max(step, 1.0)
        table.loc[own, ["estimate", "se", "lower", "upper"]] *= step
        table.loc[own, "contrast"] = f"per {step:,.12g}" + (" days" if is_time else "")
    return table


def plot_explanation(fit: Fit, options: PlotOptions, ax: AxesOption) -> Figure:
    if options.newdata is None or not fit.design.variables:
        raise FlexCodeError('kind="explain" needs covariates, and the rows to explain as newdata.')
    statistic, frame = asked_statistic(fit, options, "mean"), fit.frame_of(options.newdata)
    label, labels = statistic.label(fit.response.names[0]), fit.statistics.labels(statistic)
    of_two_levels = labels is not None and statistic.q is None and len(labels) == 2
    if labels is not None and len(labels) > 1 and not of_two_levels:
        raise FlexCodeError(
            'kind="explain" draws one number for each row. Pass one q=, or for ordered levels '
            "above= or below=. The table of explain() has them all."
        )
    table = explain(fit, frame, statistic, 0)
    table = table.iloc[1::2] if of_two_levels else table
    if labels is not None:
        label = f"{labels[0]:g} {label}" if len(labels) == 1 else f"{label} = {labels[1]}"
    is_known = table.notna().all(axis=1).to_numpy()
    if not is_known.any():
        raise FlexCodeError("No row has a prediction to explain. Pass rows with every covariate.")
    if not is_known.all():
        warn(f"Left out {np.sum(~is_known):,} of {len(table):,} rows, which have no prediction.")
    names = [name for name in table if name in fit.columns.plain]
    cells = {name: fit.columns.read(frame, name)[is_known] for name in names}
    if is_known.sum() == 1:
        texts = {name: brief(own.iloc[0]) for name, own in cells.items()}
        return draw_waterfall(table[is_known], texts, label, ax)

    def ranks(name: str) -> Floats:
        known = np.sort(as_numbers(fit.columns.read(fit.seen.frame, name).dropna()))
        sides = (np.searchsorted(known, as_numbers(cells[name]), s) for s in ("left", "right"))
        return np.where(cells[name].isna(), 0.5, sum(sides) / (2 * len(known)))

    numbers = {name: ranks(name) for name in names if not fit.columns.is_discrete(name)}
    return draw_strips(table[is_known], numbers, label, ax)


def asked_statistic(fit: Fit, options: PlotOptions, usual: StatisticName) -> Statistic:
    limits = (options.above, options.below, options.upto, options.cause)
    return Statistic(_statistic_name(fit, options, usual), options.q, *limits)


def _statistic_name(fit: Fit, options: PlotOptions, usual: StatisticName) -> StatisticName:
    """As given, or the one that the other options imply."""
    if options.statistic is not None:
        return options.statistic
    if options.q is not None:
        return "quantile"
    if options.upto is not None:
        return "mean"
    has_limits = options.above is not None or options.below is not None
    return "probability" if has_limits or not fit.response.axes else usual


def plot_worm(fit: Fit, options: PlotOptions, ax: AxesOption) -> Figure:
    if options.x is not None and options.by is not None:
        raise FlexCodeError('kind="worm" is split by one column. Give by= or x=, not both.')
    fixed, by = fixed_values(fit, options.at), options.by or options.x
    numbers = [name for name in fixed if not fit.columns.is_discrete(name)]
    if numbers:
        raise FlexCodeError(
            f'For kind="worm", at= picks the rows of a category. Use by={numbers[0]!r} instead.'
        )
    observed, scores = scored_rows(fit, options.newdata)
    rows = np.flatnonzero(matching(fit, observed.frame, fixed))
    if not len(rows):
        raise FlexCodeError(f"No row has the values at={options.at!r}. Check their spelling.")
    residuals, weights = normal_scores(fit, observed, scores)[rows], observed.weights[rows]
    if by is None:
        title = "Worm plot" + (", held out" if options.newdata is None else "")
        return draw_worms({title: (residuals, weights)}, ax)
    groups = checked_panels(rows_by_stratum(observed.frame.iloc[rows], by), by)
    return draw_worms({f"{by}: {k}": (residuals[r], weights[r]) for k, r in groups.items()}, ax)
