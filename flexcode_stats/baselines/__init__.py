"""The kernel estimators that the paper compares FlexCode with.

Each takes a formula and a frame, is tuned by the leave-one-out CDE loss, and returns results that
predict, score and plot like any other.
"""

from flexcode_stats.baselines._functions import functional_kde, kde, knn_kde, product_kde

__all__ = ["functional_kde", "kde", "knn_kde", "product_kde"]
