"""Any scikit-learn regressor or pipeline as a regression."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from flexcode_stats.common._covariates import Covariates, Matrix
from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.regression._protocol import Learner, Predictor, Regression, Task
from flexcode_stats.regression.held_out._columns import PROCESS_ROWS, ColumnLearner
from flexcode_stats.regression.held_out._folded import Folded

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

_JOINT_TERMS, _SEPARATE_TERMS = 128, 64  # fewer terms where each costs a fit of its own


@stored("scikit-model")
@dataclass(frozen=True, eq=False)
class ScikitModel:
    estimator: Any
    takes_sparse: bool
    n_targets: int

    def predict(self, x: Covariates) -> Floats:
        if not len(x):
            return np.empty((0, self.n_targets))
        predicted = self.estimator.predict(x.matrix if self.takes_sparse else x.dense())
        return np.asarray(predicted, float).reshape(len(x), -1)[:, : self.n_targets]


@dataclass(frozen=True)
class Scikit(Regression):
    """One clone for all coefficients if the estimator is multi-output, else one for each."""

    estimator: Any

    def __post_init__(self) -> None:
        from sklearn.base import is_classifier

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
        return _JOINT_TERMS if self._tags()[0] else _SEPARATE_TERMS

    def _tags(self) -> tuple[bool, bool]:
        """Whether it takes many targets, and sparse input."""
        if not hasattr(self.estimator, "__sklearn_tags__"):
            return False, False
        from sklearn.utils import get_tags

        tags = get_tags(self.estimator)
        return _takes_many_targets(self.estimator), tags.input_tags.sparse

    def prepare(self, task: Task) -> Learner:
        weighted = np.ptp(task.weights) > 0
        weight_name = _weight_name(self.estimator) if weighted else None
        if weighted and weight_name is None:
            raise self._refusing_weights("its fit() has no sample_weight")
        fit = partial(self._fit, task, weight_name)
        if not self._tags()[0]:
            return ColumnLearner(fit, {}, task.work, holds_gil=len(task) > PROCESS_ROWS)
        widest: Folded | None = None
        width = 0

        def learn(targets: Floats) -> Predictor:
            nonlocal widest, width
            if widest is None or targets.shape[1] > width:
                widest, width = fit(targets), targets.shape[1]
            return _first_targets(widest, targets.shape[1])

        return learn

    def _refusing_weights(self, cause: str) -> FlexCodeError:
        return FlexCodeError(
            f"{self.name} cannot use weights: {cause}. Choose another regression, or leave out "
            "weights=."
        )

    def _fit(self, task: Task, weight_name: str | None, y: Floats) -> Folded:
        takes_sparse = self._tags()[1]
        x = task.x.matrix if takes_sparse else task.x.dense()
        count = 1 if y.ndim == 1 else y.shape[1]
        y = y.ravel() if count == 1 and not _needs_columns(self.estimator) else y

        def fit_rows(rows: Indices) -> ScikitModel:
            weights = {weight_name: task.weights[rows]} if weight_name else {}
            estimator = _seeded_clone(self.estimator, task.seed)
            try:
                estimator.fit(x[rows], y[rows], **weights)
            except (TypeError, ValueError) as error:
                # Whether a meta-estimator's parts take weights shows only now.
                if weights and re.search("sample.weight", str(error)):
                    raise self._refusing_weights(str(error).rstrip(".")) from error
                raise
            return ScikitModel(estimator, takes_sparse, count)

        rows = task.splits.fitted
        *models, final = task.work.map(fit_rows, rows, self.name if count > 1 else "")
        return Folded(tuple(models), final, task.splits.fold, {}, _importance(final, x))


def _last_step(estimator: BaseEstimator) -> tuple[BaseEstimator, str]:
    """A pipeline's regressor, and the prefix of its parameters."""
    prefix = ""
    from sklearn.pipeline import Pipeline

    while isinstance(estimator, Pipeline):
        name, estimator = estimator.steps[-1]
        prefix += f"{name}__"
    return estimator, prefix


def _takes_many_targets(estimator: BaseEstimator) -> bool:
    """A meta-estimator's tags may speak for one part alone, so every part that sees y is asked."""
    from sklearn.multioutput import MultiOutputRegressor, RegressorChain
    from sklearn.utils import get_tags

    if not get_tags(estimator).target_tags.multi_output:
        return False
    values = estimator.get_params().values() if hasattr(estimator, "get_params") else ()
    parts = (v for v in values if hasattr(v, "__sklearn_tags__") and not isinstance(v, type))
    # SelectKBest says that it needs no y, but gives it to its score_func.
    supervised = (p for p in parts if get_tags(p).target_tags.required or hasattr(p, "score_func"))
    one_by_one = isinstance(_last_step(estimator)[0], MultiOutputRegressor | RegressorChain)
    return one_by_one or all(get_tags(part).target_tags.multi_output for part in supervised)


def _weight_name(estimator: BaseEstimator) -> str | None:
    """The argument of fit() that takes weights to the regressor, or None if there is none."""
    last, prefix = _last_step(estimator)
    from sklearn import get_config
    from sklearn.compose import TransformedTargetRegressor
    from sklearn.utils.validation import has_fit_parameter

    routed = get_config()["enable_metadata_routing"]
    if isinstance(last, TransformedTargetRegressor) and last.regressor is not None:
        name = _weight_name(last.regressor)
    elif hasattr(last, "refit") and hasattr(last, "estimator"):  # a search over parameters
        name = _weight_name(last.estimator)
    else:
        # scikit-learn's ensembles hand on keywords, and complain if a part does not take them.
        hands_on = type(last).__module__.startswith("sklearn.") and any(
            has_fit_parameter(last, k) for k in ("fit_params", "params")
        )
        name = "sample_weight" if hands_on or has_fit_parameter(last, "sample_weight") else None
    return name if name is None or routed else prefix + name


def _needs_columns(estimator: BaseEstimator) -> bool:
    from sklearn.utils import get_tags

    return (
        hasattr(estimator, "__sklearn_tags__") and not get_tags(estimator).target_tags.single_output
    )


def _seeded_clone(estimator: BaseEstimator, seed: int) -> BaseEstimator:
    from sklearn.base import clone

    copy = clone(estimator, safe=False)
    if hasattr(copy, "get_params"):
        unset = (name for name, value in copy.get_params().items() if value is None)
        copy.set_params(**{name: seed for name in unset if name.split("__")[-1] == "random_state"})
    return copy


def _first_targets(folded: Any, count: int) -> Folded:
    *models, final = (replace(m, n_targets=count) for m in (*folded.models, folded.final))
    importance = None if folded.importance is None else folded.importance[:, :count]
    return replace(folded, models=tuple(models), final=final, importance=importance)


def _importance(model: ScikitModel, x: Matrix) -> Floats | None:
    """Impurity, or the variance that a slope explains, if the columns are still the covariates."""
    last, prefix = _last_step(model.estimator)
    if hasattr(last, "feature_importances_"):
        values = np.tile(last.feature_importances_[:, None], model.n_targets) / model.n_targets
    elif hasattr(last, "coef_") and not prefix and not sparse.issparse(x):
        values = (np.atleast_2d(last.coef_) ** 2 * x.var(axis=0)).T
    else:
        return None
    return values if len(values) == x.shape[1] and _keeps_columns(model.estimator) else None


def _keeps_columns(estimator: BaseEstimator) -> bool:
    """Whether the steps before a pipeline's regressor give it each column under its own name."""
    from sklearn.pipeline import Pipeline

    if not isinstance(estimator, Pipeline):
        return True
    *steps, last = (step for _, step in estimator.steps)
    for step in steps:
        if step is None or isinstance(step, str):  # "passthrough"
            continue
        try:
            names = list(step.get_feature_names_out())
        except AttributeError:
            return False
        if names != [f"x{j}" for j in range(len(names))]:
            return False
    return _keeps_columns(last)
