"""What population() returns."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import (
    FlexCodeError,
    check_choice,
    is_quiet,
    listing_keywords,
    quietly,
)
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Level, Probabilities
from flexcode_stats.distribution._public import Distribution
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._strata import By
from flexcode_stats.fitting._views import fitted_alone, of_responses
from flexcode_stats.formula._table import TableLike
from flexcode_stats.response.statistics._statistic import PopulationStatisticName, Statistic
from flexcode_stats.results._dask import Lazy
from flexcode_stats.results.inference._findings import method_of, one_level, warn_of_follow_up
from flexcode_stats.results.populations._cohorts import Cohorts, Settings
from flexcode_stats.results.populations._map import pooled_maps
from flexcode_stats.results.populations._readings import Reading, readings
from flexcode_stats.results.populations._table import ESTIMATES, PopulationSummary
from flexcode_stats.results.reading._effects import labelled
from flexcode_stats.results.reading._scenarios import At
from flexcode_stats.results.summary._slopes import Titled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from flexcode_stats.plotting._canvas import AxesOption


class Population:
    """The distribution of the response over a set of rows, or one for each of several sets.

    It is made by a fit's `population`. Printing it shows its `summary`.
    """

    def __init__(self, fit: Fit, data: TableLike | Lazy | None, at: At, by: By) -> None:
        self._fit, self._cohorts = fit, []
        names, settings = fit.response.names, Settings.of(fit, at)
        for name in names:
            with quietly():
                alone = fitted_alone(of_responses(fit, name))
            # What there is to say of the rows is said for the first response.
            with quietly(is_quiet() or name != names[0]):
                cohorts = Cohorts.of(alone, data, settings, by)
                cohorts.warn_of_doubts(range(len(cohorts)))
            self._cohorts.append(cohorts)

    def __len__(self) -> int:
        return len(self._cohorts[0])

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> Any:
        return self.summary().as_html()

    @listing_keywords
    def estimate(
        self,
        kind: PopulationStatisticName | None = None,
        *,
        q: Probabilities | None = None,
        above: Level | None = None,
        below: Level | None = None,
        upto: Level | None = None,
        cause: Level | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """A statistic of each population, with its interval.

        Parameters
        ----------
        kind : {"mean", "median", "sd", "quantile", "probability", "gini"}, optional
            By default the mean, or for named levels their probabilities.
        q : float or list of float, optional
            The probabilities, for ``kind="quantile"``.
        above, below : float, optional
            For ``kind="probability"``: of a response strictly above or below. With neither, the
            probability of each level.
        upto : float, optional
            For ``kind="mean"``: anything later counts as this, as in a restricted mean lifetime.
        cause : int or str, optional
            With `below`: one of several competing events.
        level : float, default 0.95

        Returns
        -------
        DataFrame
            A row for each population and each `q`, with their labels, and ``estimate``, ``se``,
            ``lower`` and ``upper``. With several responses, each has its own rows.
        """
        kind, level = kind or self._cohorts[0].fit.statistics.centre, one_level(level)
        statistic = Statistic(kind, q, above, below, upto, cause, of_population=True)
        each = [readings(own, range(len(self)), statistic, level) for own in self._cohorts]
        found = [one for k in range(len(self)) for response in each for one in response[k]]
        warn_of_follow_up([one.finding for one in found])
        labels = self._cohorts[0].fit.statistics.labels(statistic)
        table = labelled([*self._keys, labels], _columns(found))
        label = statistic.label(" and ".join(self._fit.response.names))
        return Titled.of(table, f"Population {label}", method_of([one.finding for one in found]))

    @property
    def _keys(self) -> list[Any]:
        names = self._fit.response.names
        responses = pd.Index(names, name="response") if len(names) > 1 else None
        return [*self._cohorts[0].keys, responses]

    @listing_keywords
    def summary(self, level: float = 0.95) -> PopulationSummary:
        """The mean, the spread and the usual quantiles, or each level's probability.

        Parameters
        ----------
        level : float, default 0.95

        Returns
        -------
        DataFrame
            With the columns of `estimate`, and ``statistic``. It also has ``as_text()``,
            ``as_html()`` and ``as_latex()``.
        """
        level, labels = one_level(level), labelled(self._keys, {})
        found: list[Reading] = []
        names, owners = [], []
        for owner in range(len(labels)):
            k, response = divmod(owner, len(self._cohorts))
            cohorts = self._cohorts[response]
            for statistic, own in cohorts.fit.statistics.summarised:
                with quietly():  # the table shows what lies past a follow-up
                    found += readings(cohorts, [k], statistic, level)[0]
                names += own
                owners += [owner] * len(own)
        taken = {name: f"{name}_" for name in ("statistic", *ESTIMATES)}
        table = labels.rename(columns=taken).iloc[owners].reset_index(drop=True)
        title = f"Population distribution of {' and '.join(self._fit.response.names)}"
        method = method_of([one.finding for one in found])
        return PopulationSummary.of(
            table.assign(statistic=names, **_columns(found)), title, level, method
        )

    @cached_property
    def _densities(self) -> RowDensities:
        names = self._fit.response.names
        if len(names) > 2:
            raise FlexCodeError(
                f"A population of {len(names)} responses has only each one's statistics. For a "
                f"distribution, name one or two, as in population(responses={list(names[:2])!r})."
            )
        if len(names) == 2:
            return pooled_maps(self._fit, self._cohorts)
        return self._cohorts[0].densities(range(len(self)))

    def distribution(self) -> Distribution:
        """The usual distribution object, with a row for each population in the order of `estimate`.

        Returns
        -------
        Distribution
        """
        return self._fit.response.tables.distribution(self._densities)

    @listing_keywords
    def plot(
        self,
        kind: Literal["density", "cdf", "survival"] | None = None,
        ax: AxesOption = None,
        *,
        level: float | None = None,
    ) -> Figure:
        """The populations overlaid, with pointwise bands. For two responses, a map of each.

        Parameters
        ----------
        kind : {"density", "cdf", "survival"}, optional
            By default the density, or for a lifetime the survival curve.
        ax : matplotlib Axes, optional
        level : float, optional
            Of the bands; 0.95 by default.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from flexcode_stats.results.populations._figures import plot_curves, plot_maps

        cohorts = self._cohorts[0]
        shown = kind or cohorts.fit.statistics.usual_curve
        check_choice("kind", shown, ("density", "cdf", "survival"))
        if len(self._cohorts) == 1:
            return plot_curves(cohorts, shown, one_level(level), ax)
        if shown != "density" or level is not None:
            raise FlexCodeError(
                "A map has no cdf and no bands. For those, name one response, as in "
                f"population(responses={self._fit.response.names[0]!r})."
            )
        return plot_maps(self._fit, self._densities, cohorts.labels, ax)


def _columns(found: list[Reading]) -> dict[str, Floats]:
    rows = [(one.finding.value, one.finding.error, one.lower, one.upper) for one in found]
    return dict(zip(ESTIMATES, np.array(rows, float).T, strict=True))
