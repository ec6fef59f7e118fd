"""What importance() says that a covariate moves, and how it prints."""

import functools

import numpy as np
import pandas as pd
import pytest
from truth import generator, slow

from flexcode_stats import FlexCodeError, flexcode

ASPECTS = ["centre", "spread", "shape"]


def planted(n=3_000):
    """Each column changes one thing. The two shapes have the same mean and variance."""
    rng = generator(0)
    x = pd.DataFrame(rng.integers(0, 2, (n, 4)), columns=[*ASPECTS, "idle"])
    two_peaks = 0.95 * rng.choice([-1, 1], n) + np.sqrt(1 - 0.95**2) * rng.normal(size=n)
    error = np.where(x["shape"], two_peaks, rng.normal(size=n))
    return x.assign(z=1.5 * x["centre"] + (1 + x["spread"]) * error)


@functools.cache
def fitted(unit=1.0, regression="rf"):
    rows = planted()
    return flexcode("z ~ .", rows.assign(z=unit * rows.z), regression=regression)


@pytest.mark.parametrize("regression", ["rf", slow("auto")])
@pytest.mark.parametrize("unit", [1.0, slow(1e-6), 1e6])
def test_each_planted_change_is_in_its_own_column(unit, regression):
    table = fitted(unit, regression).importance(by_aspect=True)
    np.testing.assert_allclose(table[ASPECTS].sum(axis=1), table["share"])
    for aspect in ASPECTS:
        assert table.loc[aspect, aspect] > 0.8 * table.loc[aspect, "share"] > 0.03
    assert table.loc["idle", "share"] < 0.02


def test_the_summary_reads_the_same_table_in_any_units():
    fit = fitted(1e6)
    text, table = str(fit.summary()), fit.importance()
    lines = {line.split()[0]: line.split() for line in text.splitlines() if line.strip()}
    for aspect in ASPECTS:
        assert (lines[aspect][1], lines[aspect][-1]) == (f"{table.share[aspect]:.1%}", aspect)
    assert "CDE loss (1e-9)" in text and "e-0" not in text


def test_a_set_is_shuffled_as_a_whole():
    fit = fitted()
    table = fit.importance(together={"both": ["centre", "spread"]})
    assert sorted(table.index) == ["both", "idle", "shape"]
    assert table.importance["both"] > fit.importance().importance[["centre", "spread"]].max()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"together": {"a": ["centre"], "b": ["centre", "idle"]}}, "in two sets"),
        ({"together": {"idle": ["centre"]}}, "Rename it"),
        ({"together": {"a": ["center"]}}, "centre"),
        ({"together": ["centre"]}, "dict of lists"),
        ({"by_aspect": True, "method": "native"}, "Call once for each"),
    ],
)
def test_what_cannot_be_answered_is_refused(options, words):
    with pytest.raises(FlexCodeError, match=words):
        fitted().importance(**options)


def test_the_table_by_coefficient_prints_in_bands_and_keeps_its_columns():
    fit = fitted()
    table = fit.importance(by_coefficient=True)
    assert sum(column.startswith("beta_") for column in table) == fit.n_terms
    assert "3-4" in repr(table) and "beta_" not in repr(table)


def test_the_bars_are_the_shares():
    fit = fitted()
    widths = [bar.get_width() for bar in fit.plot(kind="importance").axes[0].patches]
    np.testing.assert_allclose(widths, fit.importance(by_aspect=True)[ASPECTS].T.to_numpy().ravel())
