"""What a fit keeps of its call and of its training data."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from flexcode_stats.common._stored import cached_property, stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.ensemble._plan import Plan
from flexcode_stats.fitting._options import Options
from flexcode_stats.fitting._training import plan_of
from flexcode_stats.timeline._timeline import Timeline, beside


@stored("call")
@dataclass(frozen=True, eq=False)
class Call:
    function: str
    formula: str
    options: dict[str, Any]  # those that differ from their defaults
    n_jobs: int
    # For combine(): how each fit was made, under the number of its first term.
    parts: dict[int, Call] = field(default_factory=dict)

    @property
    def plan(self) -> Plan:
        """A combination has none of its own, and is given the default's."""
        function = "flexcode" if self.function == "combine" else self.function
        return plan_of(function, Options(**self.options))


@stored("training")
@dataclass(frozen=True, eq=False)
class Training:
    """The data as it was given, and the part that each of its rows played."""

    data: pd.DataFrame
    validation: pd.DataFrame | None
    rows: Indices  # the rows in use, counting through `data` and on through `validation`
    weights: Floats  # of the rows in use
    groups: Indices  # their clusters
    held: Indices  # positions among the rows in use that have a held-out prediction
    weightless: int  # rows left out for a weight of zero
    mentioned: tuple[str, ...]  # columns that the formula subtracts
    repeats: int = 0  # rows that were found to copy an earlier one, and were put in its group
    sizeless: int = 0  # rows left out for having no exposure or no trials
    unforeseen: int = 0  # rows that the user's splits held out with a level that they never fitted
    beginning: int = 0  # rows that are too early to have a past, and serve only as that of others

    @cached_property
    def first_copies(self) -> Indices:
        """Positions among the rows in use. Under `freq_weights` a row is there several times."""
        rows, first = np.unique(self.rows, return_index=True)
        return first[rows < len(self.data)]

    @property
    def nobs(self) -> int:
        return len(self.first_copies)

    @property
    def whole(self) -> pd.DataFrame:
        return self.data if self.validation is None else joined(self.data, self.validation)

    def in_use(self, timeline: Timeline | None) -> pd.DataFrame:
        both = self.whole
        if timeline is not None and timeline.looks_back:
            both = beside(both, timeline.added(timeline.known(both)))
        return both if np.array_equal(self.rows, np.arange(len(both))) else both.iloc[self.rows]


def joined(data: pd.DataFrame, validation: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([data, validation[data.columns.intersection(validation.columns)]])
