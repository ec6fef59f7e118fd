"""Any scikit-learn regressor or pipeline as a regression."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from flexcode_stats._covariates import Covariates
from flexcode_stats._errors import FlexCodeError
from flexcode_stats._stored import stored
from flexcode_stats._typing import Array
from flexcode_stats.regression._columns import ColumnLearner
from flexcode_stats.regression._folded import Folded
from flexcode_stats.regression._protocol import Learner, Predictor, Regression, Task


@stored("scikit-model")
@dataclass(frozen=True, eq=False)
class ScikitModel:
    estimator: Any
    takes_sparse: bool
    n_targets: int

    def predict(self, x: Covariates) -> Array:
        if not len(x):
            return np.empty((0, self.n_targets))
        predicted = self.estimator.predict(x.matrix if self.takes_sparse else x.dense())
        return np.asarray(predicted, float).reshape(len(x), -1)[:, : self.n_targets]


@dataclass(frozen=True)
class Scikit(Regression):
    """One clone for all coefficients if the estimator is multi-output, else one for each."""

    estimator: Any

    def __post_init__(self) -> None:
        if hasattr(self.estimator, "__sklearn_tags__") and is_classifier(self.estimator):
            raise FlexCodeError(
                f"{self.name} is a classifier, but coefficients are estimated by regression, even "
                "for a discrete response. Pass the matching regressor."
            )

    @property
    def name(self) -> str:  # type: ignore[override]
        return type(_last_step(self.estimator)[0]).__name__

    @property
    def term_limit(self) -> int:
        return 128 if self._tags()[0] else 64

    def _tags(self) -> tuple[bool, bool]:
        """Whether it takes many targets, and sparse input."""
        if not hasattr(self.estimator, "__sklearn_tags__"):
            return False, False
        tags = get_tags(self.estimator)
        return tags.target_tags.multi_output, tags.input_tags.sparse

    def prepare(self, task: Task) -> Learner:
        last, prefix = _last_step(self.estimator)
        if np.ptp(task.weights) > 0 and not has_fit_parameter(last, "sample_weight"):
            raise FlexCodeError(
                f"{self.name} cannot use weights: its fit() has no sample_weight. Choose another "
                "regression, or leave out weights=."
            )
        fit = partial(self._fit, task, f"{prefix}sample_weight")
        if not self._tags()[0]:
            return ColumnLearner(fit, {}, task.work, holds_gil=len(task) > 500)
        widest: list[Any] = [0, None]

        def learn(targets: Array) -> Predictor:
            if targets.shape[1] > widest[0]:
                widest[:] = targets.shape[1], fit(targets)
            return _first_targets(widest[1], targets.shape[1])

        return learn

    def _fit(self, task: Task, weight_name: str, y: Array) -> Folded:
        takes_sparse = self._tags()[1]
        x = task.x.matrix if takes_sparse else task.x.dense()
        count = 1 if y.ndim == 1 else y.shape[1]
        y = y.ravel() if count == 1 and not _needs_columns(self.estimator) else y

        def fit_rows(rows: Array) -> ScikitModel:
            weights = {weight_name: task.weights[rows]} if np.ptp(task.weights) > 0 else {}
            estimator = _seeded_clone(self.estimator, task.seed)
            estimator.fit(x[rows], y[rows], **weights)
            return ScikitModel(estimator, takes_sparse, count)

        rows = [*task.splits.train, task.splits.final]
        *models, final = task.work.map(fit_rows, rows, self.name if count > 1 else "")
        return Folded(tuple(models), final, task.splits.fold, {}, _importance(final, x))


def _last_step(estimator: Any) -> tuple[Any, str]:
    """A pipeline's regressor, and the prefix of its parameters."""
    prefix = ""
    while isinstance(estimator, Pipeline):
        name, estimator = estimator.steps[-1]
        prefix += f"{name}__"
    return estimator, prefix


def _needs_columns(estimator: Any) -> bool:
    return (
        hasattr(estimator, "__sklearn_tags__") and not get_tags(estimator).target_tags.single_output
    )


def _seeded_clone(estimator: Any, seed: int) -> Any:
    copy = clone(estimator, safe=False)
    if hasattr(copy, "get_params"):
        unset = (name for name, value in copy.get_params().items() if value is None)
        copy.set_params(**{name: seed for name in unset if name.split("__")[-1] == "random_state"})
    return copy


def _first_targets(folded: Any, count: int) -> Folded:
    *models, final = (replace(m, n_targets=count) for m in (*folded.models, folded.final))
    importance = None if folded.importance is None else folded.importance[:, :count]
    return replace(folded, models=tuple(models), final=final, importance=importance)


def _importance(model: ScikitModel, x: Any) -> Array | None:
    """Impurity, or the variance that a slope explains, if the columns are still the covariates."""
    last, prefix = _last_step(model.estimator)
    if hasattr(last, "feature_importances_"):
        values = np.tile(last.feature_importances_[:, None], model.n_targets) / model.n_targets
    elif hasattr(last, "coef_") and not prefix and not sparse.issparse(x):
        values = (np.atleast_2d(last.coef_) ** 2 * x.var(axis=0)).T
    else:
        return None
    if prefix:
        names = [f"x{j}" for j in range(x.shape[1])]
        try:
            return values if list(model.estimator[:-1].get_feature_names_out()) == names else None
        except AttributeError:
            return None
    return values
