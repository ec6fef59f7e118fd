"""contrast(), slopes() and anova(), against least squares and against known laws."""

import functools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from truth import generator, slow

from flexcode_stats import FlexCodeError, FlexCodeWarning, flexcode


def table(n=600, seed=0):
    """u confounds the arm. `shift` moves the centre, `wide` the spread, and `bend` is a U."""
    rng = generator(seed)
    u, shift, wide, bend, e = rng.normal(size=(5, n))
    arm = np.where(rng.random(n) < special.expit(u), "new", "control")
    frame = pd.DataFrame({"u": u, "arm": arm, "shift": shift, "wide": wide, "bend": bend})
    frame = frame.assign(idle=0.7 * u + 0.7 * rng.normal(size=n), g=rng.choice(list("abc"), n))
    return frame.assign(z=law(frame).ppf(special.ndtr(e)))


def law(f):
    centre = 5 + f.u + 0.4 * (f.arm == "new") + 0.8 * f["shift"] + 0.4 * f.bend**2
    return stats.norm(centre, np.exp(0.3 * f.wide))


RIGHT = "u + arm + shift + wide + bend + idle"


@functools.cache
def fitted(left="z", right=RIGHT, **options):
    return flexcode(f"{left} ~ {right}", table(), regression="rf", **options)


def assert_holds(found, truth, widest):
    assert np.all(np.abs(found["estimate"] - truth) < 3 * found["se"]), found
    assert np.all(found["se"] < widest), found


def test_two_small_groups_get_about_welchs_interval():
    rng = generator(0)
    data = pd.DataFrame({"g": ["a", "b"] * 8, "z": rng.normal(size=16) + np.tile([0, 1], 8)})
    (found,) = (
        flexcode("z ~ g", data, regression="knn").contrast("g", "a", "b", "mean").itertuples()
    )
    low, high = stats.ttest_ind(data.z[1::2], data.z[::2], equal_var=False).confidence_interval()
    np.testing.assert_allclose([found.lower, found.upper], [low, high], atol=0.15 * (high - low))


@pytest.mark.slow
def test_slopes_are_the_true_average_changes():
    found = fitted().slopes()
    assert found["covariate"].tolist() == RIGHT.split(" + ")
    assert found["contrast"].tolist()[:2] == ["per unit", "new vs control"]
    assert_holds(found, [1, 0.4, 0.8, 0, 0.8 * table().bend.mean(), 0], 0.12)


@pytest.mark.slow
def test_slopes_of_the_spread_are_not_shrunk():
    fit, truth = flexcode(f"z ~ {RIGHT}", table(2000), regression="rf"), 0.3 * np.exp(0.3**2 / 2)
    assert_holds(fit.slopes("sd"), [0, 0, 0, truth, 0, 0], 0.06)
    along = fit.slopes("quantile", q=[0.2, 0.8]).query("covariate == 'wide'")
    assert_holds(along, truth * stats.norm.ppf(along["q"]), 0.06)


@pytest.mark.slow
def test_groups_fixed_values_and_other_rows_get_their_own_effects():
    data = table(1000).assign(z=lambda d: d.z + (d.arm == "new") * (d.g == "b"))
    fit, question = flexcode(f"z ~ {RIGHT} + g", data, regression="rf"), ("arm", "control", "new")
    # Each group's error is from its own 330 rows, so it is the three's mean that is bounded.
    by_group = fit.contrast(*question, "mean", by="g")
    assert_holds(by_group, [0.4, 1.4, 0.4], np.inf)
    assert by_group["se"].mean() < 0.17
    assert_holds(fit.contrast(*question, "mean", at={"g": "b"}), 1.4, 0.17)
    assert_holds(fit.contrast(*question, "mean", data=data.query("g == 'a'")), 0.4, 0.17)
    assert_holds(fit.contrast(*question, "mean", by="arm"), 0.4 + 1 / 3, 0.13)
    found = fit.slopes(by="g").query("covariate == 'arm'")
    assert found.columns.tolist()[:4] == ["covariate", "contrast", "g", "estimate"]
    np.testing.assert_allclose(found[["estimate", "se"]], by_group[["estimate", "se"]])


@pytest.mark.slow
def test_weights_and_frequencies_count():
    data = table().assign(z=lambda d: d.z + (d.arm == "new") * (d.g == "b"))
    fit = flexcode(f"z ~ {RIGHT}", data, regression="rf", weights=1 + 19.0 * (data.g == "b"))
    assert_holds(fit.contrast("arm", "control", "new", "mean"), 0.4 + 20 / 22, 0.2)
    counts = {"arm": list("AABB"), "y": ["yes", "no"] * 2, "n": [5000, 95_000, 5500, 94_500]}
    found = flexcode("y ~ arm", counts, freq_weights="n").contrast("arm", "A", "B", "probability")
    np.testing.assert_allclose(found["estimate"], [-0.005, 0.005], atol=3e-4)
    np.testing.assert_allclose(found["se"], np.sqrt(2 * 0.0525 * 0.9475 / 1e5), rtol=0.4)


@pytest.mark.slow
def test_few_groups_get_few_degrees_of_freedom():
    rng = generator(0)
    site = np.arange(6).repeat(40)
    data = pd.DataFrame({"site": site, "t": site % 2, "z": rng.normal(size=6)[site]})
    fit = flexcode(
        "z ~ t", data.assign(z=data.z + rng.normal(0, 0.1, 240)), groups="site", regression="rf"
    )
    (found,) = fit.contrast("t", 0, 1, "mean").itertuples()
    assert (found.upper - found.estimate) / found.se == pytest.approx(stats.t.ppf(0.975, 4))


@pytest.mark.slow
def test_ratios_and_quantiles_of_the_population():
    fit, arms = fitted("np.exp(z / 4)"), ("arm", "control", "new")
    assert_holds(fit.contrast(*arms, "mean", scale="ratio"), np.exp(0.1), 0.04)
    draws = [np.exp(law(table().assign(arm=arm)).rvs((300, 600), 0) / 4) for arm in arms[1:]]
    truth = np.diff([np.quantile(own, [0.1, 0.9]) for own in draws], axis=0)[0]
    assert_holds(fit.contrast(*arms, "quantile", q=[0.1, 0.9], population=True), truth, 0.5)
    own = fit.contrast(*arms, "mean", scale="ratio", debias=False)["estimate"].item()
    means = fit.effects("arm", "mean")["estimate"]
    assert own == pytest.approx(means[1] / means[0])
    plain = fit.contrast("u", -1, 1, "quantile", q=[0.1, 0.9], population=True, debias=False)
    pooled = [fit.distribution(table().assign(u=u)).rvs(200, random_state=0) for u in (-1, 1)]
    expected = np.diff([np.quantile(own, [0.1, 0.9]) for own in pooled], axis=0)[0]
    np.testing.assert_allclose(plain["estimate"], expected, rtol=0.03)
    with pytest.raises(FlexCodeError, match="two positive averages"):
        fitted("I(z - 9)").contrast(*arms, scale="ratio")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("left", "question", "truth"),
    [
        ("np.round(z)", {"kind": "mean"}, lambda law: law.mean()),
        ("np.round(z)", {"kind": "median"}, lambda law: law.mean().round()),
        ("np.maximum(z, 5)", {"kind": "probability", "above": 5}, lambda law: law.sf(5)),
        ("I(z > 5)", {"kind": "probability", "above": False}, lambda law: law.sf(5)),
        (
            "C(np.round(z).clip(4, 7))",
            {"kind": "probability", "below": 6},
            lambda law: law.cdf(5.5),
        ),
        ("I(z + 0)", {"kind": "mean", "upto": 99}, lambda law: law.mean()),
        slow("z + I(u ** 2 + z)", {"kind": "mean", "responses": "z"}, lambda law: law.mean()),
    ],
)
def test_every_kind_of_response_has_a_contrast(left, question, truth):
    first, second = (np.mean(truth(law(table().assign(shift=value)))) for value in (-1, 1))
    assert_holds(fitted(left).contrast("shift", -1, 1, **question), second - first, 0.25)
    tests = fitted(left).anova(responses=question.get("responses"))["any"]
    assert tests["shift"] < 1e-6 and tests["idle"] > 0.01


def test_an_angle_has_a_contrast_across_its_seam():
    fit = fitted("I((10 * z - 55) % 360)", period=360)
    assert_holds(fit.contrast("shift", -1, 1, "mean"), 16, 2.5)


def lifetimes(seed, whole=False):
    """Constant rates of two causes. The treated have twice the rate of the first."""
    rng = generator(seed)
    u = rng.normal(size=800)
    data = pd.DataFrame({"u": u, "t": 1 * (rng.random(800) < special.expit(u))})
    times = [rng.uniform(1, 12, 800), rng.exponential(1 / rate(data)), rng.exponential(10, 800)]
    times[0] = np.ceil(times[0]) if whole else times[0]
    time = np.min(times, axis=0)
    return data.assign(time=np.ceil(time) if whole else time, cause=np.argmin(times, axis=0))


def rate(data):
    return 0.1 * np.exp(0.5 * data.u) * (1 + data.t)


@pytest.mark.slow
@pytest.mark.parametrize("whole", [False, True])
def test_a_lifetime_has_contrasts_of_lasting_of_a_cause_and_of_its_restricted_mean(whole):
    data = lifetimes(0, whole)
    fit = flexcode("Surv(time, cause) ~ t + u", data, regression="rf", transform="quantile")
    own = np.array([rate(data.assign(t=t)) for t in (0, 1)])
    ended = -np.expm1(-5 * (own + 0.1))
    mean = ended / (-np.expm1(-own - 0.1) if whole else own + 0.1)
    for question, truth, widest in (
        ({"kind": "probability", "above": 5}, -ended, 0.05),
        ({"kind": "probability", "below": 5.001, "cause": 1}, ended * own / (own + 0.1), 0.05),
        ({"kind": "mean", "upto": 5}, mean, 0.17),
    ):
        assert_holds(fit.contrast("t", 0, 1, **question), np.diff(truth.mean(axis=1)), widest)
    assert fit.anova()["any"].max() < 0.01
    with pytest.warns(FlexCodeWarning, match="cannot correct a censored quantile"):
        assert fit.contrast("t", 0, 1, "quantile", q=0.1).columns.tolist() == ["q", "estimate"]


def test_without_censoring_a_lifetimes_errors_are_the_plain_ones():
    data = lifetimes(0).assign(cause=1)
    fit = flexcode("Surv(time, cause) ~ t", data, regression="rf")
    found = fit.contrast("t", 0, 1, "probability", above=3)["estimate"].item()
    assert found == pytest.approx(np.diff(data.time.gt(3).groupby(data.t).mean())[0], abs=0.004)


@pytest.mark.parametrize(
    ("made", "values"),
    [
        (lambda d: 2 * d.u - d["shift"], (0, 1)),
        (lambda d: d.u * d["shift"], (0, 1)),
        (lambda d: np.where(d.u > 0, "high", "low"), ("low", "high")),
        (lambda d: d.u + 0.05 * d.wide, (-1, 1)),
    ],
    ids=["a sum", "a product", "a step", "too far apart"],
)
def test_what_the_data_cannot_tell_gets_no_interval(made, values):
    fit = flexcode("z ~ u + shift + x", table().assign(x=made), regression="rf")
    with pytest.warns(FlexCodeWarning, match="cannot tell the effect of x"):
        (found,) = fit.contrast("x", *values, "mean").itertuples()
    assert (found.lower, found.upper) == (-np.inf, np.inf) and np.isnan(found.p)
    if values != (-1, 1):
        with pytest.warns(FlexCodeWarning, match="cannot tell"):
            assert "cannot be told" in str(fit.slopes()) and fit.anova().loc["x"].isna().all()


def test_a_fit_that_ignores_a_weak_effect_still_has_intervals():
    rng = generator(10)
    data = pd.DataFrame({"a": rng.normal(size=300), "w": rng.integers(0, 2, 300)})
    data["y"] = np.where(rng.random(300) < 0.2 + 0.02 * data.w, "yes", "no")
    fit = flexcode("y ~ .", data, n_jobs=1).bootstrap(2)
    for debias in (True, False):
        found = fit.contrast("w", 0, 1, "probability", debias=debias)
        assert (found["upper"] - found["lower"]).min() > 0.15  # two such shares allow no less
    curve = fit.effects("w", "probability")
    assert (curve["upper"] - curve["lower"]).min() > 0.1


def test_anova_tells_the_centre_from_the_spread_and_finds_a_u():
    found = fitted().anova()
    assert (found < 1e-4).astype(int).loc[
        ["shift", "wide", "bend", "idle"]
    ].to_numpy().tolist() == [
        [1, 0, 1],
        [0, 1, 1],
        [1, 0, 1],
        [0, 0, 0],
    ]


def test_anova_takes_any_covariate_and_unordered_levels():
    data = table().assign(
        note=lambda d: np.where(d.u > 0, "a high one", "a low one"),
        block=lambda d: list(d[["wide", "idle"]].to_numpy()[::-1]),
        kind=lambda d: np.where(d.z > 6, "top", d.g),
    )
    found = flexcode("kind ~ text(note) + block", data, regression="lasso").anova()
    assert found[["centre", "spread"]].isna().all().all()
    assert found["any"]["text(note)"] < 1e-6 and found["any"]["block"] > 0.01


@pytest.mark.slow
def test_anova_rejects_about_as_often_as_it_claims():
    fits = (flexcode("z ~ u + idle", table(150, seed), regression="knn") for seed in range(100))
    found = np.array([fit.anova().loc["idle"] for fit in fits])
    assert (found < 0.05).mean(axis=0).max() <= 0.1 and (found < 0.5).mean(axis=0).min() > 0.3


def test_the_table_prints_exports_and_is_drawn():
    data = table().rename(columns={"g": "g<$_"})
    fit = flexcode("z ~ u + C(Q('g<$_'), levels=['c', 'a', 'b'])", data, regression="rf")
    found = fit.slopes(level=0.9)
    assert found["contrast"].tolist() == ["per unit", "a vs c", "b vs c"]
    assert "90% interval" in str(found) and "<0.001" in str(pickle.loads(pickle.dumps(found)))
    assert "g&lt;$_" in found.as_html() and r"g\textless{}\$\_" in found.as_latex()
    assert "in the mean (95%: " in str(fit.summary())
    (ax,) = fit.plot(kind="slopes").axes
    np.testing.assert_allclose(ax.lines[0].get_xdata(), found["estimate"])
    assert len(fit.plot(kind="slopes", q=[0.2, 0.5, 0.8]).axes) == 3
    plt.close("all")


def test_one_row_at_a_rare_count_does_not_wreck_its_slope():
    rng = generator(0)
    rooms = np.r_[rng.choice([1, 2, 3], 499, p=[0.73, 0.25, 0.02]), 4]
    z = rooms + 8 * (rooms == 4) + rng.normal(size=500)
    found = flexcode("z ~ rooms", {"z": z, "rooms": rooms}, regression="rf").slopes().iloc[0]
    assert found["estimate"] == pytest.approx(1.1, abs=0.25) and found["se"] < 0.2


def test_a_figure_of_slopes_puts_numbers_on_like_steps():
    rng = generator(0)
    area, rooms = rng.normal(5000, 2000, 300), rng.integers(1, 4, 300)
    data = {"area": area, "rooms": rooms, "z": area / 1000 + rooms + rng.normal(size=300)}
    (ax,) = flexcode("z ~ area + rooms", data, regression="rf").plot(kind="slopes").axes
    assert [t.get_text() for t in ax.get_yticklabels()] == ["area: per 2,000", "rooms: per 1"]
    np.testing.assert_allclose(ax.lines[0].get_xdata(), [2, 1], atol=0.25)
    plt.close("all")
