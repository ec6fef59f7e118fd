"""Fits whose records need more rows, or rarer options, than those of `kinds.py`.

Each was saved by the release that its folder names, with that release first on the path:

    python -m storage.rare_kinds format_2_rare  # in tests/
"""

import sys
from pathlib import Path
from unittest import mock

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from storage.kinds import DATA, FEW, TREES, freeze, named, table

from flexcode_stats import flexcode, load, regression

HERE = Path(__file__).parent


class Lines(RegressorMixin, BaseEstimator):
    """A user's own regressor. Its pickle opens under any version of scikit-learn."""

    def fit(self, X, y):
        self.slopes_ = np.linalg.lstsq(np.c_[np.ones(len(X)), X], y)[0].tolist()
        return self

    def predict(self, X):
        return np.c_[np.ones(len(X)), X] @ np.array(self.slopes_)


def numbers(n):
    return table(n, 0)[["x", "y", "g", "z"]]


def ridges(n):
    """A response that steps along a diagonal."""
    rows = numbers(n)
    return rows.assign(z=rows.z / 4 + np.sign(np.sin(3 * (rows.x + rows.y))))


def rough(n):
    """A draw from a Gaussian process with an exponential kernel, which is kriging's own model."""
    rows = numbers(n)
    kernel = np.exp(-6 * np.hypot(*(np.subtract.outer(c, c) for c in rows[["x", "y"]].values.T)))
    return rows.assign(z=np.linalg.cholesky(kernel) @ np.random.default_rng(0).normal(size=n))


def fanning(n):
    """The spread grows with x, which a forest with very large leaves mostly misses."""
    rows = numbers(n)
    return rows.assign(z=2 * rows.y + (rows.z - 1 - rows.x - (rows.g == "b")) * np.exp(rows.x))


def as_if_large(module, limits, make):
    """With lower limits of size, so that a small file has what only a large table gets."""
    return lambda: mock.patch.multiple(f"flexcode_stats.{module}", **limits)(make)()


def saved_again(folder, kind):
    """An old fit that a later release opened and saved."""
    return lambda: load(HERE / folder / f"{kind}.flexcode")


BY_LEVEL = "z ~ C(np.round(20 * x))"
RARE_KINDS = {
    "format_2_rare": {
        "directions": as_if_large(
            "ensemble._regressions",
            {"_MANY_ROWS": 100, "_TREES": (32, 64)},
            lambda: flexcode("z ~ x + y", ridges(300), transform="center", **FEW),
        ),
        "large_leaves": lambda: flexcode(
            "z ~ x + y", fanning(1_500), regression=regression.Forest(20, min_leaf=200)
        ),
    },
    "format_4_rare": {
        "kriging": lambda: flexcode("z ~ x + y", rough(1_000), transform="center", **FEW),
        "level_scores": lambda: flexcode(BY_LEVEL, numbers(300), regression=TREES, **FEW),
        "level_scores_boosted": lambda: flexcode(
            BY_LEVEL, numbers(300), regression=regression.Forest(8, shared=False), **FEW
        ),
        "level_effects": as_if_large(
            "formula._learn",
            {"_FEW_LEVELS": 20, "_MOST_INDICATORS": 100},
            lambda: flexcode(BY_LEVEL, numbers(300), regression=TREES, **FEW),
        ),
        "case_means": lambda: flexcode(
            "np.round(z) ~ g", DATA[:20], freq_weights=np.full(20, 10**6), regression=TREES, **FEW
        ),
        "options": named(
            [
                regression.Lasso(),
                regression.Neighbors(5),
                regression.SparseAdditive(),
                regression.Spectral(),
            ],
            **FEW,
        ),
        "sdm_options": lambda: flexcode(
            "z ~ samples(draws)", DATA, regression=regression.SupportDistribution(), **FEW
        ),
        "own_regressor": named(Lines(), **FEW),
        "large_leaves_again": saved_again("format_2_rare", "large_leaves"),
        "chain_again": saved_again("format_2_chains", "default_pair"),
        "tensor_again": saved_again("format_2", "tensor"),
    },
    "format_5": {
        "safe_scale": lambda: flexcode("z ~ I(x * 1e200)", DATA, regression=TREES, **FEW),
        "effects_on_two": as_if_large(
            "formula._learn",
            {"_FEW_LEVELS": 20, "_MOST_INDICATORS": 100},
            lambda: flexcode(
                "z + y ~ C(np.round(20 * x))",
                numbers(150),
                regression=TREES,
                transform="range",
                **FEW,
            ),
        ),
        "on_a_map": lambda: flexcode(
            "z + y ~ text(note)", DATA[:30], regression="knn", basis="fourier", **FEW
        ),
        "far_cluster": lambda: flexcode(
            "z ~ x", DATA.assign(z=DATA.z + 90 * DATA.gap.isna()), regression=TREES
        ),
    },
}

if __name__ == "__main__":
    from storage.rare_kinds import RARE_KINDS  # so that a pickle names Lines by its module

    freeze(HERE / sys.argv[1], RARE_KINDS[sys.argv[1]])
