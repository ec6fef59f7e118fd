"""A population's statistics from a biased sample, and counterfactual ones from a confounded table.

python benchmarks/populations.py [--tables 40] [--regression auto]
"""

from __future__ import annotations

import argparse
import warnings

import joblib
import numpy as np
import pandas as pd
import tables
from report import print_header, print_machine, print_row
from scipy import special, stats

from flexcode_stats import flexcode

SAMPLED, ASKED = 800, 4_000
SELECTORS = {"galaxies": "i", "diamonds": "carat"}  # the covariate that decides who is sampled


def statistics(z: np.ndarray, weights: np.ndarray, line: float) -> dict[str, float]:
    order = np.argsort(z)
    z, shares = z[order], weights[order] / weights.sum()
    cdf, mean = shares.cumsum(), shares @ z
    return {
        "mean": mean,
        "median": z[np.searchsorted(cdf, 0.5)],
        "90th centile": z[np.searchsorted(cdf, 0.9)],
        "share in the lowest fifth": shares @ (z < line),
        "Gini coefficient": shares @ (z * (2 * cdf - shares - 1)) / mean,
    }


def judged(population: object, everyone: np.ndarray, sample: tuple) -> pd.DataFrame:
    """Whether each interval covers, and the squared errors of it and of the weighted sample."""
    line = float(np.quantile(everyone, 0.2))
    truth = pd.Series(statistics(everyone, np.ones(len(everyone)), line))
    found = [
        population.estimate("mean"),
        population.estimate("median"),
        population.estimate("quantile", q=0.9),
        population.estimate("probability", below=line),
        population.estimate("gini"),
    ]
    table = pd.concat(found).set_axis(truth.index)
    return pd.DataFrame(
        {
            "covered": (table["lower"] <= truth) & (truth <= table["upper"]),
            "ours": (table["estimate"] / truth - 1) ** 2,
            "weighted": (pd.Series(statistics(*sample, line)) / truth - 1) ** 2,
        }
    )


def biased(seed: int, regression: str) -> pd.DataFrame:
    """The chance of being sampled falls with the normal score of one covariate."""
    warnings.simplefilter("ignore")
    name = list(SELECTORS)[seed % len(SELECTORS)]
    rows = tables.load(name).sample(frac=1, random_state=seed)
    everyone, pool = rows[:ASKED], rows[ASKED:]
    chances = special.expit(-1 - stats.norm.ppf(pool[SELECTORS[name]].rank() / (len(pool) + 1)))
    chosen = np.random.default_rng(seed).choice(len(pool), SAMPLED, False, chances / chances.sum())
    sample = pool.iloc[chosen]
    fit = flexcode("response ~ .", sample, regression=regression, n_jobs=1)
    population = fit.population(everyone.drop(columns="response"))
    known = (sample["response"].to_numpy(float), 1 / chances[chosen])
    return judged(population, everyone["response"].to_numpy(float), known)


def confounded(seed: int, regression: str) -> pd.DataFrame:
    """Everyone's outcome under a treatment that widens it, and helps most those who take it."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    x, noise = rng.normal(size=(2, 200_000))
    untreated, treated = (
        np.exp(0.5 * x + t * (0.3 + 0.2 * x) + (0.4 + 0.2 * t) * noise) for t in (0, 1)
    )
    chances = special.expit(x)
    takes = rng.random(len(x)) < chances
    rows = pd.DataFrame({"x": x, "t": 1 * takes, "z": np.where(takes, treated, untreated)})[
        :SAMPLED
    ]
    fit = flexcode("z ~ x + t", rows, regression=regression, n_jobs=1)
    own = np.flatnonzero(rows["t"])
    return judged(fit.population(at={"t": 1}), treated, (treated[own], 1 / chances[own]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=40)
    parser.add_argument("--regression", default="auto")
    arguments = parser.parse_args()
    print_machine()
    print_header("design", "statistic", "covered", "error over the weighted sample's")
    for design in (biased, confounded):
        jobs = (joblib.delayed(design)(k, arguments.regression) for k in range(arguments.tables))
        means = pd.concat(joblib.Parallel(-1)(jobs)).groupby(level=0, sort=False).mean()
        for name, (covered, ours, weighted) in means.iterrows():
            print_row(design.__name__, name, f"{covered:.0%}", f"{np.sqrt(ours / weighted):.2f}")


if __name__ == "__main__":
    main()
