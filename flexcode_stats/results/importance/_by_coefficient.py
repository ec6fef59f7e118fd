"""The table of importance(by_coefficient=True), as it is printed."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from flexcode_stats.results.summary._slopes import Titled

_LEAST_SHARE = 1e-300  # so that a table of zeros can be divided by its total


class ByCoefficient(pd.DataFrame):
    """A DataFrame whose many small numbers print as a few bands of terms, in percent."""

    def _banded(self) -> pd.DataFrame:
        """Each band has twice the terms of the last. A table that was changed prints as it is."""
        table, terms = pd.DataFrame(self), len(self.columns) - ("rest" in self)
        is_as_made = list(self.columns[:terms]) == [f"beta_{k + 1}" for k in range(terms)]
        if not is_as_made or any(dtype.kind != "f" for dtype in self.dtypes):
            return table
        bands, first = {}, 2  # the first term is the constant, which nothing moves
        while first <= terms:
            last = min(2 * first - 2, terms)
            name = f"{first}-{last}" if last > first else str(first)
            bands[name], first = table.iloc[:, first - 1 : last].sum(axis=1), last + 1
        banded = pd.DataFrame(bands | {name: table[name] for name in table.columns[terms:]})
        banded["all"] = banded.sum(axis=1)
        total = np.maximum(banded["all"].clip(lower=0).sum(), _LEAST_SHARE)
        return Titled.of(
            ((100 * banded / total).round(1) + 0.0).rename_axis(columns="terms"),
            "Importance by coefficient, in percent of the total",
            f"Early terms are broad changes, and later ones fine detail. The table itself has a "
            f"column for each of the {terms:,}.",
        )

    def __repr__(self) -> str:
        return repr(self._banded())

    def _repr_html_(self) -> Any:
        return self._banded()._repr_html_()  # type: ignore[operator]
