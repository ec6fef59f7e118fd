import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from flexcode_stats import FlexCodeError, FlexCodeWarning, flexcode


@pytest.fixture(params=["forest", "default"])
def fit(request):
    return request.getfixturevalue(request.param)


def test_all_outputs_come_from_one_density(fit, fresh):
    rows, (grid, step) = fresh[:4], np.linspace(-12, 12, 24_001, retstep=True)
    own, density = fit.distribution(rows), fit.predict(rows, grid=grid).to_numpy()
    np.testing.assert_allclose(fit.predict(rows, "mean"), density @ grid * step, atol=1e-3)
    np.testing.assert_allclose(
        fit.predict(rows, "cdf", grid=grid), density.cumsum(1) * step, atol=1e-3
    )
    np.testing.assert_allclose(fit.predict(rows, "mode"), grid[density.argmax(1)], atol=2e-3)
    np.testing.assert_allclose(own.pdf(grid[12_345]), density[:, 12_345])
    np.testing.assert_allclose(own.sf(fit.predict(rows, "quantile", q=0.3)[0.3]), 0.7)
    np.testing.assert_allclose(fit.predict(rows, "sd") ** 2, own.var())
    assert (
        stats.kstest(
            own.rvs(3000, 0)[0], lambda z: fit.predict(rows[:1], "cdf", grid=z).to_numpy()[0]
        ).pvalue
        > 0.01
    )
    score = fit.score(rows)
    losses = (density**2).sum(1) * step - 2 * own.pdf(rows["z"])
    np.testing.assert_allclose(
        score[["cde_loss", "cde_loss_se", "log_loss", "n"]].to_numpy(),
        [losses.mean(), stats.sem(losses), -own.logpdf(rows["z"]).mean(), 4],
        rtol=1e-4,
    )


def test_covers_agrees_with_hpd_and_diagnostics(fit, fresh):
    pieces = fit.hpd(fresh, 0.8).join(fresh["z"])
    inside = pieces["z"].between(pieces["lower"], pieces["upper"]).groupby(level=0).any()
    np.testing.assert_array_equal(fit.covers(fresh, 0.8), inside)
    found = fit.diagnostics(fresh)
    row = found.coverage.set_index("level").loc[0.8]
    interval = stats.binomtest(int(inside.sum()), len(fresh)).proportion_ci(method="wilson")
    np.testing.assert_allclose(row, [inside.mean(), *interval], atol=1e-5)
    np.testing.assert_allclose(found.pit, fit.distribution(fresh).cdf(fresh["z"]))
    assert found.ks_pvalue == pytest.approx(stats.kstest(found.pit, "uniform").pvalue)


def test_labels_and_gaps_are_kept(fit, fresh):
    rows = fresh[:3].set_axis([9, 9, 2]).assign(x1=[0, np.nan, 1])
    for table in (
        fit.predict(rows),
        fit.predict(rows, "mean").to_frame(),
        fit.coefficients(rows),
        fit.hpd(rows, 0.3).query("piece == 0")[["lower", "upper"]],
        fit.covers(rows).to_frame(),
    ):
        assert table.index.tolist() == [9, 9, 2]
        assert table.isna().all(axis=1).tolist() == [False, True, False]
    with pytest.warns(FlexCodeWarning, match="Left out 1 of 3"):
        assert fit.score(rows)["n"] == 2


def test_a_row_does_not_depend_on_the_others_or_on_its_container(fit, fresh):
    """Networks work in float32, and BLAS orders their sums by the number of rows in a batch."""
    expected = fit.predict(fresh[5:6]).to_numpy()
    among_others = fit.predict(fresh).iloc[[5]]
    rounding = 10 * np.finfo(np.float32).eps * expected.max()
    np.testing.assert_allclose(among_others, expected, rtol=0, atol=rounding)
    indexed = fresh.set_index([fresh["g"], fresh.index])
    for rows in (
        fresh.iloc[5],
        fresh.iloc[5].to_dict(),
        fresh[5:6].iloc[:, ::-1].assign(more=1),
        indexed[5:6],
    ):
        np.testing.assert_allclose(fit.predict(rows), expected, rtol=1e-8, atol=1e-12)
    assert fit.hpd(indexed[:2], 0.2).index.unique().equals(indexed.index[:2])


def test_no_rows_give_empty_tables(fit, fresh):
    for output in (
        fit.predict,
        fit.hpd,
        fit.covers,
        fit.coefficients,
        lambda r: fit.predict(r, "sd"),
        lambda r: fit.distribution(r).rvs(3),
    ):
        assert len(output(fresh[:0])) == 0
    assert fit.predict(fresh[:2].assign(x1=np.nan)).isna().all(axis=None)


def test_a_response_far_outside_scores_finitely(fit, fresh):
    score = fit.score(fresh[:3].assign(z=[0, 9, 1e9]))
    assert np.isfinite(score).all() and score["n"] == 3
    assert (fit.distribution(fresh[:3]).pdf(9) > 0).all()


def test_a_stacks_coefficients_are_its_density_projected(default, frame):
    u = (np.arange(4000) + 0.5) / 4000
    row = {"x1": 0.0, "x2": 0.0, "g": "a"}
    density = default.predict(row, grid=frame["z"].min() + u * np.ptp(frame["z"])).iloc[0]
    count = min(default.n_terms, 8)
    expected = (
        np.sqrt(2) * np.cos(np.pi * np.arange(1, count)[:, None] * u) @ density / density.sum()
    )
    np.testing.assert_allclose(default.coefficients(row).iloc[0, 1:count], expected, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("regression", ["rf", "auto", "sam", "spectral"])
def test_workers_and_global_state_do_not_matter(regression, frame):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    one, two = (
        flexcode("z ~ .", frame, regression=regression, n_jobs=k).predict(frame) for k in (1, 2)
    )
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_update_follows_r_and_brings_dropped_rows_back(frame):
    with pytest.warns(FlexCodeWarning):
        fit = flexcode(
            "z ~ x1 + x2", frame.assign(x2=frame["x2"].mask(frame.index < 9)), regression="knn"
        )
    updated, expected = (
        fit.update(". ~ . - x2 + g", basis="fourier"),
        flexcode("z ~ x1 + g", frame, regression="knn", basis="fourier"),
    )
    pd.testing.assert_frame_equal(updated.predict(), expected.predict())
    assert (fit.nobs, updated.nobs) == (591, 600)
    with pytest.raises(AttributeError):
        fit.nobs = 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f, d: f.hpd(d, level=95), "write 0.95"),
        (lambda f, d: f.predict(d, kind="average"), "'density', 'cdf', 'mean'"),
        (lambda f, d: f.predict(d, type="mean"), "It takes newdata, kind, grid, q"),
        (lambda f, d: f.predict(d, q=0.5), "go together"),
        (lambda f, d: f.predict(d, "mean", grid=[0]), "grid= is for"),
        (lambda f, d: f.predict(d, grid=10**9), "over the limit of 4 GB"),
        (lambda f, d: f.predict(d, grid=[0, np.nan]), "finite"),
        (lambda f, d: f.distribution(d).pdf([1, 2]), "one for each"),
        (lambda f, d: f.score(d.drop(columns="z")), "no column 'z'"),
        (lambda f, d: f.importance(d, method="native"), "takes no data"),
        (lambda f, d: f.update(trees=3), "no argument 'trees'"),
    ],
)
def test_mistaken_calls_are_explained(forest, fresh, call, message):
    with pytest.raises(FlexCodeError, match=message):
        call(forest, fresh)


def test_the_progress_bar_shows_only_when_asked(frame, capsys):
    flexcode("z ~ x1", frame, regression="knn")
    assert not capsys.readouterr().err
    flexcode("z ~ x1", frame, regression="knn", progress=True)
    assert "steps" in capsys.readouterr().err


def test_importing_leaves_the_heavy_libraries_out():
    heavy = {"matplotlib", "statsmodels", "dask"}
    check = f"import sys, flexcode_stats; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "set()"
