"""What the data show of a covariate's effect, with intervals and p-values, and with no refit.

A fit is tuned to predict, so it shrinks effects. Its held-out errors still hold what it left out,
and one regression gives that back. This is the augmented estimator of double machine learning
(Chernozhukov and others, 2018). That regression is the design's own: it has the design's link,
weights, fixed effects and clusters. Start at `_correction.py`, and then `_averages.py`.
"""

__all__: list[str] = []
