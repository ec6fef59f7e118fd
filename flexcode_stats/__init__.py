"""Conditional density estimation from a formula and a data frame."""

from importlib import metadata as _metadata

from flexcode_stats import baselines, basis, datasets, regression
from flexcode_stats._estimator import FlexCodeEstimator
from flexcode_stats.api import flexcode
from flexcode_stats.common._errors import FlexCodeError, FlexCodeWarning
from flexcode_stats.results._comparison import combine, compare
from flexcode_stats.results._results import FlexCodeResults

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
