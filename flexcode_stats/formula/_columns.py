"""The columns behind a design's covariates, and their values in the training rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexcode_stats.common._stored import cached_property
from flexcode_stats.formula import _reading
from flexcode_stats.formula._design import Design
from flexcode_stats.formula._table import column
from flexcode_stats.formula.terms._encoders import Category
from flexcode_stats.formula.terms._size import Size

_FEW_VALUES = 8  # a number with no more, such as a dose, is shown only at those that it takes


@dataclass(frozen=True, eq=False)
class CovariateColumns:
    design: Design
    training: pd.DataFrame

    @cached_property
    def readings(self) -> dict[str, str]:
        """How each column is read."""
        expressions = (factor.expression for factor in self.design.factors)
        return {c: how for e in expressions for c, how in zip(e.columns, e.readings, strict=True)}

    @cached_property
    def plain(self) -> list[str]:
        """The columns that hold one number, date or level in each row."""
        factors = (f for f in self.design.factors if not f.special or f.name.startswith("cyclic"))
        names = dict.fromkeys(name for f in factors for name in f.expression.columns)
        return [name for name in names if self.readings[name] != _reading.ARRAYS]

    @cached_property
    def sizes(self) -> list[str]:
        """The columns that offset() and trials() read."""
        factors = (f for f in self.design.factors if isinstance(f.encoder, Size))
        return list(dict.fromkeys(name for f in factors for name in f.expression.columns))

    def is_discrete(self, name: str) -> bool:
        as_category = any(
            isinstance(f.encoder, Category) and f.expression.is_column and name in f.variables
            for f in self.design.factors
        )
        return as_category or self.readings[name] in (_reading.LABEL, _reading.FLAG)

    def read(self, frame: pd.DataFrame, name: str) -> pd.Series:
        return _reading.read(column(frame, name), self.readings[name])

    def typical(self, name: str) -> object:
        """The median, or the commonest level."""
        values = self.read(self.training, name).dropna()
        if self.readings[name] == _reading.ARRAYS:
            return values.iloc[0]
        if self._counts_trials(name):
            return values.quantile(0.5, "lower")
        return values.value_counts().index[0] if self.is_discrete(name) else values.median()

    def _counts_trials(self, name: str) -> bool:
        sizes = ((f.encoder, f.expression) for f in self.design.factors)
        return any(isinstance(s, Size) and s.is_trials and name in e.columns for s, e in sizes)

    def levels(self, name: str) -> pd.Series:
        """Those that occur, in the order of the formula's C() if it gives one."""
        found = self.steps(name, 0).reset_index(drop=True)
        for factor in self.design.factors:
            encoder = factor.encoder
            if (
                isinstance(encoder, Category)
                and factor.expression.is_column
                and name in factor.variables
            ):
                places = pd.Index(encoder.levels, dtype=object).get_indexer(found.astype(object))
                return found.iloc[np.argsort(places, kind="stable")] if places.min() >= 0 else found
        return found

    def steps(self, name: str, count: int, trim: float = 0.0) -> pd.Series:
        """Every level, or so many even steps over the range, less a share `trim` at each end."""
        values = self.read(self.training, name).dropna()
        if self.is_discrete(name) or values.nunique() <= _FEW_VALUES:
            return values.drop_duplicates().sort_values()
        ends = values.quantile([trim, 1 - trim])
        ends = ends if ends.nunique() == 2 else values.quantile([0, 1])
        steps = ends.quantile(np.linspace(0, 1, count))
        return steps.round().drop_duplicates() if self._counts_trials(name) else steps
