"""One small fit of each kind. `python tests/storage/kinds.py FOLDER [KIND ...]` saves them.

A folder of a released format is never written again: it is the proof that old files still open.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

from flexcode_stats import baselines, combine, flexcode, regression
from flexcode_stats.common._errors import quietly


def table(n, seed):
    rng = np.random.default_rng(seed)
    x, g = rng.uniform(0, 2, n).round(3), rng.choice(["a", "b"], n)
    z = (1 + x + (g == "b") + rng.normal(0, 0.2, n)).round(4)
    frame = {
        "x": x,
        "g": g,
        "gap": np.where(np.arange(n) % 9, x**2, np.nan),
        "day": pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta((100 * x).round(), unit="D"),
        "wave": list((x[:, None] * np.linspace(0, 1, 8) ** 2).round(3)),
        "draws": [rng.normal(3 * own, 1, 6).round(2) for own in x],
        "note": [f"a {'high' if own > 1 else 'low'} value" for own in x],
        "z": z,
        "angle": (120 * z % 360).round(1),
        "y": (x + rng.normal(0, 0.3, n)).round(3),
        "grade": pd.Categorical.from_codes(
            1 * (z > 2) + (z > 3), ["low", "mid", "high"], ordered=True
        ),
    }
    return pd.DataFrame(frame, pd.Index([f"r{k}" for k in range(n)], name="id"))


DATA, NEW = table(60, 0), table(60, 0)[1:4].assign(step=[60, 61, 62])
IN_TIME = DATA.assign(step=np.arange(60))
TREES, FEW = regression.Forest(8), {"max_terms": 5}
ON_A_MAP = {"basis": "spectral", "transform": "range", "max_terms": 20}


def named(method, **options):
    return lambda: flexcode("z ~ x + g", DATA, regression=method, **options)


KINDS = {
    "default": lambda: flexcode("z ~ x + g", DATA),
    "rf": named(TREES, basis="fourier"),
    "rf_separate": named(regression.Forest(8, shared=False), **FEW),
    "paper": named("knn", postprocess="paper", basis="db3", bounds=(0, None)),
    "kernel": named(regression.Kernel(bandwidth=0.7), transform="log"),
    "sam": named("sam", transform="quantile"),
    "lasso": named("lasso", weights="x", validation=0.3),
    "spectral": named("spectral", basis="spectral"),
    "boost": named(regression.Boost(max_rounds=8), **FEW),
    "xgboost": named(regression.XGBoost(max_rounds=8), **FEW),
    "stack": named(["knn", "sam"], transform="center", validation=KFold(3)),
    "formula": lambda: flexcode(
        "log(z) ~ bs(x, df=4) + center(x):C(g) + gap + day + cyclic(x, period=2)",
        DATA,
        regression="knn",
        missing="keep",
    ),
    "curve": lambda: flexcode("z ~ curve(wave, deriv=1)", DATA, regression="kernel"),
    "samples": lambda: flexcode("z ~ samples(draws)", DATA, regression="sdm", **FEW),
    "plane": lambda: flexcode("I(9 * x + z / 9) ~ x + g", DATA, regression=TREES, **FEW),
    "text": lambda: flexcode("z ~ text(note)", DATA),
    "circular": lambda: flexcode("angle ~ x + g", DATA, regression="knn", period=360),
    "counts": lambda: flexcode("np.round(3 * z) ~ x", DATA, freq_weights=1 + np.arange(60) % 2),
    "atoms": lambda: flexcode("np.maximum(z, 2) ~ x + g", DATA),
    "few_values": lambda: flexcode("I(np.round(z) + 0.5) ~ x + g", DATA),
    "rate": lambda: flexcode("np.round(z**2) ~ x + g + offset(log(1 + x))", DATA),
    "trials": lambda: flexcode("np.round(3 * z) ~ x + g + trials(np.round(12 + 2 * x))", DATA),
    "spread_rate": lambda: flexcode(
        "I(np.round(angle / 9) * (y % 0.1 > 0.03)) ~ x + offset(log(1 + x))", DATA
    ),
    "spread_trials": lambda: flexcode(
        "I(np.round(angle / 9) * (y % 0.1 > 0.03)) ~ x + trials(np.round(40 + x))", DATA
    ),
    "embedding": lambda: flexcode("z ~ wave", DATA, regression="knn"),
    "censored": lambda: flexcode("Surv(np.minimum(z, 3), z < 3) ~ x", DATA, regression="knn"),
    "lifetime": lambda: flexcode("Surv(np.minimum(z, 3), z < 3) ~ x", DATA),
    "lifetime_series": lambda: flexcode(
        "Surv(np.ceil(3 * z), y < 1.5) ~ x", DATA, regression=TREES, transform="quantile"
    ),
    "lifetime_net": lambda: flexcode(
        "Surv(x / 2, z, grade) ~ x", DATA, regression=regression.Network(width=16, steps=60)
    ),
    "left_censored": lambda: flexcode(
        "Surv(np.maximum(z, 2), z > 2, type='left') ~ x", DATA, regression="knn"
    ),
    "discrete": lambda: flexcode("grade ~ x + g", DATA),
    "tensor": lambda: flexcode("z + y ~ x", DATA, regression=TREES),
    "map": lambda: flexcode("z + y ~ x", DATA, regression="knn", basis="spectral"),
    "plain_tensor": lambda: flexcode("z + y ~ x", DATA, regression=TREES, transform="quantile"),
    "plain_map": lambda: flexcode("z + y ~ x", DATA, regression="knn", **ON_A_MAP),
    "residual_pair": lambda: flexcode("z + y ~ x", DATA, regression="knn", transform="center"),
    "chained_pair": lambda: flexcode("z + y ~ x", DATA),
    "pair_in_both_orders": lambda: flexcode(
        "I(y**2 + z / 20) + y ~ 1 + g", table(150, 2).drop(columns="day")
    ),
    "sharpened_pair": lambda: flexcode("z + y ~ x", table(150, 2)),
    "count_pair": lambda: flexcode("np.round(3 * z) + y ~ x", DATA, regression="knn"),
    "atom_pair": lambda: flexcode("np.maximum(z, 2) + y ~ x", DATA, regression="knn"),
    "angle_pair": lambda: flexcode("y + angle ~ x", DATA, period={"angle": 360}),
    "several": lambda: flexcode("z + y + gap ~ x", DATA.dropna(), regression="knn"),
    "net": named(regression.Network(width=16, steps=60)),
    "net_series": named(regression.Network(width=16, steps=60), **FEW),
    "bootstrapped": lambda: named("knn", n_jobs=1)().bootstrap(2),
    "calibrated_by": lambda: named("knn")().calibrate(table(90, 1), by="g"),
    "calibrated_weights": lambda: named("knn")().calibrate(table(90, 1), weights="x"),
    "log_default": lambda: flexcode("z ~ x + g", DATA, transform="log"),
    "amounts": lambda: flexcode(
        "I(z * (y > 0.5)) ~ x + offset(log(1 + x))", DATA, regression=TREES
    ),
    "in_time": lambda: flexcode("z ~ x", IN_TIME, time="step", regression=TREES),
    "lags": lambda: flexcode("z ~ x + lag(z, 1)", IN_TIME, time="step", regression=TREES),
    "past": lambda: flexcode("z ~ x + past(z)", IN_TIME, time="step", regression=TREES),
    "baseline": lambda: baselines.product_kde("z ~ x + g", DATA),
    "calibrated": lambda: named("knn", groups=np.arange(60) // 2)().calibrate(
        table(40, 1), groups=np.arange(40) // 2
    ),
    "combined": lambda: combine([named("knn")(), flexcode("z ~ x", DATA, regression="sam")]),
}


def outputs(fit):
    """Numbers that depend on every part of a fit."""
    own = fit.distribution(NEW)
    with quietly():
        heights = own.pmf("mid") if fit.formula.startswith("grade") else own.pdf(own.mean())
    return {
        "heights": heights.tolist(),
        "mass": fit.hpd(NEW, 0.8, responses="z" if "+ gap ~" in fit.formula else None)[
            "mass"
        ].tolist(),
        "fresh": fit.score(NEW).tolist(),
        "held_out": fit.score().tolist(),
    }


def freeze(folder, kinds):
    """Save each kind that the folder lacks, and what it predicts."""
    folder.mkdir(exist_ok=True)
    known = folder / "expected.json"
    expected = json.loads(known.read_text()) if known.exists() else {}
    for name in [name for name in kinds if name not in expected]:
        fit = kinds[name]()
        fit.save(folder / f"{name}.flexcode")
        expected[name] = outputs(fit)
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(own)}" for name, own in expected.items())
    known.write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    freeze(Path(sys.argv[1]), {name: KINDS[name] for name in sys.argv[2:] or KINDS})
