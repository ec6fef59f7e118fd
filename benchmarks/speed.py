"""Time, memory and file size. The peer is the `flexcode` package, tuned as FlexZBoost is.

python benchmarks/speed.py [peer] [analysis] [explain] [default] [joint] [lifetimes] [wide]
    [first] [small] [panel] [forecasts] [trees] [scaling] [million] [parquet] [populations]
"""

from __future__ import annotations

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import peers
import tables
from report import print_header, print_machine, print_row, timed

from flexcode_stats import FlexCodeResults, datasets, flexcode, load

GRID = np.linspace(0, 3, 301)
# name: (the formula's left side, the regression, the smaller table's rows)
SCALED = {
    '"rf"': ("response", "rf", 20_000),
    "default": ("response", "auto", 10_000),
    '"net"': ("response", "net", 10_000),
    "default, counts": ("np.round(3 * response)", "auto", 2_000),
    "default, a point mass": ("np.maximum(response, 0)", "auto", 2_000),
    "default, censored": (
        "Surv(np.exp(np.minimum(response, 2 + x9)), response < 2 + x9)",
        "auto",
        2_000,
    ),
    "default, three responses": ("response + I(x8 + response) + x9", "auto", 2_000),
}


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
    boosted_predict = timed(partial(boosted.predict, np.r_[x, x], n_grid=301))[1]
    forest, stack = fit(regression="rf"), fit()
    rf_fit, default_fit = best_of(3, partial(fit, regression="rf")), best_of(2, fit)
    rf_predict, default_predict = (
        best_of(3, partial(own.predict, new, grid=GRID)) for own in (forest, stack)
    )
    runs = [
        ('"rf" fit, 10,000 galaxies', rf_fit, boosted_fit),
        ("default fit, 10,000 galaxies", default_fit, boosted_fit),
        ('"rf" densities, 20,000 rows by 301 points', rf_predict, boosted_predict),
        ("default densities, the same", default_predict, boosted_predict),
    ]
    for name, seconds, theirs in runs:
        print_row(
            name, f"{seconds:.2f} s; FlexZBoost {theirs:.1f} s; {theirs / seconds:.1f} times faster"
        )


def _analysis(train: pd.DataFrame, new: pd.DataFrame) -> dict[str, float]:
    fitting = partial(flexcode, "response ~ .", train, basis="fourier", regression="rf")
    fit, seconds = timed(fitting)
    steps = {
        "summary and importance": lambda: (str(fit.summary()), fit.importance()),
        "plot, predict and hpd": lambda: (
            plt.close(fit.plot(new[:6])),
            fit.predict(new),
            fit.hpd(new),
        ),
        "slopes": fit.slopes,
    }
    return {"fit": seconds} | {name: timed(step)[1] for name, step in steps.items()}


def _mean_alone(train: pd.DataFrame, new: pd.DataFrame) -> None:
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.inspection import permutation_importance

    forest = RandomForestRegressor(100, min_samples_leaf=5, n_jobs=-1, random_state=0)
    forest.fit(train.drop(columns="response"), train["response"])
    permutation_importance(forest, new.drop(columns="response"), new["response"], n_repeats=1)


def analysis() -> None:
    """The README's named call and all that follows it, beside a forest of the mean alone."""
    for work in (_analysis, _mean_alone):  # so that no table is charged for imports
        work(simulated(300), simulated(100))
    for name in ("computers", "diamonds", "galaxies"):
        rows = tables.load(name).sample(3_500, random_state=0)
        steps = _analysis(rows[:2_500], rows[2_500:])
        usual = timed(partial(_mean_alone, rows[:2_500], rows[2_500:]))[1]
        parts = ", ".join(f"{step} {seconds:.1f} s" for step, seconds in steps.items())
        ratio = f"{sum(steps.values()) / usual:.1f} times scikit-learn's"
        print_row(f'"rf" analysis, 2,500 {name}', f"{parts}; {ratio}")
    three, fitting = timed(partial(flexcode, "x8 + x9 + response ~ x0 + x1", simulated(300)))
    seconds = timed(partial(three.slopes, responses="response"))[1]
    _print_share("default slopes of a third response, 300 rows", seconds, fitting, "its fit")


def explain() -> None:
    rows = simulated(2_000)
    for name, regression, count in (("default", "auto", 1), ('"rf"', "rf", 200)):
        fit = flexcode("response ~ .", rows, regression=regression)
        seconds = timed(partial(fit.explain, rows[:count]))[1]
        print_row(f"{name} explain, {count} of 2,000 rows by 10", f"{seconds:.1f} s")


def default() -> None:
    """Each step of the default, beside its fit or its densities in the same run."""
    frame = tables.galaxies()[:10_000]
    new = pd.concat([frame, frame])
    fit, fitting = timed(partial(flexcode, "response ~ .", frame))
    densities = best_of(2, partial(fit.predict, new, grid=GRID))
    for name, work in {
        "means": partial(fit.predict, new, "mean"),
        "three quantiles": partial(fit.predict, new, "quantile", q=[0.1, 0.5, 0.9]),
        "hpd": partial(fit.hpd, new),
    }.items():
        _print_share(f"default {name}, 20,000 rows", best_of(2, work), densities, "its densities")
    _print_share("default summary, the first time", timed(fit.summary)[1], fitting, "the fit")
    _print_share(
        "default effects of a covariate", timed(partial(fit.effects, "i"))[1], fitting, "the fit"
    )

    rng, rows = np.random.default_rng(0), simulated(2_000)
    level = rng.integers(200, size=len(rows))
    rows = rows.assign(level=level, response=rows["response"] + rng.normal(size=200)[level])
    seconds = timed(partial(flexcode, "response ~ x0 + x1 + C(level)", rows))[1]
    _print_share("default fit, 2,000 rows and 200 levels", seconds, fitting, "the galaxies' fit")
    wide, fitting = timed(partial(flexcode, "z ~ .", datasets.make_irrelevant(1_000, 1_000)))
    _print_share(
        "default importance, 1,000 covariates", timed(wide.importance)[1], fitting, "its fit"
    )
    few, fitting = timed(partial(flexcode, "response ~ .", simulated(500)))
    _print_share("default bootstrap(50), 500 rows", timed(few.bootstrap)[1], fitting, "its fit")


def joint() -> None:
    """A storm's position a day ahead, from one record in four."""
    frame = datasets.load_storms()
    each = frame.groupby(["name", "year"])
    later = {f"next_{name}": each[name].shift(-4) for name in ("lat", "long")}
    frame = frame.assign(**later, north=each["lat"].diff(), east=each["long"].diff())[::4].dropna()
    one, both = (
        best_of(2, partial(flexcode, f"{left} ~ lat + long + north + east + wind + month", frame))
        for left in ("next_lat", "next_lat + next_long")
    )
    _print_share(f"default fit, {len(frame):,} storms' positions", both, one, "latitude alone")


def lifetimes() -> None:
    rows = simulated(20_000)
    life, stop = np.exp(rows["response"] / 2), np.random.default_rng(1).exponential(3, len(rows))
    rows = rows.assign(response=np.minimum(life, stop), seen=life <= stop)
    whole = timed(partial(flexcode, "response ~ . - seen", rows.assign(response=life)))[1]
    censored = timed(partial(flexcode, "Surv(response, seen) ~ .", rows))[1]
    _print_share("default fit, 20,000 censored rows", censored, whole, "an uncensored one")
    print_row("the same, peak memory of both", f"{_peak():.2f} GB")


def wide() -> None:
    rows, started = datasets.make_irrelevant(1_500, 400), time.process_time()
    flexcode("z ~ .", rows)
    print_row(
        "default fit, 1,500 rows by 400 columns", f"{time.process_time() - started:.1f} s of CPU"
    )
    fit, fitting = timed(partial(flexcode, "response ~ .", simulated(2_000)))
    _print_share("default slopes, 2,000 rows by 10", timed(fit.slopes)[1], fitting, "its fit")


def first() -> None:
    """A new process that fits 272 rows and prints the summary, with and without compiled code."""
    script = (
        "from flexcode_stats import datasets, flexcode;"
        "str(flexcode('eruptions ~ waiting', datasets.load_faithful()).summary())"
    )
    with tempfile.TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": f"{folder}/numba", "PYTHONPYCACHEPREFIX": f"{folder}/python"}
        env = os.environ | caches | {"PYTHONDONTWRITEBYTECODE": ""}
        run = partial(subprocess.run, check=True, env=env)
        ours = partial(run, [sys.executable, "-c", script])
        ours(env=env | {"NUMBA_CACHE_DIR": f"{folder}/other"})  # leaves bytecode, as pip does
        imports = "import pandas, sklearn.ensemble, statsmodels.api"
        usual = best_of(3, partial(run, [sys.executable, "-c", imports]))
        of = "importing pandas, scikit-learn and statsmodels"
        _print_share("a first script, just after installing", timed(ours)[1], usual, of)
        _print_share("the same, later", best_of(3, ours), usual, "those imports")


def _print_share(task: str, seconds: float, whole: float, of: str) -> None:
    print_row(task, f"{seconds:.2f} s; {seconds / whole:.2f} times {of}")


def small() -> None:
    frame = tables.galaxies()[:10_000]
    few = frame.sample(300, random_state=0)
    print_row(
        "default fit, 300 rows", f"{best_of(3, partial(flexcode, 'response ~ .', few)):.2f} s"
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


def _fit(
    n: int, regression: str, left: str = "response", path: Path | None = None
) -> tuple[float, float, float]:
    fitting = partial(flexcode, f"{left} ~ .", regression=regression)
    fitting(simulated(200))
    before = _peak()
    fit, seconds = timed(partial(fitting, simulated(n)))
    peak = _peak()
    if path:
        fit.save(path)
    return seconds, peak, peak - before


def _regions(path: Path) -> tuple[float, float]:
    return timed(partial(load(path).hpd, simulated(1_000_000)))[1], _peak()


def apart(function: Callable[..., tuple[float, ...]], *arguments: object) -> tuple[float, ...]:
    """Run in a new process, so that its peak memory is its own."""
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(function, arguments)


def _panel(regression: str) -> tuple[float, float, float]:
    rng, unit = np.random.default_rng(0), np.repeat(np.arange(5_000), 10)
    own, year = rng.normal(size=5_000)[unit], np.tile(np.arange(10), 5_000)
    rows = pd.DataFrame({"unit": unit, "year": year, "x": own + rng.normal(size=len(unit))})
    rows["z"] = rows["x"] + 2 * own + 0.3 * year + rng.normal(size=len(unit))
    fitting = partial(flexcode, "z ~ x + unit + C(year)", groups="unit", regression=regression)
    fitting(rows[:500])
    fit, seconds = timed(partial(fitting, rows))
    return timed(partial(fit.slopes, x="x"))[1], seconds, _peak()


def panel() -> None:
    for name, regression in {'"rf"': "rf", "default": "auto"}.items():
        slope, fitting, peak = apart(_panel, regression)
        task = f"{name} slope, 5,000 units by 10 years"
        print_row(task, f"{slope:.2f} s; its fit {fitting:.1f} s; peak {peak:.2f} GB")


def _many_series() -> tuple[float, float, float]:
    rng, months = np.random.default_rng(0), pd.date_range("2015", periods=100, freq="MS")
    logs = rng.normal(0, 2, (200, 1)) + np.sin(np.arange(100) * np.pi / 6) / 5
    logs += rng.normal(0, 0.05, logs.shape).cumsum(axis=1)
    rows = {"shop": np.arange(200).repeat(100), "month": np.tile(months, 200)}
    rows["sales"] = np.exp(logs).ravel()
    fitting = partial(flexcode, "sales ~ past(sales)", rows, time="month", groups="shop")
    fit, seconds = timed(fitting)
    return seconds, timed(partial(fit.forecast, 12))[1], _peak()


def forecasts() -> None:
    air = datasets.load_air_passengers()
    fitting = partial(flexcode, "passengers ~ past(passengers)", air, time="month")
    fit = fitting()
    seconds = best_of(3, partial(fit.forecast, 24))
    _print_share("default forecast(24), 144 months", seconds, best_of(3, fitting), "its fit")
    fitted, forecast, peak = apart(_many_series)
    took = f"fit {fitted:.0f} s; forecast(12) {forecast:.0f} s; peak {peak:.2f} GB"
    print_row("default, 200 series of 100 months", took)


def scaling() -> None:
    for name, (left, regression, rows) in SCALED.items():
        (few, _, little), (many, peak, much) = (
            apart(_fit, n, regression, left) for n in (rows, 10 * rows)
        )
        took = f"{few:.1f} s to {many:.1f} s ({many / few:.1f} times)"
        print_row(
            f"{name}: a fit of {rows:,} to {10 * rows:,} rows",
            f"{took}; memory added {much / little:.1f} times, peak {peak:.2f} GB",
        )


def million() -> None:
    seconds, peak, _ = apart(_fit, 1_000_000, "rf")
    print_row('"rf" fit, a million rows by ten columns', f"{seconds:.0f} s, {peak:.2f} GB")
    with tempfile.TemporaryDirectory() as folder:
        apart(_fit, 10_000, "auto", "response", path := Path(folder) / "fit")
        seconds, peak = apart(_regions, path)
    print_row("default hpd of a million rows", f"{seconds:.0f} s, {peak:.2f} GB")


def _pooling(path: Path) -> tuple[float, float]:
    rows = simulated(1_000_000).drop(columns="response")
    return timed(lambda: load(path).population(rows).summary())[1], _peak()


def populations() -> None:
    galaxies = tables.galaxies()
    frame, others = galaxies[:10_000], galaxies[-10_000:].drop(columns="response")
    for name, regression in {'"rf"': "rf", "default": "auto"}.items():
        fitting = partial(flexcode, "response ~ .", regression=regression)
        fitting(frame[:300]).population(others[:300]).summary()
        fit, whole = timed(partial(fitting, frame))
        for whose, data in (("the fitted rows", None), ("10,000 other rows", others)):
            seconds = timed(partial(_summary_of, fit, data))[1]
            _print_share(f"{name} population summary of {whose}", seconds, whole, "the fit")
        with tempfile.TemporaryDirectory() as folder:
            apart(_fit, 10_000, regression, "response", path := Path(folder) / "fit")
            seconds, peak = apart(_pooling, path)
        print_row(f"{name} population of a million rows", f"{seconds:.0f} s, {peak:.2f} GB")


def _summary_of(fit: FlexCodeResults, data: pd.DataFrame | None) -> str:
    return str(fit.population(data))


def parquet() -> None:
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    fit = flexcode("response ~ .", simulated(10_000))
    with tempfile.TemporaryDirectory() as name:
        source, target = Path(name) / "in", Path(name) / "out"
        dd.from_pandas(simulated(100_000), npartitions=8).to_parquet(source)
        for workers, words in ((1, "one worker"), (2, "two workers")):
            options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
            with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster):
                regions = fit.hpd(dd.read_parquet(source))
                seconds = timed(partial(regions.to_parquet, target, overwrite=True))[1]
            task = f"default hpd of 100,000 rows, Parquet to Parquet, {words}"
            print_row(task, f"{seconds:.1f} s")


def main(names: list[str]) -> None:
    parts = {
        part.__name__: part
        for part in (
            peer,
            analysis,
            explain,
            default,
            joint,
            lifetimes,
            wide,
            first,
            small,
            panel,
            forecasts,
            trees,
            scaling,
            populations,
            million,
            parquet,
        )
    }
    warnings.simplefilter("ignore")
    print_machine()
    flexcode("response ~ .", simulated(200)).summary()  # compile before timing
    print_header("task", "measured")
    for name in names or parts:
        parts[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
