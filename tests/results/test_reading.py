"""Effects, contrasts, their intervals and residuals, against a known truth."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from truth import generator, mixed_frame, quietly

from flexcode_stats import FlexCodeError, FlexCodeWarning, baselines, combine, flexcode
from flexcode_stats.fitting._bootstrap import half_of
from flexcode_stats.plotting._bands import smoothed


def law(frame):
    treated = (frame["arm"] == "treated").to_numpy(float)
    return stats.norm(frame["u"] + treated + np.sin(2 * frame["dose"]), 0.5 + 0.4 * treated)


def confounded(n, seed):
    """u raises the response, the chance of treatment and the dose."""
    rng = generator(seed)
    u = rng.normal(size=n)
    arm = np.where(rng.random(n) < stats.logistic.cdf(u), "treated", "control")
    frame = pd.DataFrame({"u": u, "arm": arm, "dose": 0.3 * u + rng.uniform(-1, 1, n)})
    return frame.assign(z=law(frame).rvs(random_state=rng))


DATA = confounded(1500, 0)
RESULTS = ["estimate", "se", "lower", "upper", "p"]
QUESTIONS = {
    "mean": ({}, lambda d: d.mean(), 0.12),
    "sd": ({}, lambda d: d.std(), 0.1),
    "quantile": ({"q": 0.9}, lambda d: d.ppf(0.9), 0.17),
    "probability": ({"above": 1.0}, lambda d: d.sf(1.0), 0.035),
}


@pytest.fixture(scope="module")
def fit():
    return flexcode("z ~ u + arm + dose", DATA)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("kind", QUESTIONS)
@pytest.mark.slow
def test_effects_and_contrasts_are_recovered_under_confounding(fit, kind):
    options, summary, tolerance = QUESTIONS[kind]
    a, b = (summary(law(DATA.assign(arm=arm))).mean() for arm in ("control", "treated"))
    found = fit.contrast("arm", "control", "treated", kind, **options)
    assert found.columns.tolist() == ["q"] * (kind == "quantile") + RESULTS
    assert found["estimate"].item() == pytest.approx(b - a, abs=tolerance)
    curve = fit.effects("dose", kind, at={"dose": [-0.7, 0, 0.7]}, **options)
    truth = [summary(law(DATA.assign(dose=dose))).mean() for dose in curve["dose"]]
    np.testing.assert_allclose(curve["estimate"], truth, atol=tolerance)


def test_an_effect_is_the_weighted_average_of_predictions():
    frame = mixed_frame(200).assign(
        w=lambda f: np.exp(f["x2"]), day=pd.date_range("2020", periods=200)
    )
    fit = flexcode("z ~ np.exp(x1):g + x2 + day", frame, regression="knn", weights="w")
    table = fit.effects("x1", "quantile", {"x1": [-1, 1], "x2": 0.5}, by="g", q=[0.2, 0.8])
    assert table.columns.tolist() == ["x1", "g", "q", "estimate"] and len(table) == 12
    for row in table.itertuples():
        own = frame[frame["g"] == row.g]
        found = fit.distribution(own.assign(x1=row.x1, x2=0.5)).ppf(row.q)
        assert row.estimate == pytest.approx(np.average(found, weights=own["w"]))
    few = frame[:30].drop(columns=["day", "z"])
    a, b = (fit.predict(few.assign(day=pd.Timestamp(d)), "sd") for d in ("2020-02", "2020-06"))
    found = fit.contrast("day", "2020-02-01", "2020-06-01", "sd", data=few, debias=False)
    assert found["estimate"].item() == pytest.approx(np.average(b - a, weights=few["w"]))
    assert fit.effects("day")["day"].dtype.kind == "M"


def test_a_sample_of_a_large_table_stands_for_all_of_it(fit):
    table = fit.effects("dose", "mean")
    everyone = fit.predict(DATA.assign(dose=table["dose"][12]), "mean").mean()
    assert table["estimate"][12] == pytest.approx(everyone, abs=0.04)


@pytest.mark.slow
def test_each_kind_of_response_has_effects(frame):
    def fitted(left, **options):
        return flexcode(f"{left} ~ x1 + x2", frame[:300], regression="knn", **options)

    levels = fitted("I(z > 0)").contrast("x1", -1, 1, "probability")
    assert levels["estimate"].sum() == pytest.approx(0) and levels["estimate"].iloc[1] > 0.5
    counts = fitted("np.round(z)")
    below, above = (counts.effects("x1", "probability", **{s: 0}) for s in ("below", "above"))
    zero = counts.distribution(frame[:300].assign(x1=above["x1"][3])).pmf(0).mean()
    assert 1 - below["estimate"][3] - above["estimate"][3] == pytest.approx(zero)
    turn = fitted("I(30 * z % 360)", period=360).contrast("x1", -1, 1, "mean")
    assert turn["estimate"].item() == pytest.approx(60, abs=12)
    for left, options in (
        ("Surv(z + 9, z < 2)", {"debias": False}),
        ("z + I(x1 + z ** 2)", {"responses": "z"}),
    ):
        found = fitted(left).contrast("x1", -1, 0, **options)["estimate"].item()
        assert found == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.effects("doze"), "Did you mean 'dose'"),
        (lambda f: f.effects("dose", "quantile"), "q="),
        (lambda f: f.effects("dose", "probability"), "above= or below="),
        (lambda f: f.effects("dose", above=1), "Leave them out"),
        (lambda f: f.effects("dose", "probability", above=2, below=1), "Swap"),
        (lambda f: f.effects("dose", at={"arm": ["control", "treated"]}), "by="),
        (lambda f: f.effects("dose", at={"z": 1}), "at='z' is not known"),
        (lambda f: f.effects("dose", by="dose"), "Group by another"),
        (lambda f: f.effects("dose", level=0.9), r"bootstrap\(\)"),
        (lambda f: f.contrast("arm", "control", "placebo"), "placebo"),
        (lambda f: f.contrast("dose", 0, np.nan), "not missing"),
        (lambda f: f.contrast("dose", 0, 1, at={"dose": 2}), "out of at="),
        (lambda f: f.bootstrap(1), "at least 2"),
        (lambda f: f.plot(kind="pit", by="arm"), "by= does not apply"),
        (lambda f: f.plot(kind="centiles"), "x='u'"),
        (lambda f: f.plot(kind="worm", at={"u": 0}), "by='u'"),
    ],
)
def test_mistakes_are_explained(fit, call, message):
    with pytest.raises(FlexCodeError, match=message):
        call(fit)


@pytest.mark.slow
def test_a_far_value_warns(fit):
    with pytest.warns(FlexCodeWarning, match="dose"):
        assert fit.contrast("dose", 0, 50)["upper"].item() == np.inf


@pytest.mark.slow
def test_intervals_are_about_as_wide_as_least_squares():
    frame = mixed_frame(300)
    plain = flexcode("z ~ x1 + x2 + g", frame, n_jobs=1)
    fit = plain.bootstrap(12)
    pd.testing.assert_frame_equal(fit.predict(frame[:3]), plain.predict(frame[:3]))
    (row,) = fit.contrast("x1", -1, 1, "mean", debias=False).itertuples()
    least_squares = 2 * 1.96 * 2 * 0.5 / (frame["x1"].std() * np.sqrt(300))
    assert row.lower < 2 < row.upper and 0.6 < (row.upper - row.lower) / least_squares < 2
    (half,) = fit.contrast("x1", -1, 1, "mean", level=0.5, debias=False).itertuples()
    assert row.lower < half.lower < row.estimate
    assert len(fit.plot(kind="effects", x="x1", by="g").axes[0].collections) == 3


@pytest.mark.slow
@pytest.mark.parametrize("left", ["np.round(z)", "np.maximum(z, 0)", "Surv(z, z < 2)", "I(z > 0)"])
def test_each_kind_of_response_can_be_refitted(left, frame):
    unbounded = {"bounds": (None, None)} if "Surv" in left else {}
    fit = flexcode(f"{left} ~ x1", frame[:120], n_jobs=1, **unbounded).bootstrap(2)
    limit = {} if left.startswith("I") else {"above": 0}
    table = fit.contrast("x1", -1, 1, "probability", debias=False, **limit)
    assert (table["lower"] < table["upper"]).all() and table["estimate"].iloc[-1] > 0.5


@pytest.mark.slow
def test_refits_keep_groups_together_and_do_not_depend_on_the_workers(frame):
    groups = np.arange(90) // 3
    sizes = np.bincount(groups[half_of(groups, 0)])
    assert sizes[sizes > 0].tolist() == [3] * 15
    one, two = (baselines.kde("z ~ x1", frame[:90], n_jobs=k).bootstrap(3) for k in (1, 2))
    pd.testing.assert_frame_equal(one.effects("x1"), two.effects("x1"))
    with pytest.raises(FlexCodeError, match="combined"):
        combine([one, two]).bootstrap()
    with pytest.raises(FlexCodeError, match="at least 20"):
        one.update(groups=np.arange(90) // 9).bootstrap()


@pytest.mark.parametrize("left", ["z", "np.round(z)", "np.maximum(z, 0)", "Surv(t, e)"])
def test_held_out_residuals_are_standard_normal(left, frame):
    stop = generator(1).normal(1.5, 2, len(frame))
    frame = frame.assign(t=np.minimum(frame["z"], stop), e=frame["z"] < stop)
    unbounded = {"bounds": (None, None)} if "Surv" in left else {}
    found = flexcode(f"{left} ~ x1 + g", frame[:400], **unbounded).residuals()
    assert found.index.equals(frame.index[:400])
    assert stats.kstest(found, "norm").pvalue > 0.01 and found.std() == pytest.approx(1, abs=0.1)


def test_residuals_of_new_rows_are_their_z_scores(fit):
    fresh = confounded(200, 1).set_axis(range(200, 0, -1))
    truth = stats.norm.ppf(law(fresh).cdf(fresh["z"]))
    fresh.loc[200, "u"] = np.nan
    with quietly():
        found = fit.residuals(fresh)
    assert found.index.equals(fresh.index) and np.isnan(found[200])
    assert np.abs(found - truth).mean() < 0.15


def test_the_summary_says_what_each_covariate_moves(fit):
    lines = {line.split()[0]: line for line in str(fit.summary()).splitlines() if line.strip()}
    assert lines["u"].endswith(" centre") and lines["arm"].endswith("centre, spread")
    explained = 1 - np.exp(2 * law(DATA).entropy().mean()) / (2 * np.pi * np.e * DATA["z"].var())
    found = " ".join(str(fit.summary()).split()).split("R-squared ")[1][:5]
    assert float(found) == pytest.approx(explained, abs=0.02)
    assert "Smoothing" not in lines and "Smoothing" in str(fit.summary(details=True))


def test_centile_curves_are_labelled_and_follow_the_truth(fit):
    figure = fit.plot(kind="centiles", x="dose", by="arm", at={"u": 0}, q=[0.03, 0.5, 0.91])
    assert [ax.get_title() for ax in figure.axes] == ["arm = control", "arm = treated"]
    treated = figure.axes[1]
    assert [text.get_text() for text in treated.texts] == ["3rd", "50th", "91st"]
    dose, up = treated.lines[2].get_data()
    truth = law(pd.DataFrame({"dose": dose, "u": 0, "arm": "treated"})).ppf(0.91)
    assert np.median(np.abs(up - truth)) < 0.15
    assert len(treated.collections[0].get_offsets()) == (DATA["arm"] == "treated").sum()


def test_bands_and_worms_take_at_and_by(fit):
    low, high = (fit.plot(kind="bands", x="dose", at={"u": u}, level=0.5) for u in (-1, 1))
    low, high = (f.axes[0].collections[0].get_paths()[0].vertices[:, 1].mean() for f in (low, high))
    assert high - low == pytest.approx(2, abs=0.3)
    worms = fit.plot(kind="worm", by="u", at={"arm": "control"}).axes
    drawn = [len(ax.collections[1].get_offsets()) for ax in worms]
    assert len(drawn) == 4 and sum(drawn) == (DATA["arm"] == "control").sum()


def test_smoothing_removes_steps_and_keeps_the_curve():
    x = np.linspace(0, 6, 300)
    found = smoothed(x, np.sin((x * 8).round() / 8))
    assert np.abs(found - np.sin(x)).max() < 0.04 and np.abs(np.diff(found, 2)).max() < 0.005


def test_a_frame_may_forbid_duplicate_labels(frame):
    strict = frame[:100].assign(n=2).set_flags(allows_duplicate_labels=False)
    found, expected = (
        flexcode("z ~ x1", own, regression="knn", freq_weights="n").effects("x1")
        for own in (strict, frame[:100].assign(n=2))
    )
    pd.testing.assert_frame_equal(found, expected)
    assert not strict.flags.allows_duplicate_labels
