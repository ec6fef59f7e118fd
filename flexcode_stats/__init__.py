"""Conditional density estimation from a formula and a data frame."""

import typing as _typing
from importlib import metadata as _metadata

from flexcode_stats import baselines, basis, datasets, regression
from flexcode_stats.api import flexcode
from flexcode_stats.common._errors import FlexCodeError, FlexCodeWarning
from flexcode_stats.results._comparison import combine, compare
from flexcode_stats.results._results import FlexCodeResults

if _typing.TYPE_CHECKING:
    from flexcode_stats._estimator import FlexCodeEstimator

load = FlexCodeResults.load

__version__ = _metadata.version("flexcode_stats")
__all__ = [
    "FlexCodeError",
    "FlexCodeEstimator",
    "FlexCodeResults",
    "FlexCodeWarning",
    "baselines",
    "basis",
    "combine",
    "compare",
    "datasets",
    "flexcode",
    "load",
    "regression",
]


if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """The estimator needs scikit-learn, which takes as long to import as a small fit does."""
        if name != "FlexCodeEstimator":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from flexcode_stats._estimator import FlexCodeEstimator

        return FlexCodeEstimator

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
