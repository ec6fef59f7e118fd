"""The estimator on arrays, by scikit-learn's conventions."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from flexcode_stats._covariates import Block, Covariates
from flexcode_stats._errors import FlexCodeError, check_choice
from flexcode_stats._typing import Array
from flexcode_stats._work import working
from flexcode_stats.distribution._public import BivariateDistribution, Distribution
from flexcode_stats.distribution._rows import Rows
from flexcode_stats.distribution._scores import cde_loss
from flexcode_stats.formula._learn import LEAST_ROWS
from flexcode_stats.results._fit import rows_of
from flexcode_stats.results._outside import Findings, Ranges, out_of_bounds, report, response_codes
from flexcode_stats.series import _setup
from flexcode_stats.series._fit import fit_series
from flexcode_stats.series._problem import Choices, Problem


class FlexCodeEstimator(RegressorMixin, BaseEstimator):
    """`flexcode` for a matrix of numbers, to use in pipelines and model selection.

    Parameters
    ----------
    basis, regression, transform, n_terms, max_terms, postprocess, bounds, period
        As for `flexcode`. The two columns of a bivariate ``y`` are named "y0" and "y1". Read
        ``transform`` through ``get_params()``.
    metric : {"euclidean", "precomputed", "precomputed_kernel"}, default "euclidean"
        Whether ``X`` holds covariates, or each row's distances or inner products with the
        training rows.
    validation : float or splitter, optional
    n_jobs, random_state, progress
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

    def __init__(
        self,
        *,
        basis: Any = "auto",
        regression: Any = "auto",
        transform: str | None = None,
        n_terms: int | None = None,
        max_terms: int | None = None,
        postprocess: str = "auto",
        bounds: Any = None,
        period: Any = None,
        metric: str = "euclidean",
        validation: Any = None,
        n_jobs: int | None = -1,
        random_state: int | None = 0,
        progress: bool | str = False,
    ) -> None:
        self.basis = basis
        self.regression = regression
        self.transform = transform
        self.n_terms = n_terms
        self.max_terms = max_terms
        self.postprocess = postprocess
        self.bounds = bounds
        self.period = period
        self.metric = metric
        self.validation = validation
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress

    @property
    def transform(self) -> Any:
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
        if (
            deep
            and hasattr(self.regression, "get_params")
            and not isinstance(self.regression, type)
        ):
            params |= {f"regression__{k}": v for k, v in self.regression.get_params().items()}
        return params

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self.metric != "euclidean"
        tags.regressor_tags.poor_score = True  # score() is not the R^2 that the checks expect
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the density of `y`, shaped (n,) or (n, 2), given `X`."""
        check_choice("metric", self.metric, ("euclidean", "precomputed", "precomputed_kernel"))
        check_choice("progress", self.progress, ("auto", True, False))
        choices = Choices(
            self.basis,
            self.regression,
            vars(self)["transform"],
            self.n_terms,
            self.max_terms,
            self.postprocess,
        )
        X, y = self._validate(X, y, reset=True)
        if self.metric != "euclidean" and X.shape[0] != X.shape[1]:
            raise FlexCodeError(f"With metric={self.metric!r}, X must be square, not {X.shape}.")
        if self.metric == "precomputed" and X.min() < 0:
            raise FlexCodeError(
                'Distances cannot be negative. For inner products, use metric="precomputed_kernel".'
            )
        weights = _setup.checked_weights(sample_weight, len(y))
        rows = np.flatnonzero(weights)
        if len(rows) < LEAST_ROWS:
            raise FlexCodeError(
                f"Got {len(rows)} sample(s) to fit, and at least {LEAST_ROWS} are needed."
            )
        x, z = self._covariates(X, np.arange(len(X))).take(rows), y[rows]
        groups = _setup.with_copies(np.arange(len(rows)), x, z)[0]
        self._names = ["y0", "y1"] if y.ndim == 2 else ["y"]
        space, seed = (
            _setup.axes_of(z, self._names, self.bounds, self.period),
            _setup.seed_from(self.random_state),
        )
        report(response_codes(self._names, z, space, None))
        self._space, self._ranges = space, self._ranges_of(X[rows])
        validation = _setup.for_rows_in_use(self.validation, rows, len(X))
        splits = _setup.make_splits(validation, groups, z, seed, named=None)
        with working(_setup.checked_jobs(self.n_jobs), self.progress) as work:
            problem = Problem(
                x, z, space, weights[rows] / weights[rows].mean(), groups, splits, seed, work
            )
            self._model = fit_series(problem, choices)[0]
        self.n_terms_ = self._model.n_terms
        return self

    def predict(self, X: Any) -> Array:
        """The mean of each row's density."""
        return self.predict_distribution(X).mean()

    def predict_distribution(self, X: Any) -> Distribution:
        """One distribution for each row, as `FlexCodeResults.distribution` gives."""
        check_is_fitted(self, "n_terms_")
        X = validate_data(self, X, reset=False, dtype=float)
        report(self._findings(X))
        rows = self._rows(X).remembering()
        return (BivariateDistribution if len(self._names) == 2 else Distribution)(rows, self._names)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Minus the CDE loss, so that higher is better."""
        check_is_fitted(self, "n_terms_")
        X, y = self._validate(X, y, reset=False)
        if y.ndim != len(self._names):
            raise FlexCodeError(f"y must have {len(self._names)} column(s), as it had in fit().")
        weights = _setup.checked_weights(sample_weight, len(y))
        report(self._findings(X) + out_of_bounds(self._names, y, self._space))
        return -float(np.average(self._rows(X).map(cde_loss, y), weights=weights))

    def _validate(self, X: Any, y: Any, reset: bool) -> tuple[Array, Array]:
        pairs = np.shape(np.asarray(y))[1:] == (2,)
        X, y = validate_data(
            self, X, y, reset=reset, dtype=float, y_numeric=True, multi_output=pairs
        )
        return X, np.asarray(y, float)

    def _covariates(self, X: Array, own_columns: Array | None = None) -> Covariates:
        if self.metric == "euclidean":
            return Covariates.of(X)
        return Covariates(
            (Block("distances" if self.metric == "precomputed" else "gram", X, own_columns),),
            len(X),
        )

    def _ranges_of(self, X: Array) -> Ranges | None:
        if self.metric != "euclidean":
            return None
        names = getattr(self, "feature_names_in_", [f"x{k}" for k in range(X.shape[1])])
        return Ranges.of(names, X, [False] * len(names))

    def _findings(self, X: Array) -> Findings:
        return Findings() if self._ranges is None else self._ranges.findings(X)

    def _rows(self, X: Array) -> Rows:
        return rows_of(self._model, self._covariates(X), _setup.checked_jobs(self.n_jobs))
