"""Held-out predictions for a learner: one model for each split, beside the final one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._splits import Splits
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Array, Floats, Indices, Settings


class Model(Protocol):
    def predict(self, x: Covariates) -> Floats:
        """Predict every target: (len(x), targets)."""


@stored("folded")
@dataclass(frozen=True, eq=False)
class Folded:
    """A Predictor made of models. With no final model, new rows get the average of the others."""

    models: tuple[Model, ...]
    final: Model | None
    fold: Indices
    settings: Settings
    importance: Array | None = None

    @classmethod
    def averaging(cls, models: Sequence[Model], splits: Splits, settings: Settings) -> Folded:
        """From a model for each pair of `splits.to_average()`."""
        count = len(splits.train)
        final = models[count] if len(models) > count else None
        return cls(tuple(models[:count]), final, splits.fold, settings)

    def predict(self, x: Covariates, leave_out: Indices | None = None) -> Floats:
        if leave_out is None:
            models = self.models if self.final is None else (self.final,)
            return np.mean([model.predict(x) for model in models], axis=0)
        return by_fold(lambda k, part: self.models[k].predict(part), x, self.fold[leave_out])


def by_fold(predict: Callable[[int, Covariates], Array], x: Covariates, fold: Indices) -> Floats:
    """Predict each row with its fold's model. A row that is never held out meets the last one."""
    parts = [predict(k, x.take(np.flatnonzero(fold == k))) for k in np.unique(fold)]
    return np.concatenate(parts)[np.argsort(np.argsort(fold, kind="stable"))]
