"""Maps: the time of a whole analysis by the README's named call, and places from their names.

python benchmarks/maps.py
"""

from __future__ import annotations

import time
import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from report import print_header, print_machine, print_row, timed
from scipy import special, stats
from sklearn.ensemble import RandomForestRegressor
from sklearn.feature_extraction.text import CountVectorizer, TfidfVectorizer
from sklearn.inspection import permutation_importance
from sklearn.linear_model import LogisticRegression
from sklearn.mixture import GaussianMixture

from flexcode_stats import datasets, flexcode

PLACE, FITTED, NEW = ["lat", "lon"], 2_500, 100
FOREST = {"basis": "fourier", "regression": "rf"}
METHODS = {'"rf"': FOREST, '"sam"': {"basis": "fourier", "regression": "sam"}, "default": {}}


def maps() -> dict[str, pd.DataFrame]:
    found = {
        "quakes": datasets.load_quakes()[["lat", "long", "depth", "mag"]],
        "storms": datasets.load_storms()[["lat", "long", "month", "day", "wind", "pressure"]],
        "place names": datasets.load_us_places()[[*PLACE, "name"]],
    }
    return {
        name: rows.rename(columns={"long": "lon"}).sample(frac=1, random_state=0)
        for name, rows in found.items()
    }


def formula_for(rows: pd.DataFrame) -> str:
    return "lat + lon ~ text(name)" if "name" in rows else "lat + lon ~ ."


def mean_alone(rows: pd.DataFrame) -> None:
    """scikit-learn's forest of the two means, and for numbers its permutation importance."""
    forest = RandomForestRegressor(100, min_samples_leaf=5, n_jobs=-1, random_state=0)
    if "name" in rows:
        counts = CountVectorizer(max_features=500, ngram_range=(1, 2)).fit_transform(rows["name"])
        forest.fit(counts, rows[PLACE])
    else:
        x = rows.drop(columns=PLACE)
        forest.fit(x, rows[PLACE])
        permutation_importance(forest, x[:1_000], rows[PLACE][:1_000], n_repeats=1)


def analysis(rows: pd.DataFrame) -> list[str]:
    train, new = rows[:-NEW], rows[-NEW:]
    fit, fitting = timed(partial(flexcode, formula_for(rows), train, **FOREST))
    summary = timed(fit.summary)[1]
    rest = timed(
        lambda: (
            plt.close(fit.plot(new[:4])),
            fit.predict(new),
            fit.hpd(new),
            fit.importance(by_word="name" in rows),
        )
    )[1]
    ratio = (fitting + summary + rest) / timed(partial(mean_alone, rows))[1]
    default = timed(lambda: flexcode(formula_for(rows), train).summary())[1]
    seconds = [f"{own:.1f}" for own in (fitting, summary, rest, default)]
    coverage = fit.diagnostics().coverage
    held = np.interp(0.8, coverage["level"], coverage["coverage"])
    return [*seconds, f"{ratio:.0f}", f"{held:.1%}"]


def cells(train: pd.DataFrame, test: pd.DataFrame) -> tuple[float, float]:
    """The log loss of a mixture of normals, and with its weights by logistic regression."""
    mixture = GaussianMixture(50, reg_covar=1e-4 * train["lat"].var(), random_state=0)
    cell = mixture.fit_predict(train[PLACE].to_numpy())
    words = TfidfVectorizer(ngram_range=(1, 2), min_df=3).fit(train["name"])
    chooser = LogisticRegression(C=5, max_iter=200).fit(words.transform(train["name"]), cell)
    laws = [
        stats.multivariate_normal(mixture.means_[k], mixture.covariances_[k])
        for k in chooser.classes_
    ]
    logs = np.column_stack([law.logpdf(test[PLACE]) for law in laws])
    logs += chooser.predict_log_proba(words.transform(test["name"]))
    return -mixture.score(test[PLACE].to_numpy()), -special.logsumexp(logs, axis=1).mean()


def from_names(rows: pd.DataFrame) -> None:
    train, test, started = rows[:10_000], rows[-1_000:], time.process_time()
    no_words, loss = cells(train, test)
    print_header("method", "gain in log loss", "90% coverage", "seconds of CPU")
    seconds = time.process_time() - started
    print_row("cells and logistic regression", f"{no_words - loss:.2f}", "", f"{seconds:.0f}")
    for name, options in METHODS.items():
        started = time.process_time()
        fit = flexcode(formula_for(rows), train, **options)
        seconds, gain = time.process_time() - started, no_words - fit.score(test)["log_loss"]
        print_row(name, f"{gain:.2f}", f"{fit.covers(test, 0.9).mean():.1%}", f"{seconds:.0f}")


def main() -> None:
    warnings.simplefilter("ignore")
    print_machine()
    tables = maps()
    analysis(tables["quakes"][:300])  # so that no table is charged for compiling
    seconds = ("fit", "summary", "the rest", "the default's fit and summary")
    print_header("table", *seconds, "times scikit-learn's", "80% coverage")
    for name, rows in tables.items():
        print_row(name, *analysis(rows[: FITTED + NEW]))
    print()
    from_names(tables["place names"])


if __name__ == "__main__":
    main()
