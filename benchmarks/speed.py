"""Time, memory and file size. The peer is the `flexcode` package, tuned as FlexZBoost is.

python benchmarks/speed.py [peer] [small] [trees] [scaling] [million]
"""

from __future__ import annotations

import multiprocessing
import resource
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import peers
import tables
from report import print_header, print_machine, print_row, timed

from flexcode_stats import flexcode, load

GRID = np.linspace(0, 3, 301)


def best_of(count: int, work: Callable[[], object]) -> float:
    return min(timed(work)[1] for _ in range(count))


def simulated(n: int) -> pd.DataFrame:
    """Ten covariates; the response forks along one and spreads along another."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (n, 10))
    fork = rng.choice([-2, 2], n) * np.maximum(x[:, 0], 0)
    z = np.sin(3 * x[:, 1]) + x[:, 2] * x[:, 3] + fork + rng.normal(0, 0.2 + 0.1 * x[:, 4])
    return pd.DataFrame(x, copy=False).add_prefix("x").assign(response=z)


def peer() -> None:
    frame = tables.galaxies()[:10_000]
    new, fit = pd.concat([frame, frame]), partial(flexcode, "response ~ .", frame)
    x, z = frame.drop(columns="response").to_numpy(), frame["response"].to_numpy()
    boosted, boosted_fit = timed(partial(peers.tuned_flexcode, x, z, "XGBoost"))
    forest_fit = timed(partial(peers.tuned_flexcode, x, z, "RandomForest"))[1]
    boosted_predict = timed(partial(boosted.predict, np.r_[x, x], n_grid=301))[1]
    forest, ours = timed(partial(fit, regression="rf"))
    runs = [
        ('"rf" fit, 10,000 galaxies', ours, "its forest", forest_fit),
        ('"rf" fit, 10,000 galaxies', ours, "FlexZBoost", boosted_fit),
        ("default fit, 10,000 galaxies", timed(fit)[1], "FlexZBoost", boosted_fit),
        (
            '"rf" densities, 20,000 rows by 301 points',
            timed(partial(forest.predict, new, grid=GRID))[1],
            "FlexZBoost",
            boosted_predict,
        ),
    ]
    for name, seconds, rival, theirs in runs:
        print_row(
            name, f"{seconds:.2f} s; {rival} {theirs:.1f} s; {theirs / seconds:.0f} times faster"
        )


def small() -> None:
    frame = tables.galaxies()[:10_000]
    few = frame.sample(300, random_state=0)
    print_row(
        "default fit and summary, 300 rows",
        f"{best_of(3, lambda: flexcode('response ~ .', few).summary()):.2f} s",
    )
    forest = flexcode("response ~ .", frame, regression="rf")
    print_row(
        '"rf" density of one row', f"{1e3 * best_of(20, partial(forest.predict, frame[:1])):.1f} ms"
    )
    print_row('"rf" summary, 10,000 galaxies', f"{timed(forest.summary)[1]:.2f} s, then cached")
    with tempfile.TemporaryDirectory() as folder:
        forest.save(path := Path(folder) / "fit")
        print_row('saved "rf", 10,000 galaxies', f"{path.stat().st_size / 1e6:.1f} MB")


def trees() -> None:
    """What the Numba kernel buys: the same number and size of trees from scikit-learn."""
    from sklearn.ensemble import RandomForestRegressor

    from flexcode_stats import basis, regression

    frame = tables.galaxies()[:10_000]
    options = regression.Forest(100, min_leaf=3, max_features=0.5)
    ours = timed(partial(flexcode, "response ~ .", frame, regression=options))[1]
    targets = basis.Cosine().evaluate(frame["response"].to_numpy() / 3, 16)[:, 1:]
    library = RandomForestRegressor(100, min_samples_leaf=3, max_features=0.5, n_jobs=-1)
    theirs = timed(partial(library.fit, frame.drop(columns="response"), targets))[1]
    print_row(
        "100 trees of a given shape",
        f"a whole fit {ours:.2f} s; scikit-learn's trees alone {theirs:.2f} s",
    )


def _peak() -> float:
    """The most memory that this process has held, in GB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )


def _fit(n: int, regression: str, path: Path | None = None) -> tuple[float, float, float]:
    flexcode("response ~ .", simulated(200), regression=regression)
    before = _peak()
    fit, seconds = timed(partial(flexcode, "response ~ .", simulated(n), regression=regression))
    peak = _peak()
    if path:
        fit.save(path)
    return seconds, peak, peak - before


def _use(path: Path, method: str) -> tuple[float, float]:
    fit, rows = load(path), simulated(1_000_000)
    call = partial(fit.predict, kind="mean") if method == "mean" else getattr(fit, method)
    return timed(partial(call, rows))[1], _peak()


def apart(function: Callable[..., tuple[float, ...]], *arguments: object) -> tuple[float, ...]:
    """Run in a new process, so that its peak memory is its own."""
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(function, arguments)


def scaling() -> None:
    for regression in ("rf", "auto"):
        (few, _, little), (many, peak, much) = (
            apart(_fit, n, regression) for n in (20_000, 200_000)
        )
        time = f"{few:.1f} s to {many:.1f} s ({many / few:.1f} times)"
        print_row(
            f'"{regression}" fit, 20,000 to 200,000 rows',
            f"{time}; memory added {much / little:.1f} times, peak {peak:.2f} GB",
        )


def million() -> None:
    with tempfile.TemporaryDirectory() as folder:
        seconds, peak, _ = apart(_fit, 1_000_000, "rf", path := Path(folder) / "fit")
        print_row('"rf" fit, a million rows by ten columns', f"{seconds:.0f} s, {peak:.2f} GB")
        for method in ("mean", "hpd", "score"):
            seconds, peak = apart(_use, path, method)
            print_row(
                f"{method} of a million rows, from that fit", f"{seconds:.0f} s, {peak:.2f} GB"
            )


def main(names: list[str]) -> None:
    parts = {part.__name__: part for part in (peer, small, trees, scaling, million)}
    warnings.simplefilter("ignore")
    print_machine()
    flexcode("response ~ .", simulated(200)).summary()  # compile before timing
    print_header("task", "measured")
    for name in names or parts:
        parts[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
