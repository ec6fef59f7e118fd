"""The tables of effects, as they are printed."""

from __future__ import annotations

import html
import textwrap
from typing import Any, Self

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import quietly
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.response.statistics._statistic import Statistic
from flexcode_stats.results.inference._findings import RESULTS
from flexcode_stats.results.inference._slopes import chosen_covariates, slopes
from flexcode_stats.results.summary._layout import WIDTH, Summary, Table

# A summary shows so many covariates, each with at most so many levels, if the rows are so few that
# three predictions for each take a fraction of a second.
_SHOWN, _MOST_LEVELS, _MOST_ROWS = 3, 3, 1_500


def change_in(statistic: str, scale: str) -> str:
    return f"{'Ratio of' if scale == 'ratio' else 'Change in'} the {statistic}"


class Titled(pd.DataFrame):
    """A DataFrame that prints between a line that says what it is and one that says how."""

    _metadata = ["_title", "_method"]  # noqa: RUF012 - pandas' name for such attributes

    @classmethod
    def of(cls, table: pd.DataFrame, title: str, method: str = "") -> Titled:
        titled = cls(table)
        titled._title, titled._method = title, method
        return titled

    def round(self, *args: Any, **kwargs: Any) -> Titled:
        return Titled.of(super().round(*args, **kwargs), self._title, self._method)

    def __repr__(self) -> str:
        return "\n".join([self._title, super().__repr__(), *textwrap.wrap(self._method, WIDTH)])

    def _repr_html_(self) -> Any:
        table = f"<p>{html.escape(self._title)}</p>{pd.DataFrame(self)._repr_html_() or ''}"
        return f"{table}<p>{html.escape(self._method)}</p>" if self._method else table


class Printed(pd.DataFrame):
    """A DataFrame of estimates that prints and exports as a table, until its columns change."""

    _metadata = ["_subject", "_level", "_method"]  # noqa: RUF012 - as for Titled

    @classmethod
    def of(cls, table: pd.DataFrame, subject: str, level: float, method: str) -> Self:
        own = cls(table)
        own._subject, own._level, own._method = subject, level, method
        return own

    def _is_as_made(self) -> bool:
        """Whether the user has left its columns and their types as they were."""
        raise NotImplementedError

    def _laid_out(self) -> Table:
        raise NotImplementedError

    def _page(self) -> Summary:
        notes = (self._method,) if self._method else ()
        if self._is_as_made():
            return Summary(self._subject, (self._laid_out(),), notes)
        cells = pd.DataFrame(self).reset_index(drop=self.index.names == [None]).astype(str)
        rows = tuple(tuple(map(str, row)) for row in cells.itertuples(index=False))
        return Summary(self._subject, (Table(tuple(map(str, cells.columns)), rows),), notes)

    def __repr__(self) -> str:
        return self.as_text() if self._is_as_made() else super().__repr__()

    def _repr_html_(self) -> Any:
        return self.as_html() if self._is_as_made() else pd.DataFrame(self).to_html()

    def as_text(self) -> str:
        """The table as plain text."""
        return self._page().as_text()

    def as_html(self) -> str:
        """The table as HTML."""
        return self._page().as_html()

    def as_latex(self) -> str:
        """The table as LaTeX. It needs the booktabs package."""
        return self._page().as_latex()


class Slopes(Printed):
    """What `slopes` returns: a DataFrame that prints and exports as a table of coefficients.

    It has ``as_text()``, ``as_html()`` and ``as_latex()``.
    """

    def _is_as_made(self) -> bool:
        names = [*self.columns[:2], *self.columns[-len(RESULTS) :]]
        are_numbers = all(dtype.kind == "f" for dtype in self.dtypes.iloc[-len(RESULTS) :])
        return names == ["covariate", "contrast", *RESULTS] and are_numbers

    def _laid_out(self) -> Table:
        return _laid_out(self, self._level, "")


def with_decimals_for(error: float, *numbers: float) -> list[str]:
    """Each with enough decimals for two digits of a standard error."""
    digits = int(np.clip(1 - np.floor(np.log10(max(error, 1e-300))), 0, 12))
    return [f"{number:.{digits}f}" for number in numbers]


def _laid_out(table: pd.DataFrame, level: float, title: str) -> Table:
    keys, rows = table.columns[2:-5], []
    for covariate, contrast, *labels, estimate, se, lower, upper, p in table.itertuples(
        index=False
    ):
        parts = [f"{key} = {label}" for key, label in zip(keys, labels, strict=True)]
        name = ", ".join([f"{covariate}: {contrast}", *parts])
        if not np.isfinite(se):
            rows.append((name, "", "", "cannot be told", ""))
            continue
        value, error, low, high = with_decimals_for(se, estimate, se, lower, upper)
        rows.append((name, value, error, f"{low} to {high}", "<0.001" if p < 1e-3 else f"{p:.3f}"))
    return Table((title, "estimate", "std err", f"{100 * level:g}% interval", "p"), tuple(rows))


def top_slopes(fit: Fit, ranked: list[str]) -> list[tuple[str, str]]:
    """A line of the summary for each top covariate, or for a category's first contrast.

    They are of the mean, or for two levels of the chance of the second.
    """
    statistics, sloped = fit.statistics, chosen_covariates(fit, None)
    has_mean = statistics.has_a_mean
    is_plain = len(fit.response.names) == 1 and (has_mean or statistics.has_two_values)
    if not is_plain or len(fit.training.held) > _MOST_ROWS:
        return []
    names = [
        name
        for name in ranked
        if name in sloped
        and not (fit.columns.is_discrete(name) and len(fit.columns.levels(name)) > _MOST_LEVELS)
    ]
    if not names:
        return []
    statistic, is_rate = Statistic(statistics.centre), statistics.usual_scale == "ratio"
    with quietly():
        table = slopes(fit, statistic, None, 0.95, names[:_SHOWN], is_rate).table
    subject = "the mean"
    if not has_mean:
        subject, table = f"P({table.iloc[1, 2]})", table.iloc[1::2].drop(columns=table.columns[2])
    table = table[np.isfinite(table["se"])].drop_duplicates("covariate")
    return [
        (
            "" if k else "Slopes",
            f"{name}, {value} {'times' if is_rate else 'in'} {subject} (95%: {interval})",
        )
        for k, (name, value, _, interval, _) in enumerate(_laid_out(table, 0.95, "").rows)
    ]
