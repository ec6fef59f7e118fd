import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import KFold
from truth import generator, mixed_frame

from flexcode_stats import FlexCodeEstimator, flexcode
from flexcode_stats.common._covariates import Block, Covariates
from flexcode_stats.common._random import child_seed, stream
from flexcode_stats.fitting._repeats import copies, joined_groups


def table(covariates, response, n=600):
    rng = generator(0)
    g, u = rng.integers(0, 4, (2, n)), rng.normal(size=(2, n))
    blocks = {
        "categories": [Block("category", np.eye(4)[codes]) for codes in g],
        "rounded": [Block("numeric", np.round(3 * u.T))],
        "exact": [Block("numeric", u.T)],
    }[covariates]
    mean = g[0] + g[1] if covariates == "categories" else np.round(3 * u[0]) / 3 + 4
    z = {
        "exact": rng.normal(mean),
        "rounded": rng.normal(mean).round(1),
        "count": rng.poisson(np.abs(mean)),
        "zeros": rng.gamma(2, 1 + np.abs(mean)) * (rng.random(n) < 0.4),
        "binary": rng.normal(mean) > 3.5,
        "determined": mean,
    }[response]
    return Covariates(tuple(blocks), n), 1.0 * z


@pytest.mark.parametrize("response", ["exact", "rounded", "count", "zeros", "binary"])
@pytest.mark.parametrize("covariates", ["categories", "rounded", "exact"])
def test_rows_that_agree_by_chance_are_left_alone(covariates, response):
    assert copies(*table(covariates, response)) is None


def test_a_response_that_follows_from_categories_is_left_alone():
    assert copies(*table("categories", "determined")) is None


@pytest.mark.parametrize(
    ("covariates", "response"),
    [("exact", "exact"), ("exact", "count"), ("exact", "binary"), ("categories", "exact")],
)
@pytest.mark.parametrize("how", ["doubled", "resampled", "joined"])
def test_copies_share_a_code_and_no_others_do(covariates, response, how):
    x, z = table(covariates, response)
    rng = generator(1)
    rows = {
        "doubled": np.tile(np.arange(600), 2),
        "resampled": rng.integers(0, 600, 600),
        "joined": np.repeat(np.arange(600), rng.choice([1, 6], 600, p=[0.7, 0.3])),
    }[how]
    np.testing.assert_array_equal(copies(x.take(rows), z[rows]), pd.factorize(rows)[0])


def test_groups_are_joined_through_chains():
    joined = joined_groups(np.array([0, 0, 1, 1, 2]), np.array([0, 1, 1, 2, 3]))
    assert joined.tolist() == [0, 0, 0, 0, 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"validation": 0.4}, {"validation": KFold(4)}, {"groups": np.arange(600) // 3}],
    ids=["default", "fraction", "splitter", "groups"],
)
def test_a_doubled_table_reports_an_honest_loss_and_says_so(options, fresh):
    doubled = pd.concat([mixed_frame(300)] * 2)
    fit = flexcode("z ~ x1 + x2 + g", doubled, regression="rf", **options)
    assert fit.score()["log_loss"] == pytest.approx(fit.score(fresh)["log_loss"], abs=0.15)
    assert any("300 rows are copies" in note for note in fit.summary().notes)


def test_the_estimator_holds_copies_out_together(fresh):
    doubled, columns = pd.concat([mixed_frame(300)] * 2), ["x1", "x2"]
    model = FlexCodeEstimator(regression="rf").fit(doubled[columns], doubled["z"])
    found = model.predict_distribution(fresh[columns]).cdf(fresh["z"])
    assert np.mean(np.abs(found - 0.5) < 0.45) > 0.85


def test_no_stream_equals_a_users_or_another_of_ours():
    ours = [stream(0, "ties", 0), stream(0, "ties", 1), stream(0, "folds"), stream(1, "folds")]
    ours.append(stream(child_seed(0, "location"), "folds"))
    theirs = [*map(np.random.default_rng, (0, 1)), *generator(0).spawn(3)]
    firsts = [rng.random() for rng in ours + theirs]
    assert len(set(firsts)) == len(firsts)
