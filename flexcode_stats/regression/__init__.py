"""Regressions that estimate the coefficients of the series.

Pass a name as ``regression=`` for the defaults, or one of these to set options. Any scikit-learn
regressor or pipeline works too.
"""

from flexcode_stats.regression._forest import Forest
from flexcode_stats.regression._library_boosting import Boost, XGBoost
from flexcode_stats.regression._neighbors import Kernel, Neighbors
from flexcode_stats.regression._network import Network
from flexcode_stats.regression._sparse_additive import Lasso, SparseAdditive
from flexcode_stats.regression._spectral import Spectral
from flexcode_stats.regression._support import SupportDistribution

__all__ = [
    "Boost",
    "Forest",
    "Kernel",
    "Lasso",
    "Neighbors",
    "Network",
    "SparseAdditive",
    "Spectral",
    "SupportDistribution",
    "XGBoost",
]
