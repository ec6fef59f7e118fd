"""The experiments of Izbicki and Lee (2017). Those on maps are in maps.py.

python benchmarks/paper.py [toys] [tecator] [clusters] [--repeats 5]
"""

from __future__ import annotations

import argparse
import warnings
from functools import partial

import numpy as np
from report import print_header, print_machine, print_row, timed, with_error

from flexcode_stats import FlexCodeWarning, baselines, datasets, flexcode, regression

TRAINING, TEST = 850, 1_000

on_range = partial(flexcode, transform="range")  # the paper expands the response itself

METHODS = {
    **{
        name: partial(on_range, regression=name)
        for name in ("sam", "knn", "spectral", "rf", "kernel", "sdm")
    },
    "sam, separate": partial(on_range, regression=regression.SparseAdditive("separate")),
    "default": flexcode,
    **{name: getattr(baselines, name) for name in baselines.__all__},
}
TOYS = [
    ("irrelevant", 1000, ["sam", "sam, separate", "default", "knn", "kde"]),
    ("irrelevant", 10, ["sam", "product_kde", "kde"]),
    ("manifold", 1000, ["spectral", "knn", "knn_kde", "kde"]),
    ("non_sparse", 20, ["spectral", "sam", "default", "knn", "kde"]),
    ("mixed", 56, ["rf", "default", "product_kde"]),
]


def toys(repeats: int) -> None:
    print_header("setting", "covariates", "method", "CDE loss", "fit, s")
    for setting, dimension, methods in TOYS:
        simulate = getattr(datasets, f"make_{setting}")
        frames = [simulate(TRAINING + TEST, dimension, seed) for seed in range(repeats)]
        for method in methods:
            losses, times = [], []
            for frame in frames:
                fit, seconds = timed(partial(METHODS[method], "z ~ .", frame[:TRAINING]))
                losses.append(fit.score(frame[TRAINING:])["cde_loss"])
                times.append(seconds)
            print_row(setting, dimension, method, with_error(losses), f"{np.median(times):.1f}")


def tecator(repeats: int) -> None:
    meat = datasets.load_tecator()
    meat["fat"] = (meat["fat"] - meat["fat"].min()) / np.ptp(meat["fat"])
    print_header("method", "CDE loss", "fit, s")
    for method in ("kernel", "functional_kde", "default"):
        losses, times = [], []
        for seed in range(4 * repeats):
            rows = meat.sample(frac=1, random_state=seed)
            fit, seconds = timed(partial(METHODS[method], "fat ~ curve('x_*', deriv=2)", rows[32:]))
            losses.append(fit.score(rows[:32])["cde_loss"])
            times.append(seconds)
        print_row(method, with_error(losses, 2), f"{np.median(times):.1f}")


def clusters(repeats: int) -> None:
    frame = datasets.make_clusters(3_000, size=100)
    training, test = frame[:2_000], frame[2_000:]
    print_header(
        "method", "basis", "CDE loss", "90% coverage", "error of mean", "error of mode", "fit, s"
    )
    runs = [("sdm", "fourier"), ("sdm", "db3"), ("knn", "fourier"), ("spectral", "fourier")]
    for method, basis in [*runs, ("functional_kde", None), ("default", None)]:
        options = {"basis": basis} if basis else {}
        fit, seconds = timed(
            partial(METHODS[method], "log_mass ~ samples(velocities)", training, **options)
        )
        score, distribution = fit.score(test), fit.distribution(test)
        errors = [
            np.abs(10 ** (point - test["log_mass"]) - 1).quantile(0.68)
            for point in (distribution.mean(), distribution.mode())
        ]
        loss = f"{score['cde_loss']:.2f} ({score['cde_loss_se']:.2f})"
        coverage = f"{fit.covers(test, 0.9).mean():.3f}"
        print_row(
            method, basis or "", loss, coverage, *(f"{e:.3f}" for e in errors), f"{seconds:.1f}"
        )


def main() -> None:
    parts = {part.__name__: part for part in (toys, tecator, clusters)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", FlexCodeWarning)
    print_machine()
    for name in arguments.parts:
        parts[name](arguments.repeats)


if __name__ == "__main__":
    main()
