"""From what a user passes as `regression=` to a regression."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Literal, Protocol, TypeAlias

from flexcode_stats.common._errors import FlexCodeError, check_choice
from flexcode_stats.regression._forest import Forest
from flexcode_stats.regression._library_boosting import Boost, XGBoost
from flexcode_stats.regression._neighbors import Kernel, Neighbors
from flexcode_stats.regression._network import Network
from flexcode_stats.regression._protocol import Regression
from flexcode_stats.regression._scikit import Scikit
from flexcode_stats.regression._sparse_additive import Lasso, SparseAdditive
from flexcode_stats.regression._spectral import Spectral
from flexcode_stats.regression._support import SupportDistribution

RegressionName: TypeAlias = Literal[
    "auto", "rf", "knn", "kernel", "sam", "lasso", "spectral", "sdm", "boost", "xgboost", "net"
]


class ScikitRegressor(Protocol):
    fit: Callable[..., object]
    predict: Callable[..., object]


_One: TypeAlias = RegressionName | Regression | ScikitRegressor
RegressionOption: TypeAlias = _One | Sequence[_One]

NAMES: dict[str, Callable[[], Regression]] = {
    "rf": Forest,
    "knn": Neighbors,
    "kernel": Kernel,
    "sam": SparseAdditive,
    "lasso": Lasso,
    "spectral": Spectral,
    "sdm": SupportDistribution,
    "boost": Boost,
    "xgboost": XGBoost,
    "net": Network,
}


def resolve(regression: object) -> Regression:
    if isinstance(regression, Regression):
        return regression
    if isinstance(regression, str):
        if regression == "auto":
            raise FlexCodeError('"auto" cannot stand in a list. Fit it apart, and use combine().')
        check_choice("regression", regression, ["auto", *NAMES])
        return NAMES[regression]()
    if isinstance(regression, type):
        raise FlexCodeError(f"regression= takes an instance. Write {regression.__name__}().")
    if hasattr(regression, "fit") and (
        hasattr(regression, "predict") or hasattr(type(regression), "predict")
    ):
        return Scikit(regression)
    raise FlexCodeError(
        f"regression={regression!r} is not a regression. Pass 'auto', one of "
        f"{', '.join(map(repr, NAMES))}, a scikit-learn regressor, or a list of them."
    )
