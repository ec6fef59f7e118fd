"""The object that a fit returns. It documents each job, and hands it to another module."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, NoReturn, TypeAlias, get_args, overload

import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, check_choice, listing_keywords
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Level, PlotKind, Probabilities, Progress, Seed
from flexcode_stats.distribution._public import Distribution
from flexcode_stats.fitting._bootstrap import bootstrap
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._formula import updated_fit
from flexcode_stats.fitting._options import PerRow, seed_from
from flexcode_stats.fitting._outside import report, warning_once
from flexcode_stats.fitting._scoring import scored_rows
from flexcode_stats.fitting._strata import By, columns_of
from flexcode_stats.fitting._terms import terms_of
from flexcode_stats.fitting._views import of_responses
from flexcode_stats.formula._table import TableLike, is_dask
from flexcode_stats.response.statistics._statistic import (
    PopulationStatisticName,
    Scale,
    Statistic,
    StatisticName,
)
from flexcode_stats.response.tables._grid import GridOption
from flexcode_stats.results import (
    _calibration,
    _dask,
    _diagnostics,
    _forecast,
    _prediction,
    _regions,
    _saving,
)
from flexcode_stats.results._dask import DaskFrame
from flexcode_stats.results._diagnostics import Diagnostics
from flexcode_stats.results._prediction import PredictionKind
from flexcode_stats.results.importance._table import ImportanceMethod, Ranking, Together, importance
from flexcode_stats.results.inference import _anova, _contrast, _slopes
from flexcode_stats.results.inference._findings import one_level
from flexcode_stats.results.populations import _gaps
from flexcode_stats.results.populations._population import Population
from flexcode_stats.results.reading import _effects
from flexcode_stats.results.reading._explain import explain
from flexcode_stats.results.reading._residuals import residuals
from flexcode_stats.results.reading._scenarios import At
from flexcode_stats.results.summary import _content
from flexcode_stats.results.summary._details import with_details
from flexcode_stats.results.summary._layout import Summary
from flexcode_stats.results.summary._slopes import Slopes, Titled, change_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from flexcode_stats.plotting._canvas import AxesOption


Responses: TypeAlias = str | Sequence[str] | None


class FlexCodeResults:
    """A fitted conditional density. It is made by `flexcode`, and never changes.

    Wherever a method takes ``newdata``, None means the rows that were fitted. Outputs keep the
    index and the order of ``newdata``, and a row with missing covariates gives NaN.

    Examples
    --------
    >>> from flexcode_stats import datasets, flexcode
    >>> fit = flexcode("eruptions ~ waiting", datasets.load_faithful())
    >>> fit.predict({"waiting": [50, 85]}, kind="median").round().tolist()
    [2.0, 4.0]
    >>> fit.hpd({"waiting": 85}, level=0.9).columns.tolist()
    ['level', 'piece', 'lower', 'upper', 'mass']
    """

    _fit: Fit

    def __init__(self, fit: Fit) -> None:
        object.__setattr__(self, "_fit", fit)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("Results cannot be changed. Use update() to refit.")

    def __reduce__(self) -> tuple[object, ...]:
        return FlexCodeResults, (self._fit,)

    def __repr__(self) -> str:
        return f"<FlexCodeResults: {self.formula[:60]}, {self.nobs:,} rows. See summary().>"

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._fit.call.formula

    @property
    def nobs(self) -> int:
        """The number of rows that were fitted."""
        return self._fit.training.nobs

    @property
    def n_terms(self) -> int:
        """The number of terms kept, with the constant; for a stack, the most of any member."""
        return terms_of(self._fit).n_terms

    @property
    def tuning(self) -> pd.DataFrame:
        """The held-out ``loss`` of the series against ``n_terms``, before it is made a density.

        For a stack it is the heaviest member's. Under a transform other than "range", the loss is
        that of the transformed response.
        """
        return terms_of(self._fit).tuning

    @listing_keywords
    def summary(self, details: bool = False) -> Summary:
        """One page on the fit: how much the covariates help, its calibration, and what they move.

        Parameters
        ----------
        details : bool, default False
            Also list the members of the stack, and their tuned settings.

        Returns
        -------
        Summary
            Print it, or call its ``as_html()`` or ``as_latex()``.
        """
        check_choice("details", details, (True, False))
        return with_details(self._summary, self._fit) if details else self._summary

    @cached_property
    def _summary(self) -> Summary:
        return _content.summary(self._fit)

    @overload
    def predict(
        self,
        newdata: _dask.Lazy,
        kind: PredictionKind = ...,
        grid: GridOption = ...,
        q: Probabilities | None = ...,
        *,
        responses: Responses = ...,
        cause: Level | None = ...,
    ) -> DaskFrame: ...

    @overload
    def predict(
        self,
        newdata: TableLike | None = ...,
        kind: Literal["density", "cdf", "quantile"] = ...,
        grid: GridOption = ...,
        q: Probabilities | None = ...,
        *,
        responses: Responses = ...,
        cause: Level | None = ...,
    ) -> pd.DataFrame: ...

    @overload
    def predict(
        self,
        newdata: TableLike | None = ...,
        kind: Literal["mean", "median", "mode", "sd"] = ...,
        *,
        responses: Responses = ...,
    ) -> pd.Series | pd.DataFrame: ...

    @listing_keywords
    def predict(
        self,
        newdata: TableLike | _dask.Lazy | None = None,
        kind: PredictionKind = "density",
        grid: GridOption = None,
        q: Probabilities | None = None,
        *,
        responses: Responses = None,
        cause: Level | None = None,
    ) -> pd.DataFrame | pd.Series | DaskFrame:
        """Densities, or one of their summaries.

        Parameters
        ----------
        newdata : table, optional
            A Dask DataFrame gives a lazy result.
        kind : {"density", "cdf", "mean", "median", "mode", "sd", "quantile"}
        grid : array or int, optional
            Where to evaluate a density or cdf (a pair of arrays if bivariate), or at how many
            points. By default, a grid that holds the training rows' densities.
        q : float or list of float, optional
            The probabilities, for ``kind="quantile"``.
        responses : str or list of str, optional
            One or two of several responses, to predict without the others.
        cause : int or str, optional
            One of several competing events. Its "cdf" is its cumulative incidence.

        Returns
        -------
        DataFrame or Series
            A column for each point of the grid, each level or each `q`. For the other kinds a
            Series, or a column for each response if bivariate.
        """
        function = partial(_prediction.predict, kind=kind, grid=grid, q=q, cause=cause)
        fit = of_responses(self._fit, responses)
        return _dask.lazily(fit, newdata, function) if is_dask(newdata) else function(fit, newdata)

    @listing_keywords
    def forecast(
        self,
        steps: int | TableLike,
        level: float = 0.9,
        *,
        q: Probabilities | None = None,
        draws: int | None = None,
        history: TableLike | None = None,
        random_state: Seed = 0,
    ) -> pd.DataFrame:
        """Forecast the next times of every series, for a fit with ``time=``.

        Parameters
        ----------
        steps : int or table
            How many times. If the formula has covariates, a table of the future times with those.
            Its responses are not used, unless only some rows have one: those rows are history.
        level : float, default 0.9
            Of the central interval.
        q : float or list of float, optional
            More quantiles, each in a column of its own.
        draws : int, optional
            Give so many whole paths instead, one in each column.
        history : table, optional
            Rows that have come since the fit. The forecast starts after them.
        random_state : int, default 0
            The seed of the paths.

        Returns
        -------
        DataFrame
            ``mean``, ``median``, ``lower`` and ``upper``, indexed by time and by any group. For a
            response with levels, the chance of each.

        Examples
        --------
        >>> from flexcode_stats import datasets, flexcode
        >>> air = datasets.load_air_passengers()
        >>> fit = flexcode("passengers ~ past(passengers)", air, time="month", regression="rf")
        >>> fit.forecast(12)["median"].idxmax().month_name()
        'July'
        """
        future = _forecast.Future.of(self._fit, steps, history)
        if draws is None:
            return future.table(level, q)
        if q is not None:
            raise FlexCodeError("draws= gives paths in place of quantiles. Leave out q=.")
        return future.paths(draws, random_state)

    @listing_keywords
    def ahead(self, steps: int) -> FlexCodeResults:
        """The same model, fitted to use only responses that are at least so many steps old.

        A nearer lag of the response moves back by ``steps - 1``.

        Parameters
        ----------
        steps : int

        Returns
        -------
        FlexCodeResults

        Examples
        --------
        >>> from flexcode_stats import datasets, flexcode
        >>> air = datasets.load_air_passengers()
        >>> formula = "passengers ~ past(passengers)"
        >>> fit = flexcode(formula, air[:120], time="month", regression="rf")
        >>> bool(fit.ahead(6).score(air[120:])["crps"] > fit.score(air[120:])["crps"])
        True
        """
        return FlexCodeResults(_forecast.ahead(self._fit, steps))

    @listing_keywords
    def distribution(self, newdata: TableLike | None = None) -> Distribution:
        """One distribution for each row, with SciPy's method names.

        Parameters
        ----------
        newdata : table, optional

        Returns
        -------
        Distribution
            With ``pdf``, ``pmf``, ``cdf``, ``sf``, ``ppf``, ``rvs``, ``mean``, ``interval``,
            ``expect`` and their kin, and ``mode``, ``n_modes``, ``hazard`` and ``given``. Several
            responses add ``marginal`` and ``cov``.
        """
        return self._fit.response.tables.distribution(self._fit.rows(newdata)[1].remembering())

    @overload
    def hpd(
        self, newdata: _dask.Lazy, level: Probabilities = ..., *, responses: Responses = ...
    ) -> DaskFrame: ...

    @overload
    def hpd(
        self,
        newdata: TableLike | None = ...,
        level: Probabilities = ...,
        *,
        responses: Responses = ...,
    ) -> pd.DataFrame: ...

    @listing_keywords
    def hpd(
        self,
        newdata: TableLike | _dask.Lazy | None = None,
        level: Probabilities = 0.95,
        *,
        responses: Responses = None,
    ) -> pd.DataFrame | DaskFrame:
        """Highest-density regions: the smallest sets that hold a given probability.

        Parameters
        ----------
        newdata : table, optional
            A Dask DataFrame gives a lazy result.
        level : float or list of float, default 0.95
        responses : str or list of str, optional
            One or two of several responses. With three or more, this is needed.

        Returns
        -------
        DataFrame
            A row for each piece, with ``level``, ``piece`` and ``mass``, and also ``lower`` and
            ``upper``; ``area`` and ``polygon`` if bivariate; or ``value`` if discrete. On a circle,
            a piece that wraps round has ``lower > upper``.
        """
        function = partial(_regions.hpd, level=level)
        fit = of_responses(self._fit, responses)
        return _dask.lazily(fit, newdata, function) if is_dask(newdata) else function(fit, newdata)

    @listing_keywords
    def covers(self, data: TableLike | None = None, level: float = 0.95) -> pd.Series:
        """Whether each row's response lies in its HPD region.

        Parameters
        ----------
        data : table, optional
            With the response. The fitted rows are covered too often: `diagnostics` holds them out.
        level : float, default 0.95

        Returns
        -------
        Series of bool
            Missing where the response or a covariate is.
        """
        return _regions.covers(self._fit, data, level)

    @listing_keywords
    def outside(self, newdata: TableLike | None = None) -> pd.DataFrame:
        """Which values lie well beyond the training data, so that predictions extrapolate.

        Parameters
        ----------
        newdata : table, optional

        Returns
        -------
        DataFrame of bool
            A column for each covariate. A level that the fit has not seen is outside; a missing
            value, an angle, a curve, a sample set or a text never is.
        """
        fit = self._fit
        fitted = newdata is None
        return fit.extent.outside(
            fit.fitted_rows.frame if fitted else fit.frame_of(newdata, "newdata")
        )

    @listing_keywords
    def score(
        self, data: TableLike | _dask.Lazy | None = None, *, q: Probabilities | None = None
    ) -> pd.Series:
        """The losses of the densities. Lower is better.

        Parameters
        ----------
        data : table, optional
            With the response. By default the training rows, each one held out.
        q : float or list of float, optional
            Also score these quantiles, each as ``pinball_0.1`` and so on.

        Returns
        -------
        Series
            ``cde_loss``, ``cde_loss_se``, ``log_loss``, ``crps`` (the energy score if bivariate),
            and the number of rows ``n``. For a lifetime, also ``concordance``, for which higher is
            better, and ``brier``.
        """
        return (
            _dask.score(self._fit, data, q)
            if is_dask(data)
            else _diagnostics.full_score(self._fit, *scored_rows(self._fit, data), q)
        )

    @listing_keywords
    def diagnostics(
        self, data: TableLike | None = None, by: str | None = None, bins: int = 4
    ) -> Diagnostics:
        """The coverage of HPD regions at every level, and the probability integral transform.

        Parameters
        ----------
        data : table, optional
            As for `score`.
        by : str, optional
            A column, within whose groups or quantile bins coverage is measured.
        bins : int, default 4
            How many bins a numeric `by` is cut into.

        Returns
        -------
        Diagnostics
            With ``coverage``, ``pit`` and ``ks_pvalue``.
        """
        return _diagnostics.diagnostics(self._fit, data, by, bins)

    @listing_keywords
    def importance(
        self,
        data: TableLike | None = None,
        method: ImportanceMethod = "permutation",
        by_coefficient: bool = False,
        *,
        by_word: bool = False,
        by_aspect: bool = False,
        together: Together = None,
    ) -> pd.DataFrame:
        """How much each covariate matters to the whole density, best first.

        Parameters
        ----------
        data : table, optional
            As for `score`.
        method : {"permutation", "native"}
            The rise in CDE loss when the covariate is shuffled, or the regression's own measure:
            the fall in impurity for trees, the share of coefficients that select it for "sam".
        by_coefficient : bool, default False
            Split each covariate's importance among the coefficients.
        by_word : bool, default False
            List the words of the ``text()`` terms instead of the covariates.
        by_aspect : bool, default False
            Add the columns ``centre``, ``spread`` and ``shape``, which add up to ``share``.
        together : dict, optional
            Named sets of covariates, such as ``{"place": ["lat", "lon"]}``. Each is shuffled as a
            whole, and has one row in place of its members'.

        Returns
        -------
        DataFrame
            ``importance``, ``se`` and ``share``; or a column for each coefficient.
        """
        asked = Ranking(method, by_coefficient, by_word, by_aspect, together)
        return importance(self._fit, data, asked)

    @listing_keywords
    def explain(
        self,
        rows: TableLike,
        kind: StatisticName | None = None,
        *,
        q: Probabilities | None = None,
        above: Level | None = None,
        below: Level | None = None,
        upto: Level | None = None,
        cause: Level | None = None,
        responses: Responses = None,
        random_state: Seed = 0,
    ) -> pd.DataFrame:
        """Why each row gets its prediction: a baseline, plus a Shapley value for each covariate.

        The baseline is the mean prediction over a sample of the training rows. The values describe
        the fit, and are not causes. They are exact for up to six covariates, and sampled for more.

        Parameters
        ----------
        rows : table
            Each takes about 2,500 predictions.
        kind : {"mean", "median", "sd", "quantile", "probability"}, optional
            What is explained. By default the mean, or for named levels their probabilities.
        q, above, below, upto, cause, responses : optional
            As for `effects`.
        random_state : int, default 0
            The seed of the sampled orders of the covariates.

        Returns
        -------
        DataFrame
            ``baseline`` and a column for each covariate, which add up to the prediction. For levels
            or a list of `q`, the index has one more level.

        Examples
        --------
        >>> from flexcode_stats import datasets, flexcode
        >>> quakes = datasets.load_quakes()
        >>> fit = flexcode("stations ~ mag + depth", quakes, regression="rf")
        >>> fit.explain(quakes.nlargest(1, "mag"), "sd").idxmax(axis=1).tolist()
        ['mag']
        """
        fit = of_responses(self._fit, responses)
        statistic = Statistic(kind or fit.statistics.centre, q, above, below, upto, cause)
        table = explain(fit, rows, statistic, seed_from(random_state))
        return Titled.of(table, f"What makes up the {statistic.label(fit.response.names[0])}")

    @listing_keywords
    def effects(
        self,
        x: str,
        kind: StatisticName | None = None,
        at: At = None,
        by: By = None,
        data: TableLike | None = None,
        *,
        q: Probabilities | None = None,
        above: Level | None = None,
        below: Level | None = None,
        upto: Level | None = None,
        cause: Level | None = None,
        level: float | None = None,
        responses: Responses = None,
    ) -> pd.DataFrame:
        """How the distribution changes along one covariate.

        Every row has `x` set to each of some values, and a summary of its distribution is averaged
        over the rows. This describes the fit. It is causal only if the other covariates include all
        that affects both `x` and the response, and nothing that `x` affects.

        A quantile is the average of each row's own. For that of all the rows, use `population`.

        Parameters
        ----------
        x : str
            A column of numbers, dates or categories, wherever it stands in the formula.
        kind : {"mean", "median", "sd", "quantile", "probability"}, optional
            The summary of each row's distribution. By default the median; for a rate or a
            response of two values the mean; and for named levels their probabilities.
        at : dict, optional
            Other covariates to fix, such as ``{"sex": "F"}``. A list for `x` gives its values.
        by : str or list of str, optional
            Columns. Rows are averaged within each of their groups, or quarters of a number.
        data : table, optional
            The rows to average over. By default, those that were fitted.
        q : float or list of float, optional
            The probabilities, for ``kind="quantile"``.
        above, below : float, optional
            For ``kind="probability"``: of a response strictly above or below. With neither, the
            probability of each level.
        upto : float, optional
            For ``kind="mean"``: anything later counts as this, as in a restricted mean lifetime.
        cause : int or str, optional
            With `below`: one of several competing events.
        level : float, optional
            Of the intervals after `bootstrap`; 0.95 by default.
        responses : str, optional
            Which of several responses.

        Returns
        -------
        DataFrame
            The columns `x`, then `by` and ``q`` if given, and ``estimate``. After `bootstrap`, also
            ``lower`` and ``upper``.
        """
        fit = of_responses(self._fit, responses)
        statistic = Statistic(kind or fit.statistics.usual_kind, q, above, below, upto, cause)
        table, method = _contrast.effects(fit, _effects.Question(x, statistic, at, by, data, level))
        return Titled.of(table, f"Average {statistic.label(fit.response.names[0])}", method)

    @listing_keywords
    def contrast(
        self,
        x: str,
        a: object,
        b: object,
        kind: PopulationStatisticName | None = None,
        at: At = None,
        by: By = None,
        data: TableLike | None = None,
        *,
        q: Probabilities | None = None,
        above: Level | None = None,
        below: Level | None = None,
        upto: Level | None = None,
        cause: Level | None = None,
        level: float | None = None,
        responses: Responses = None,
        debias: bool = True,
        scale: Scale = "difference",
        population: bool = False,
    ) -> pd.DataFrame:
        """How the distribution changes when `x` goes from `a` to `b`, with an interval.

        The fit shrinks effects, so its own difference is corrected by a weighted sum of its
        held-out errors, which is the doubly robust score. See `effects` for when this is causal.

        Parameters
        ----------
        x : str
            A column of numbers, dates or categories.
        a, b : value
            The estimate is the summary at `b` less that at `a`.
        kind : {"mean", "median", "sd", "quantile", "probability", "gini"}, optional
            The summary of each row's distribution. By default the median; for a rate or a
            response of two values the mean; and for named levels their probabilities. "gini" needs
            ``population=True``.
        at : dict, optional
            Other covariates to fix, such as ``{"sex": "F"}``.
        by : str or list of str, optional
            Columns. Rows are averaged within each of their groups, or quarters of a number.
        data : table, optional
            The rows to average over. By default, the fitted rows that were held out, less outliers.
        q : float or list of float, optional
            The probabilities, for ``kind="quantile"``.
        above, below : float, optional
            For ``kind="probability"``: of a response strictly above or below. With neither, the
            probability of each level.
        upto : float, optional
            For ``kind="mean"``: anything later counts as this, as in a restricted mean lifetime.
        cause : int or str, optional
            With `below`: one of several competing events.
        level : float, optional
            Of the intervals; 0.95 by default.
        responses : str, optional
            Which of several responses.
        debias : bool, default True
            False gives the fit's own difference of two `effects`, with their columns.
        scale : {"difference", "ratio"}, default "difference"
            A ratio is of the average at `b` over that at `a`, and its ``p`` tests a ratio of 1.
        population : bool, default False
            Compare the statistics of two populations, and not the averages of each row's own.

        Returns
        -------
        DataFrame
            One row, or one for each group and ``q``, with ``estimate``, its standard error ``se``,
            ``lower``, ``upper`` and ``p``. If the data can support none of the comparisons, there
            is a warning, ``estimate`` is the fit's own, and the interval is endless.
        """
        fit = of_responses(self._fit, responses)
        check_choice("population", population, (True, False))
        kind = kind or fit.statistics.usual_kind
        statistic = Statistic(kind, q, above, below, upto, cause, of_population=population)
        question = _effects.Question(x, statistic, at, by, data, level)
        table, method = _contrast.contrast(fit, question, a, b, debias, scale)
        change = change_in(statistic.label(fit.response.names[0]), scale)
        whose = ", over all rows" if population else ""
        return Titled.of(table, f"{change}{whose}, as {x} goes from {a} to {b}", method)

    @listing_keywords
    def population(
        self,
        data: TableLike | _dask.Lazy | None = None,
        *,
        at: At = None,
        by: By = None,
        responses: Responses = None,
    ) -> Population:
        """The distribution of the response over a set of rows, by their weights.

        It is their pooled distribution, corrected by the fit's weighted held-out errors.

        Parameters
        ----------
        data : table, optional
            The rows, which need no responses and may be a Dask DataFrame. By default, those that
            were fitted.
        at : dict, optional
            Covariates to set in every row. Each value of a list gives a population of its own, as
            in ``{"union": [0, 1]}``.
        by : str or list of str, optional
            Columns. Each of their groups, or quarters of a number, is a population.
        responses : str or list of str, optional
            One or two of several responses.

        Returns
        -------
        Population
            Print it, or call its ``estimate``, ``distribution``, ``plot`` or ``summary``.

        Examples
        --------
        >>> from flexcode_stats import datasets, flexcode
        >>> workers = datasets.load_earnings()
        >>> fit = flexcode("earnings ~ gender + education", workers, regression="rf")
        >>> fit.population(by="gender").estimate("gini")["estimate"].round(2).tolist()
        [0.27, 0.28]
        """
        return Population(of_responses(self._fit, responses), data, at, by)

    @listing_keywords
    def decompose(
        self,
        x: str,
        a: object,
        b: object,
        kind: PopulationStatisticName | None = None,
        *,
        q: Probabilities | None = None,
        above: Level | None = None,
        below: Level | None = None,
        upto: Level | None = None,
        cause: Level | None = None,
        level: float = 0.95,
        responses: Responses = None,
    ) -> pd.DataFrame:
        """The gap between two groups of the fitted rows, and how much their covariates explain.

        Parameters
        ----------
        x : str
            The covariate that marks the groups.
        a, b : value
            The gap is the statistic of the rows with `b` less that of the rows with `a`.
        kind : {"mean", "median", "sd", "quantile", "probability", "gini"}, optional
            By default the mean, or for named levels their probabilities.
        q, above, below, upto, cause, responses : optional
            As for `contrast`.
        level : float, default 0.95

        Returns
        -------
        DataFrame
            With the columns of `contrast`, and indexed by the part and by any `q`. The ``total`` is
            the sum of ``composition``, which the first group would gain with the second's other
            covariates, and ``structure``, which is the rest.
        """
        fit = of_responses(self._fit, responses)
        kind = kind or fit.statistics.centre
        statistic = Statistic(kind, q, above, below, upto, cause, of_population=True)
        table, method = _gaps.decompose(fit, x, a, b, statistic, one_level(level))
        title = f"Gap in the {statistic.label(fit.response.names[0])}, from {x} = {a} to {b}"
        return Titled.of(table, title, method)

    @listing_keywords
    def slopes(
        self,
        kind: StatisticName | None = None,
        by: By = None,
        level: float = 0.95,
        *,
        q: Probabilities | None = None,
        above: Level | None = None,
        below: Level | None = None,
        upto: Level | None = None,
        cause: Level | None = None,
        responses: Responses = None,
        x: str | Sequence[str] | None = None,
        scale: Scale = "difference",
    ) -> Slopes:
        """The table of coefficients: what each covariate changes, corrected as in `contrast`.

        Parameters
        ----------
        kind : {"mean", "median", "sd", "quantile", "probability"}, optional
            By default the mean, or for named levels their probabilities.
        by : str or list of str, optional
            Columns, for each of whose groups the slopes are given.
        level : float, default 0.95
        q, above, below, upto, cause, responses : optional
            As for `effects`.
        x : str or list of str, optional
            The covariates to report. By default all but the units of a panel.
        scale : {"difference", "ratio"}, default "difference"
            Ratios are for one more unit, or against the first level: rate ratios and risk ratios.

        Returns
        -------
        DataFrame
            A row for each number, with its average change per unit, and for each level against
            the first. The columns are ``covariate``, ``contrast``, then `by` and ``q`` if given,
            and those of `contrast`. It also has ``as_text()``, ``as_html()`` and ``as_latex()``.
        """
        fit, level = of_responses(self._fit, responses), one_level(level)
        statistic = Statistic(kind or fit.statistics.centre, q, above, below, upto, cause)
        check_choice("scale", scale, get_args(Scale))
        names = _slopes.chosen_covariates(fit, x)
        table, method = _slopes.slopes(fit, statistic, by, level, names, scale == "ratio")
        return Slopes.of(
            table, change_in(statistic.label(fit.response.names[0]), scale), level, method
        )

    @listing_keywords
    def anova(self, *, by: By = None, responses: Responses = None) -> pd.DataFrame:
        """Tests of whether each covariate changes the distribution, given the others.

        Parameters
        ----------
        by : str or list of str, optional
            Columns. The tests are then of whether each effect differs between their groups.
        responses : str, optional
            Which of several responses.

        Returns
        -------
        DataFrame
            A row for each covariate, with p-values for the ``centre``, the ``spread`` and ``any``
            change. They test the scores of `slopes`, and a number's bend too. What cannot be
            tested is NaN, such as the centre of unordered levels.
        """
        fit = of_responses(self._fit, responses)
        (table, method), name = _anova.anova(fit, by), fit.response.names[0]
        if by is None:
            return Titled.of(table, f"Does it change the distribution of {name}?", method)
        return Titled.of(
            table, f"Does its effect on {name} differ by {' and '.join(columns_of(by))}?", method
        )

    @listing_keywords
    def bootstrap(
        self, n: int = 50, *, random_state: Seed = 0, progress: Progress = "auto"
    ) -> FlexCodeResults:
        """New results whose effects and centile curves have intervals.

        The model is fitted again on `n` random halves of the rows, with groups kept together.

        Parameters
        ----------
        n : int, default 50
            The number of refits. The results hold them all, so they take more memory.
        random_state : int, default 0
        progress : bool or "auto", default "auto"

        Returns
        -------
        FlexCodeResults
            With the same predictions.
        """
        return FlexCodeResults(bootstrap(self._fit, n, random_state, progress))

    @listing_keywords
    def residuals(self, data: TableLike | None = None, *, responses: Responses = None) -> pd.Series:
        """Normal quantile residuals, which are the z-scores of a growth chart.

        They are standard normal if the fit is right. For a count, a point mass or a censored row,
        they are randomised within its probability. For unordered levels or several responses, they
        say how far out a response lies, in whatever direction.

        Parameters
        ----------
        data : table, optional
            With the response. By default the training rows, each one held out.
        responses : str, optional
            One of several responses.

        Returns
        -------
        Series
            NaN for a row that is incomplete, or that was never held out.
        """
        return residuals(of_responses(self._fit, responses), data)

    @listing_keywords
    def coefficients(self, newdata: TableLike | None = None) -> pd.DataFrame:
        """The coefficients beta_i(x) of the series, tapered. The first is always 1.

        Parameters
        ----------
        newdata : table, optional

        Returns
        -------
        DataFrame
            For a stack or a centred fit, the final density projected on the basis.
        """
        return _prediction.coefficients(self._fit, newdata)

    @listing_keywords
    def plot(
        self,
        newdata: TableLike | None = None,
        kind: PlotKind | None = None,
        ax: AxesOption = None,
        *,
        x: str | None = None,
        level: Probabilities | None = None,
        by: By = None,
        at: At = None,
        statistic: StatisticName | None = None,
        q: Probabilities | None = None,
        above: Level | None = None,
        below: Level | None = None,
        upto: Level | None = None,
        cause: Level | None = None,
        responses: Responses = None,
        coastlines: bool | None = None,
        steps: int | TableLike | None = None,
    ) -> Figure:
        """Draw the fit.

        Parameters
        ----------
        newdata : table, optional
            If it holds the response, that is marked.
        kind : str, optional
            "density", "hpd", "bands", "centiles", "effects", "slopes", "explain", "worm",
            "coverage", "pit", "importance", "tuning", "scatter", "diagnostics", "forecast", or
            "survival". By default "density" with `newdata`; without, "bands" if there is one
            covariate, or else "diagnostics".
        ax : matplotlib Axes, optional
            Where to draw; for a figure of several panels, an array of axes.
        x : str, optional
            The covariate along which "bands", "centiles" and "effects" run.
        level : float or list of float, optional
            Of the HPD regions, or for "centiles", "effects" and "slopes" of the intervals.
        by : str or list of str, optional
            A column whose groups are drawn apart, for "centiles", "worm" and "survival". "effects"
            and "slopes" also take several.
        at : dict, optional
            The values of other covariates, for the first three and "bands".
        statistic, q, above, below, upto, cause : optional
            For "effects", "slopes" and "explain": the `kind` of `effects`, and its options. `q`
            also picks the "centiles", and `cause` makes "survival" a cumulative incidence.
        responses : str or list of str, optional
            One or two of several responses. By default three or more are drawn pair by pair.
        coastlines : bool, optional
            Whether a map has them. By default it does if its axes are latitude and longitude,
            and it spans at least three degrees.
        steps : int or table, optional
            For "forecast", as in `forecast`. `newdata` may be the future table instead.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from flexcode_stats.results.figures._options import PlotOptions
        from flexcode_stats.results.figures._plots import plot

        reading = (statistic, q, above, below, upto, cause)
        options = PlotOptions(newdata, x, level, by, at, *reading, steps)
        predicts = x is None and steps is None and kind in (None, "density", "hpd")
        with warning_once():
            # A figure predicts row by row, which would miscount the rows that are far.
            if predicts and not isinstance(newdata, str | None):
                report(self._fit.extent.findings(self._fit.frame_of(newdata, "newdata")))
            return plot(of_responses(self._fit, responses), kind, options, ax, coastlines)

    @listing_keywords
    def calibrate(
        self,
        data: TableLike,
        *,
        by: str | None = None,
        bins: int = 4,
        weights: PerRow = None,
        groups: PerRow = None,
    ) -> FlexCodeResults:
        """New results whose regions, intervals and quantiles have split-conformal coverage.

        For a new row that is exchangeable with those of `data`, the region holds the response with
        probability at least its level: on average over rows, not for each one. With weights, the
        new row is one of the population that they describe; with groups, it is from a new group.

        Parameters
        ----------
        data : table
            Rows with responses, which the fit has not seen.
        by : str, optional
            A column, within each of whose groups the guarantee then holds. New data needs it too.
        bins : int, default 4
            How many bins a numeric `by` is cut into.
        weights, groups : str or array, optional
            A column of `data`, or a value for each row. By default, the columns that the fit used.

        Returns
        -------
        FlexCodeResults
            With the same densities, cdfs and means. Only the regions and the quantiles change.
        """
        return FlexCodeResults(_calibration.calibrate(self._fit, data, weights, groups, by, bins))

    def update(self, formula: str | None = None, **changes: Any) -> FlexCodeResults:
        """Fit again with some changes, as in R.

        Parameters
        ----------
        formula : str, optional
            A dot stands for that side of the old formula: ``". ~ . - x2"``.
        **changes
            Any argument of the function that made the fit, ``data`` included.

        Returns
        -------
        FlexCodeResults
        """
        return FlexCodeResults(updated_fit(self._fit, formula, changes))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one file, for `load`, with the training columns that it uses.

        Parameters
        ----------
        path : path
            A file that is there already is replaced, but only once the new one is whole.
        """
        _saving.save(self._fit, path)

    @staticmethod
    @listing_keywords
    def load(path: str | os.PathLike[str], *, trusted: bool = False) -> FlexCodeResults:
        """Open a fit that `save` wrote.

        Parameters
        ----------
        path : path
        trusted : bool, default False
            Allow a file that holds someone's own estimator, function or code. Opening such a file
            can run anything.

        Returns
        -------
        FlexCodeResults
        """
        return FlexCodeResults(_saving.load(path, trusted))
