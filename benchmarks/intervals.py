"""How often 95% intervals hold the truth, and how often anova() rejects, on simulated tables.

python benchmarks/intervals.py [--tables 100] [--regression auto]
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

ROWS, FORMULA = 400, "z ~ treated + dose + u + idle"
Law = Callable[[pd.DataFrame], object]
# name: (the covariate and its two values, the options, the true summary)
QUESTIONS = {
    "treatment, mean": (("treated", 0, 1, "mean"), {}, lambda law: law.mean()),
    "treatment, sd": (("treated", 0, 1, "sd"), {}, lambda law: law.std()),
    "treatment, 90th centile": (
        ("treated", 0, 1, "quantile"),
        {"q": 0.9},
        lambda law: law.ppf(0.9),
    ),
    "treatment, chance above 1": (
        ("treated", 0, 1, "probability"),
        {"above": 1},
        lambda law: law.sf(1),
    ),
    "dose, mean": (("dose", -0.5, 0.5, "mean"), {}, lambda law: law.mean()),
}


def linear(f: pd.DataFrame) -> object:
    return stats.norm(f["u"] + 0.3 * f["treated"] + 0.3 * f["dose"], 1.0)


def curved(f: pd.DataFrame) -> object:
    """The confounder and the dose bend, and the treatment widens the spread."""
    centre = np.exp(0.6 * f["u"]) + f["treated"] + np.sin(2 * f["dose"])
    return stats.norm(centre, 0.6 + 0.3 * f["treated"])


def simulate(law: Law, seed: int, rows: int = ROWS) -> pd.DataFrame:
    """u raises the response, the chance of treatment, the dose and a covariate that is idle."""
    rng = np.random.default_rng(seed)
    u, noise = rng.normal(size=(2, rows))
    treated = 1 * (rng.random(rows) < stats.logistic.cdf(u))
    dose = 0.3 * u + rng.uniform(-1, 1, rows)
    frame = pd.DataFrame({"u": u, "idle": 0.7 * (u + noise), "treated": treated, "dose": dose})
    return frame.assign(z=law(frame).rvs(random_state=rng))


def one_table(law: Law, seed: int, regression: str) -> tuple[pd.DataFrame, pd.DataFrame, float]:
    """Its contrasts, its tests, and the width of least squares' interval for the treatment."""
    warnings.simplefilter("ignore")
    frame = simulate(law, seed)
    fit = flexcode(FORMULA, frame, regression=regression, n_jobs=1)
    found = [
        fit.contrast(*question, **options).assign(question=name)
        for name, (question, options, _) in QUESTIONS.items()
    ]
    ends = smf.ols(FORMULA, frame).fit().conf_int().loc["treated"]
    return pd.concat(found), fit.anova(), ends[1] - ends[0]


def print_intervals(law: Law, table: pd.DataFrame, least_squares: float) -> None:
    everyone = simulate(law, 0, 200_000)
    for name, part in table.groupby("question", sort=False):
        (x, *values, _), _, summary = QUESTIONS[name]
        first, second = (np.mean(summary(law(everyone.assign(**{x: v})))) for v in values)
        truth, width = second - first, (part["upper"] - part["lower"]).mean()
        cells = (f"{number:.3f}" for number in (truth, part["estimate"].mean() - truth, width))
        covered = ((part["lower"] <= truth) & (truth <= part["upper"])).mean()
        print_row(law.__name__, name, *cells, f"{covered:.0%}")
    print_row(law.__name__, "treatment, by least squares", "", "", f"{least_squares:.3f}", "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=100)
    parser.add_argument("--regression", default="auto")
    arguments, rejected = parser.parse_args(), {}
    print_machine()
    print_header("law", "contrast", "truth", "mean error", "width", "covered")
    for first, law in enumerate((linear, curved)):
        seeds = range(first, 2 * arguments.tables, 2)
        jobs = (joblib.delayed(one_table)(law, seed, arguments.regression) for seed in seeds)
        contrasts, tests, widths = zip(*joblib.Parallel(-1)(jobs), strict=True)
        print_intervals(law, pd.concat(contrasts), float(np.mean(widths)))
        rejected[law.__name__] = (pd.concat(tests) < 0.05).groupby("covariate").mean()
    print()
    print_header("law", "covariate", "centre", "spread", "any")
    for name, shares in rejected.items():
        for covariate in ("idle", "treated", "dose"):
            print_row(name, covariate, *(f"{share:.0%}" for share in shares.loc[covariate]))


if __name__ == "__main__":
    main()
