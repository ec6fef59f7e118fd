import numpy as np
import pandas as pd
import pytest
from scipy import stats
from truth import assert_densities, generator, quietly, slow

from flexcode_stats import datasets, flexcode
from flexcode_stats.common._errors import FlexCodeWarning
from flexcode_stats.distribution._scores import mixing_weights
from flexcode_stats.series._ties import spread_ties


def noisy_line(noise, n=3000, change=lambda z, rng: z):
    rng = generator(0)
    x = rng.uniform(-2, 2, (n, 2))
    return pd.DataFrame(
        {"a": x[:, 0], "b": x[:, 1], "z": change(2 * x[:, 0] + noise.rvs(n, random_state=rng), rng)}
    )


@pytest.mark.parametrize(
    ("n", "p", "seed"), [(40, 3, 0), (100, 30, 1), (300, 5, 2), (300, 300, 3), (1500, 4, 4)]
)
@pytest.mark.slow
def test_pure_noise_claims_no_gain(n, p, seed):
    frame = pd.DataFrame(generator(seed).normal(size=(n, p + 1))).rename(columns={p: "z"})
    fit = flexcode("z ~ .", frame)
    fresh = pd.DataFrame(generator(9).normal(size=(1000, p + 1)), columns=frame.columns)
    with quietly():
        for rows in (None, fresh):
            none, some = (own.score(rows)["log_loss"] for own in (fit.update(". ~ 1"), fit))
            assert abs(some - none) < 0.015 + 6 / n
    assert "add nothing" in str(fit.summary())


@pytest.mark.slow
def test_a_smoother_shape_is_not_credited_to_the_covariates():
    tables = (pd.DataFrame(generator(seed).normal(size=(300, 6))) for seed in range(100, 112))
    summaries = [str(flexcode("z ~ .", t.rename(columns={5: "z"})).summary()) for t in tables]
    assert sum("times as likely" in summary for summary in summaries) <= 1


@pytest.mark.parametrize("n", [60, 1500])
def test_held_out_scores_without_covariates_are_honest(n):
    """A left-out row changes its own density's width, which nothing may read its response from."""
    z = generator(4).normal(size=n)
    found = flexcode("z ~ 1", {"z": z}).score()["log_loss"]
    assert -0.01 < found - stats.norm(0, z.std()).entropy() < 0.02 + 6 / n


@pytest.mark.slow
def test_a_faint_effect_in_a_small_table_is_shrunk_and_not_erased():
    rng, found = generator(0), []
    for _ in range(4):
        x, noise = rng.normal(size=(2, 60))
        noise -= stats.linregress(x, noise).slope * x  # so that least squares finds t = 3
        fit = flexcode("z ~ x", {"x": x, "z": 0.4 * x + noise})
        found.append(fit.contrast("x", -1, 1, "mean", debias=False)["estimate"].item() / 2)
    assert min(found) > 0.15 and max(found) < 0.5


@pytest.mark.slow
def test_it_matches_a_linear_model_on_linear_data():
    rng = generator(0)
    x = rng.normal(size=(3400, 5))
    z = x @ [1, -2, 0.5, 0, 3] + rng.normal(0, 0.2, 3400)
    design = np.c_[np.ones(3400), x]
    slopes, squares = np.linalg.lstsq(design[:400], z[:400])[:2]
    linear = -stats.norm(design[400:] @ slopes, np.sqrt(squares / 394)).logpdf(z[400:]).mean()
    frame = pd.DataFrame(x).assign(z=z)
    assert flexcode("z ~ .", frame[:400]).score(frame[400:])["log_loss"] < linear + 0.03


@pytest.mark.slow
@pytest.mark.parametrize("columns", [120, 300])
def test_it_matches_sam_on_sparse_wide_data(columns):
    frame = datasets.make_irrelevant(1400, columns)
    default, sam = (
        flexcode("z ~ .", frame[:400], regression=r).score(frame[400:]) for r in ("auto", "sam")
    )
    assert default["log_loss"] < sam["log_loss"] + 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    "noise",
    [stats.cauchy(0, 0.3), slow(stats.lognorm(1)), slow(stats.t(2))],
    ids=lambda d: d.dist.name,
)
def test_heavy_tails_and_skew_stay_near_the_truth(noise):
    frame = noisy_line(noise)
    fit, test = flexcode("z ~ .", frame[:1000]), frame[1000:]
    assert fit.score(test)["log_loss"] < -noise.logpdf(test["z"] - 2 * test["a"]).mean() + 0.2
    assert fit.covers(test, 0.9).mean() == pytest.approx(0.9, abs=0.035)
    table = fit.predict(test[:20])
    np.testing.assert_allclose(np.trapezoid(table, table.columns), 1, atol=0.02)


@pytest.mark.slow
def test_one_wild_outlier_changes_little():
    frame = noisy_line(stats.norm(0, 0.5), 1500)
    spoilt = frame[:500].assign(z=frame["z"][:500].where(frame.index[:500] > 0, 2500))
    with pytest.warns(FlexCodeWarning, match="z is 2500 in row 0"):
        fits = [flexcode("z ~ .", rows) for rows in (frame[:500], spoilt)]
    losses = [fit.score(frame[500:])["log_loss"] for fit in fits]
    assert losses[1] < losses[0] + 0.06


CHANGES = {
    "rounded": lambda z, rng: np.round(z),
    "heaped": lambda z, rng: np.where(rng.random(len(z)) < 0.4, np.round(z), np.round(z, 1)),
    "censored": lambda z, rng: np.maximum(z, -1.5),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "regression"), [*((n, "rf") for n in CHANGES), *(slow(n, "auto") for n in CHANGES)]
)
def test_repeated_values_grow_no_spikes(name, regression):
    frame = noisy_line(stats.norm(), change=CHANGES[name])
    fit = flexcode("z ~ .", frame[:800], regression=regression, support="continuous", atoms=None)
    assert fit.predict(frame[1500:1700]).max(axis=None) < (5 if name == "censored" else 0.75)
    assert 0.87 < fit.covers(frame[1500:], 0.9).mean() < 0.96
    assert_densities(fit, frame[:2], 1e-3)


def test_rounded_values_are_spread_over_their_step_and_others_stay():
    rng = generator(0)
    exact = rng.normal(size=5000)
    assert spread_ties(exact, rng) is exact
    rounded = np.round(exact * 2) / 2
    moved = spread_ties(rounded, rng) - rounded
    assert stats.kstest(moved, stats.uniform(-0.25, 0.5).cdf).pvalue > 0.01


def test_mixing_weights_recover_a_known_mixture():
    rng = generator(0)
    z = rng.normal(3 * (rng.random(20_000) < 0.3))
    heights = stats.norm.pdf(z[:, None], [0, 3, 9])
    np.testing.assert_allclose(mixing_weights(heights, np.ones(20_000)), [0.7, 0.3, 0], atol=0.01)


def test_summary_lists_members_whose_weights_sum_to_one():
    fit = flexcode("eruptions ~ waiting", datasets.load_faithful())
    (table,) = (t for t in fit.summary(details=True).tables if "Stack member" in t.as_text())
    weights = [float(row[-1]) for row in table.data[1:]]
    assert min(weights) > 0 and sum(weights) == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_a_table_of_categories_cannot_beat_its_own_cells():
    """No honest held-out CRPS is below that of each cell's own rows."""
    workers = datasets.load_earnings()
    fit = flexcode("earnings ~ gender + education", workers)
    cells = [z.to_numpy() for _, z in workers.groupby(["gender", "education"])["earnings"]]
    floor = sum(np.abs(z[:, None] - z).sum() / (2 * len(z)) for z in cells) / len(workers)
    assert floor < fit.score()["crps"] < 1.02 * floor
