"""The summary of some populations, as it is printed."""

from __future__ import annotations

import numpy as np
import pandas as pd

from flexcode_stats.plotting._labels import population_names
from flexcode_stats.results.summary._layout import Table
from flexcode_stats.results.summary._slopes import Printed, with_decimals_for

ESTIMATES = ("estimate", "se", "lower", "upper")


class PopulationSummary(Printed):
    """What a population's `summary` returns: a DataFrame that prints and exports as a table."""

    def _is_as_made(self) -> bool:
        names, types = self.columns[-len(ESTIMATES) - 1 :], self.dtypes.iloc[-len(ESTIMATES) :]
        return list(names) == ["statistic", *ESTIMATES] and all(t.kind == "f" for t in types)

    def _laid_out(self) -> Table:
        labels = pd.DataFrame(self).iloc[:, : -len(ESTIMATES) - 1]
        rows: list[tuple[str, ...]] = []
        last = ""
        for population, (name, *numbers) in zip(
            population_names(labels),
            self.iloc[:, labels.shape[1] :].itertuples(index=False),
            strict=True,
        ):
            if population != last:
                last = population
                rows.append((last, "", "", ""))
            rows.append((f"  {name}" if population else name, *_cells(*numbers)))
        return Table(("", "estimate", "std err", f"{100 * self._level:g}% interval"), tuple(rows))


def _cells(estimate: float, se: float, lower: float, upper: float) -> tuple[str, str, str]:
    if np.isnan(estimate):
        return "not reached", "", ""
    scale = se if 0 < se < np.inf else max(abs(estimate), 1) / 10
    value, error, low, high = with_decimals_for(scale, estimate, se, lower, upper)
    return value, error if np.isfinite(se) else "", f"{low} to {high}"
