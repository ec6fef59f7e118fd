"""How often the bootstrap's 95% intervals hold the truth, on simulated tables of 500 rows.

python benchmarks/intervals.py [--tables 30] [--refits 20]
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable

import joblib
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from report import print_header, print_machine, print_row
from scipy import stats

from flexcode_stats import flexcode

ROWS, FORMULA = 500, "z ~ treated + dose + u + noise"
DOSES = [-0.8, 0.0, 0.8]
Law = Callable[[pd.DataFrame], object]
QUESTIONS = {
    "mean": ({}, lambda law: law.mean()),
    "sd": ({}, lambda law: law.std()),
    "quantile": ({"q": 0.9}, lambda law: law.ppf(0.9)),
    "probability": ({"above": 1.0}, lambda law: law.sf(1.0)),
}


def linear(f: pd.DataFrame) -> object:
    return stats.norm(f["u"] + 0.5 * f["treated"] + 0.5 * f["dose"], 1.0)


def curved(f: pd.DataFrame) -> object:
    """The dose bends, and the treatment widens the spread."""
    return stats.norm(f["u"] + f["treated"] + np.sin(2 * f["dose"]), 0.5 + 0.4 * f["treated"])


def simulate(law: Law, seed: int) -> pd.DataFrame:
    """u raises the response, the chance of treatment and the dose."""
    rng = np.random.default_rng(seed)
    u, noise = rng.normal(size=(2, ROWS))
    treated = 1 * (rng.random(ROWS) < stats.logistic.cdf(u))
    dose = 0.3 * u + rng.uniform(-1, 1, ROWS)
    frame = pd.DataFrame({"u": u, "noise": noise, "treated": treated, "dose": dose})
    return frame.assign(z=law(frame).rvs(random_state=rng))


def one_table(law: Law, seed: int, refits: int) -> pd.DataFrame:
    warnings.simplefilter("ignore")
    frame, found = simulate(law, seed), []
    fit = flexcode(FORMULA, frame, n_jobs=1).bootstrap(refits)
    for kind, (options, summary) in QUESTIONS.items():
        a, b = (np.mean(summary(law(frame.assign(treated=value)))) for value in (0, 1))
        contrast = fit.contrast("treated", 0, 1, kind, **options)
        found.append(contrast.assign(question=f"contrast of the {kind}", truth=b - a))
    curve = fit.effects("dose", "mean", at={"dose": DOSES})
    truth = [law(frame.assign(dose=dose)).mean().mean() for dose in DOSES]
    found.append(curve.assign(question="effect on the mean, at three doses", truth=truth))
    ends = smf.ols(FORMULA, frame).fit().conf_int().loc["treated"]
    return pd.concat(found).assign(least_squares=ends[1] - ends[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=30)
    parser.add_argument("--refits", type=int, default=20)
    arguments = parser.parse_args()
    print_machine()
    print_header("setting", "question", "truth", "mean error", "width", "covered")
    for law in (linear, curved):
        jobs = (
            joblib.delayed(one_table)(law, k, arguments.refits) for k in range(arguments.tables)
        )
        table = pd.concat(joblib.Parallel(-1)(jobs))
        table["covered"] = table["truth"].between(table["lower"], table["upper"])
        for question, part in table.groupby("question", sort=False):
            error, width = part["estimate"] - part["truth"], part["upper"] - part["lower"]
            cells = (f"{column.mean():.3f}" for column in (part["truth"], error, width))
            print_row(law.__name__, question, *cells, f"{part['covered'].mean():.0%}")
        print_row(law.__name__, "all of these", "", "", "", f"{table['covered'].mean():.0%}")
        if law is linear:
            width = f"{table['least_squares'].mean():.3f}"
            print_row(law.__name__, "least squares' contrast of the mean", "", "", width, "")


if __name__ == "__main__":
    main()
