"""The estimator on arrays, by scikit-learn's conventions."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal, NoReturn, Self, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from flexcode_stats.common._covariates import Block, Covariates
from flexcode_stats.common._errors import FlexCodeError, check_choice
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._scales import SafeScale
from flexcode_stats.common._typing import (
    Atoms,
    Bounds,
    Floats,
    Indices,
    OutlierRule,
    Period,
    Postprocess,
    Progress,
    Seed,
    SupportName,
    TransformName,
)
from flexcode_stats.common._work import working
from flexcode_stats.distribution._public import Distribution
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.distribution._scores import cde_loss
from flexcode_stats.fitting._fit import rows_of
from flexcode_stats.fitting._grouping import with_copies
from flexcode_stats.fitting._holdout import for_rows_in_use, make_splits
from flexcode_stats.fitting._options import (
    Options,
    ValidationOption,
    checked_jobs,
    checked_weights,
    seed_from,
)
from flexcode_stats.fitting._outliers import Column, find_outliers, held_back, warn_of
from flexcode_stats.fitting._outside import Findings, Ranges, out_of_bounds, report, response_codes
from flexcode_stats.fitting._plans import plan_for
from flexcode_stats.fitting._training import fit_model, refit
from flexcode_stats.formula._learn import LEAST_ROWS
from flexcode_stats.formula._syntax import MOST_RESPONSES
from flexcode_stats.regression._names import RegressionOption
from flexcode_stats.response._kinds import recognise
from flexcode_stats.series._choices import BasisOption

_Metric: TypeAlias = Literal["euclidean", "precomputed", "precomputed_kernel"]


class FlexCodeEstimator(RegressorMixin, BaseEstimator):
    """`flexcode` for a matrix of numbers, to use in pipelines and model selection.

    Parameters
    ----------
    basis, regression, transform, n_terms, max_terms, postprocess, bounds, period, support, atoms
        As for `flexcode`. The two columns of a bivariate ``y`` are named "y0" and "y1". Read
        ``transform`` through ``get_params()``.
    metric : {"euclidean", "precomputed", "precomputed_kernel"}, default "euclidean"
        Whether ``X`` holds covariates, or each row's distances or inner products with the
        training rows.
    validation : float or splitter, optional
    outliers, n_jobs, random_state, progress
        As for `flexcode`.

    Attributes
    ----------
    n_terms_ : int
        The number of terms kept.
    n_features_in_ : int

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 2))
    >>> y = X[:, 0] + rng.normal(0, 0.5, 300)
    >>> model = FlexCodeEstimator(regression="knn").fit(X, y)
    >>> model.predict_distribution(X[:4]).ppf(0.9).shape
    (4,)
    """

    _ranges: Ranges | None = None  # distances and inner products have none
    _scale: SafeScale | None = None

    def __init__(
        self,
        *,
        basis: BasisOption = "auto",
        regression: RegressionOption = "auto",
        transform: TransformName | None = None,
        n_terms: int | None = None,
        max_terms: int | None = None,
        postprocess: Postprocess = "auto",
        bounds: Bounds = None,
        period: Period = None,
        support: SupportName = "auto",
        atoms: Atoms = "auto",
        outliers: OutlierRule = "auto",
        metric: _Metric = "euclidean",
        validation: ValidationOption = None,
        n_jobs: int | None = -1,
        random_state: Seed = 0,
        progress: Progress = False,
    ) -> None:
        self.basis = basis
        self.regression = regression
        self.transform = transform
        self.n_terms = n_terms
        self.max_terms = max_terms
        self.postprocess = postprocess
        self.bounds = bounds
        self.period = period
        self.support = support
        self.atoms = atoms
        self.outliers = outliers
        self.metric = metric
        self.validation = validation
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress

    @property
    def transform(self) -> NoReturn:
        # scikit-learn takes anything that has a `transform` attribute for a transformer.
        raise AttributeError(
            'transform is an option here, not a method: see get_params()["transform"].'
        )

    @transform.setter
    def transform(self, value: str | None) -> None:
        self.__dict__["transform"] = value

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The options, and if `deep` those of a scikit-learn regressor among them."""
        params = {name: vars(self)[name] for name in self._get_param_names()}
        inner = getattr(self.regression, "get_params", None)
        if deep and inner is not None and not isinstance(self.regression, type):
            params |= {f"regression__{name}": value for name, value in inner().items()}
        return params

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self.metric != "euclidean"
        tags.regressor_tags.poor_score = True  # score() is not the R^2 that the checks expect
        return tags

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the density of `y`, shaped (n,) or (n, responses), given `X`."""
        check_choice("metric", self.metric, get_args(_Metric))
        params = self.get_params(deep=False)
        options = Options(**{name: value for name, value in params.items() if name != "metric"})
        plan, seed = plan_for(options.choices), seed_from(options.random_state)
        matrix, z = self._validate(X, y, reset=True)
        self._check_pairwise(matrix)
        weights = checked_weights(sample_weight, len(z))
        rows = np.flatnonzero(weights)
        if len(rows) < LEAST_ROWS:
            raise FlexCodeError(
                f"Got {len(rows)} sample(s) to fit, and at least {LEAST_ROWS} are needed."
            )
        self._scale = SafeScale.of(matrix[rows]) if self.metric == "euclidean" else None
        x, own = self._covariates(matrix, np.arange(len(matrix))).take(rows), np.arange(len(rows))
        z, weights = z[rows], weights[rows] / weights[rows].mean()
        given = Rows(x=x, z=z, weights=weights, clusters=own, positions=rows, leave_out=own)
        given = with_copies(given, own)[0]
        validation = for_rows_in_use(options.validation, rows, len(matrix))
        splits = make_splits(validation, given.held_together, z, seed, named=None)
        with working(checked_jobs(options.n_jobs), options.progress) as work:
            given = replace(given.with_splits(splits), seed=seed, work=work)
            names = tuple(f"y{k}" for k in range(z.shape[1])) if z.ndim == 2 else ("y",)
            left = options.left_side(names, z)
            columns = [
                Column(name, 0, k, scale=self._scale_of(k)) for k, name in enumerate(self._features)
            ]
            outliers = find_outliers(given, left, columns, plan.choices)
            warn_of(outliers, given, pd.Index(rows))
            fitted = held_back(given, outliers, left)
            self._response = recognise(left.at(fitted.merged()))
            report(response_codes(self._response, z, None))
            self._model = fit_model(fitted, self._response, plan)
        series = self._model.series()
        series = series or refit(fitted.without_covariates(), self._response, plan).series()
        self._ranges = self._ranges_of(fitted.x.matrix)
        self.n_terms_ = max(one.terms_shown for one in series)
        return self

    def _check_pairwise(self, X: Floats) -> None:
        if self.metric != "euclidean" and X.shape[0] != X.shape[1]:
            raise FlexCodeError(f"With metric={self.metric!r}, X must be square, not {X.shape}.")
        if self.metric == "precomputed" and X.min() < 0:
            raise FlexCodeError(
                'Distances cannot be negative. For inner products, use metric="precomputed_kernel".'
            )

    def predict(self, X: ArrayLike) -> Floats:
        """The mean of each row's density."""
        return self.predict_distribution(X).mean()

    def predict_distribution(self, X: ArrayLike) -> Distribution:
        """One distribution for each row, as `FlexCodeResults.distribution` gives."""
        check_is_fitted(self, "n_terms_")
        matrix = validate_data(self, X, reset=False, dtype=float)
        report(self._findings(matrix))
        return self._response.tables.distribution(self._rows(matrix).remembering())

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Minus the CDE loss, so that higher is better."""
        check_is_fitted(self, "n_terms_")
        matrix, z = self._validate(X, y, reset=False)
        count = len(self._response.names)
        if z[0].size != count:
            raise FlexCodeError(f"y must have {count} column(s), as it had in fit().")
        weights = checked_weights(sample_weight, len(z))
        report(self._findings(matrix) + out_of_bounds(self._response, z))
        return -float(np.average(self._rows(matrix).map(cde_loss, z), weights=weights))

    def _validate(self, X: ArrayLike, y: ArrayLike, reset: bool) -> tuple[Floats, Floats]:
        given = np.asarray(y)
        shape = np.shape(given)
        if given.dtype.names:
            raise FlexCodeError(
                "y is a record array, and FlexCodeEstimator takes no censored response. Use "
                'flexcode("Surv(time, event) ~ .", data).'
            )
        is_joint = len(shape) == 2 and shape[1] > 1
        if is_joint and shape[1] > MOST_RESPONSES:
            raise FlexCodeError(f"y has {shape[1]} columns. Fit at most {MOST_RESPONSES} at once.")
        matrix, z = validate_data(
            self, X, y, reset=reset, dtype=float, y_numeric=True, multi_output=is_joint
        )
        return matrix, np.asarray(z, float)

    def _covariates(self, X: Floats, own_columns: Indices | None = None) -> Covariates:
        if self.metric == "euclidean":
            return Covariates.of(X if self._scale is None else self._scale(X))
        return Covariates(
            (Block("distances" if self.metric == "precomputed" else "gram", X, own_columns),),
            len(X),
        )

    @property
    def _features(self) -> list[str]:
        """Their names. Distances have none."""
        names = getattr(self, "feature_names_in_", [f"x{k}" for k in range(self.n_features_in_)])
        return list(names) if self.metric == "euclidean" else []

    def _scale_of(self, feature: int) -> SafeScale | None:
        return None if self._scale is None else self._scale.of_column(feature)

    def _ranges_of(self, X: Floats) -> Ranges | None:
        names, model = self._features, self._model.extrapolation
        features = range(len(names))
        scales = list(map(self._scale_of, features))
        return Ranges.of(names, X, [False] * len(names), model, features, scales) if names else None

    def _findings(self, X: Floats) -> Findings:
        return (
            Findings()
            if self._ranges is None
            else self._ranges.findings(self._covariates(X).matrix)
        )

    def _rows(self, X: Floats) -> RowDensities:
        return rows_of(self._response, self._model, self._covariates(X), checked_jobs(self.n_jobs))
