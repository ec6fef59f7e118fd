"""explain(), against brute force and the closed form."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from truth import generator, mixed_frame

from flexcode_stats import FlexCodeError, FlexCodeWarning, datasets, flexcode
from flexcode_stats.results.reading._shapley import Coalitions


def by_every_order(predict, row, background, names):
    """Shapley's own definition: the mean gain over all the orders of joining."""

    def worth(coalition):
        return np.mean(predict(background.assign(**{name: row[name] for name in coalition})))

    gains = [
        {name: worth(order[: k + 1]) - worth(order[:k]) for k, name in enumerate(order)}
        for order in itertools.permutations(names)
    ]
    return pd.concat([pd.Series({"baseline": worth(())}), pd.DataFrame(gains).mean()[names]])


@pytest.fixture(scope="module")
def small():
    rows = mixed_frame(120)
    rows["z"] += rows["x1"] * rows["x2"]
    return rows, flexcode("z ~ x1 + x2 + g + I(x1 * x2) + x1:g", rows, regression="rf")


@pytest.mark.parametrize(
    ("question", "answer"),
    [
        ({}, lambda law: law.mean()),
        ({"kind": "sd"}, lambda law: law.std()),
        ({"kind": "quantile", "q": 0.9}, lambda law: law.ppf(0.9)),
        ({"kind": "probability", "above": 1}, lambda law: law.sf(1)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*beyond its training range")
def test_the_values_are_those_of_every_order(small, question, answer):
    rows, fit = small
    found = fit.explain(rows[3:5], **question)
    exact = by_every_order(
        lambda frame: answer(fit.distribution(frame)), rows.iloc[4], rows, ["x1", "x2", "g"]
    )
    assert found.index.tolist() == [3, 4]
    pd.testing.assert_series_equal(found.loc[4], exact, check_names=False, atol=1e-5)
    np.testing.assert_allclose(found.sum(axis=1), answer(fit.distribution(rows[3:5])), atol=1e-12)


@pytest.mark.parametrize("players", [1, 2, 5, 7, 11])
def test_coalitions_are_exact_for_a_game_of_pairs(players):
    """Each player gets its own worth, and half that of every pair that it is in."""
    rng = generator(players)
    pairs = rng.normal(size=(players, players))
    members, shares = Coalitions.of(3, players, rng)
    worths = 5 + np.einsum("gcj,jk,gck->gc", 1.0 * members, pairs, 1.0 * members)
    exact = (pairs.sum(axis=0) + pairs.sum(axis=1)) / 2
    np.testing.assert_allclose(np.einsum("gc,gcj->gj", worths, shares), np.tile(exact, (3, 1)))


@pytest.mark.parametrize("width", [3, 9])
def test_a_linear_truth_gives_each_slope_times_the_distance_from_the_mean(width):
    rng, slopes = generator(0), np.linspace(2, -1, width)
    x = pd.DataFrame(rng.normal(size=(800, width)) + rng.normal(size=(800, 1))).add_prefix("x")
    fit = flexcode("z ~ .", x.assign(z=x @ slopes + rng.normal(0, 0.1, 800)), regression="rf")
    found = fit.explain(x[:6])
    np.testing.assert_allclose(found[x.columns], (x[:6] - x.mean()) * slopes, atol=0.08)
    np.testing.assert_allclose(found["baseline"], (x @ slopes).mean(), atol=0.05)
    np.testing.assert_allclose(found.sum(axis=1), fit.predict(x[:6], "mean"), atol=1e-12)
    np.testing.assert_allclose(fit.explain(x[5:6]), found[5:], atol=1e-5)


def test_it_says_why_a_row_is_uncertain():
    rng = generator(1)
    rows = pd.DataFrame({"centre": rng.uniform(-1, 1, 1500), "noisy": rng.integers(0, 2, 1500)})
    rows["z"] = rng.normal(3 * rows["centre"], 0.5 + rows["noisy"])
    found = flexcode("z ~ .", rows, regression="rf").explain({"centre": 0.5, "noisy": 1}, "sd")
    np.testing.assert_allclose(found.iloc[0], [1, 0, 0.5], atol=0.15)
    assert repr(found).startswith("What makes up the sd of z")


def test_levels_and_quantiles_add_a_level_to_the_index(frame, forest):
    rows = frame[:2].assign(x2=[np.nan, 0.0])
    found = forest.explain(rows, "quantile", q=[0.1, 0.9])
    assert found.index.tolist() == [(0, 0.1), (0, 0.9), (1, 0.1), (1, 0.9)]
    assert found.loc[0].isna().all(axis=None)
    quantiles = forest.predict(rows, "quantile", q=[0.1, 0.9])
    np.testing.assert_allclose(found.loc[1].sum(axis=1), quantiles.loc[1])
    levels = flexcode("g ~ z + x1", frame, regression="rf")
    chances = levels.explain(frame[:2]).sum(axis=1).unstack()
    np.testing.assert_allclose(chances, levels.predict(frame[:2]))
    assert forest.explain(frame[:0]).shape == (0, 4)


def test_a_size_stays_in_the_baseline():
    claims = datasets.load_car_claims()
    fit = flexcode("claims ~ group + age + offset(log(holders))", claims, regression="rf")
    found = fit.explain(claims.iloc[[0, 0]].assign(holders=[100, 300]))
    assert found.columns.tolist() == ["baseline", "group", "age"]
    np.testing.assert_allclose(found.iloc[1], 3 * found.iloc[0], rtol=0.02, atol=0.05)


def test_a_text_and_a_block_are_one_player_each():
    rng = generator(2)
    block, is_red = rng.normal(size=(300, 3)), rng.random(300) < 0.5
    words = np.where(is_red, "a red door", "a blue door")
    rows = pd.DataFrame({"block": list(block), "words": words})
    rows["z"] = block.sum(axis=1) + 4 * is_red + rng.normal(0, 0.3, 300)
    found = flexcode("z ~ block + text(words)", rows, regression="rf").explain(rows[:4])
    assert found.columns.tolist() == ["baseline", "block", "text(words)"]
    np.testing.assert_allclose(found["text(words)"], 4 * (is_red[:4] - is_red.mean()), atol=0.4)


def test_an_angle_adds_up_the_short_way_round():
    rng = generator(3)
    x = rng.uniform(-1, 1, 400)
    rows = pd.DataFrame({"x": x, "angle": rng.normal(30 * x, 8) % 360})
    found = flexcode("angle ~ x", rows, period=360, regression="rf").explain({"x": [-0.5, 0.5]})
    np.testing.assert_allclose(found["x"], [-15, 15], atol=6)


def test_the_figures_draw_the_table(frame, forest):
    values = forest.explain(frame[:1], "sd").iloc[0]
    (ax,) = forest.plot(frame[:1], kind="explain", statistic="sd").axes
    widths = sorted(bar.get_width() for bar in ax.patches)
    np.testing.assert_allclose(widths, sorted(values.iloc[1:]), atol=1e-12)
    assert ax.get_xlabel() == "sd of z"
    with pytest.warns(FlexCodeWarning, match="Left out 1 of 9"):
        ax = forest.plot(frame[:9].assign(x2=[np.nan, *[0] * 8]), kind="explain").axes[0]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x1", "g", "x2"]
    assert [len(points.get_offsets()) for points in ax.collections] == [8, 8, 8]
    with pytest.raises(FlexCodeError, match="one number for each row"):
        forest.plot(frame[:1], kind="explain", q=[0.1, 0.9])
    plt.close("all")


@pytest.mark.parametrize("columns", [["x1", "x2", "g"], ["x1", "x2", "g", "z"]])
def test_the_importance_of_a_few_rows_points_to_explain(fresh, forest, columns):
    with pytest.raises(FlexCodeError, match=r"explain\(rows\)"):
        forest.importance(fresh[columns][:3])
