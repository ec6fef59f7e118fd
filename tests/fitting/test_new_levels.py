"""Subjects and sites, both known and new."""

import numpy as np
import pandas as pd
import pytest
from truth import generator, mixed_frame, quietly

from flexcode_stats import FlexCodeError, FlexCodeWarning, combine, flexcode, load


def visits(seed, subjects, each):
    rng, who = generator(seed), np.arange(subjects).repeat(each)
    x, level = rng.normal(size=len(who)), 2 * rng.normal(size=subjects)
    y = x + level[who] + 0.5 * rng.normal(size=len(who))
    # A subject's height gives away who they are, and says nothing of y.
    height = rng.normal(size=subjects)[who]
    return pd.DataFrame({"id": [f"s{k}" for k in who], "x": x, "height": height, "y": y})


@pytest.mark.slow
@pytest.mark.parametrize("regression", ["auto", "rf"])
def test_a_new_subject_gets_the_spread_between_subjects(regression):
    known, new = visits(0, 80, 6), visits(1, 400, 1).assign(id="new")
    fit = flexcode("y ~ x + height + id", known, missing="keep", regression=regression)
    with pytest.warns(FlexCodeWarning, match="random new level"):
        assert 0.83 < fit.covers(new, 0.9).mean() < 0.97
    with quietly():
        assert fit.predict(new, "sd").mean() == pytest.approx(np.hypot(2, 0.5), rel=0.2)
    assert fit.predict(known, "sd").mean() < 1


def test_known_and_new_rows_can_be_mixed_and_saved(tmp_path):
    known = visits(2, 30, 6)
    fit = flexcode("y ~ x * id", known, missing="keep", regression="knn")
    mixed = known[:6].assign(id=["s0", "new", "s1", None, "other", "s2"])
    fit.save(tmp_path / "fit")
    with quietly():
        for ask in (lambda rows: fit.hpd(rows, 0.9), fit.coefficients, fit.residuals):
            alone = pd.concat([ask(mixed[k : k + 1]) for k in range(6)])
            np.testing.assert_allclose(ask(mixed), alone, atol=1e-6)
        np.testing.assert_allclose(
            load(tmp_path / "fit").predict(mixed, "sd"), fit.predict(mixed, "sd")
        )


@pytest.mark.parametrize("by_name", [True, False])
@pytest.mark.slow
def test_a_covariate_that_is_also_the_groups_is_fitted_for_the_levels_that_it_knows(by_name):
    data = visits(3, 20, 4)
    grouped = flexcode("y ~ x + id", data, groups="id" if by_name else data.id, regression="rf")
    plain = flexcode("y ~ x + id", data, regression="rf")
    pd.testing.assert_series_equal(grouped.predict(data, "sd"), plain.predict(data, "sd"))
    data["id"] = data.id.factorize()[0]
    numbered = flexcode("y ~ x + id", data, groups="id", regression="rf")
    with pytest.warns(FlexCodeWarning, match="taken as a random new level"):
        known, new = numbered.predict({"x": 0, "id": [0, 999]}, "sd")
    assert new > known


def test_a_random_effect_is_shown_both_ways_to_write_it():
    with pytest.raises(FlexCodeError, match=r"\+ C\(id\).*groups='id'"):
        flexcode("y ~ x + (1 | id)", visits(4, 20, 4))


def test_a_combination_meets_a_new_level_with_its_own_regressions():
    data, options = mixed_frame(300), {"missing": "keep"}
    with_level = flexcode("z ~ x1 + g", data, regression="knn", **options)
    both = combine([with_level, flexcode("z ~ x1 + x2", data, regression="sam", **options)])
    new = {"x1": [1.0], "x2": 0, "g": "unheard of"}
    with quietly():
        law = both.distribution(new)
    (refit,) = both._fit.derived.values()
    assert {model.method for model, _ in refit.components()} <= {"knn", "sam"}
    assert law.mean()[0] == pytest.approx(4 / 3, abs=0.35)
    # From the other two levels, one level's effect is missed by 1 and the others' by 0.5.
    assert law.std()[0] == pytest.approx(np.sqrt(0.5**2 + (1 + 2 * 0.5**2) / 3), abs=0.2)


@pytest.mark.slow
def test_a_large_category_can_matter_to_the_second_response_alone():
    rng, ids = generator(0), np.arange(6_000) % 2_000
    rows = pd.DataFrame({"id": [f"u{k}" for k in ids], "a": rng.normal(size=6_000)})
    effects = 3 * rng.normal(size=2_000)[ids]
    fit = flexcode("a + b ~ C(id)", rows.assign(b=effects + rng.normal(size=6_000)))
    assert np.corrcoef(fit.predict(rows[:100], "mean")["b"], effects[:100])[0, 1] > 0.9
    assert fit.importance(method="native").index.tolist() == ["id"]
