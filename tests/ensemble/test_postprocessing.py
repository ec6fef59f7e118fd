"""The smoothing pass, its tuning, and levelling."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from sklearn.linear_model import GammaRegressor
from truth import generator, mixed_frame

from flexcode_stats import flexcode
from flexcode_stats.common import _fast_math
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._rows import Rows
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution.joint._surface import Surface
from flexcode_stats.ensemble.postprocessing._knots import MemberLines, common_knots
from flexcode_stats.ensemble.postprocessing._pass import KEPT, blurred, smoothed
from flexcode_stats.ensemble.postprocessing._power import Likelihood, along_covariates
from flexcode_stats.ensemble.postprocessing._recalibration import fit_recalibration

GRID = np.linspace(-8, 8, 401)


def normal(mean, sd):
    heights = stats.norm.pdf(GRID, mean, sd)[None]
    return Line(GRID[None], heights).holding(heights)


def held_out(x, z):
    own = np.arange(len(z))
    return Rows(x=x, z=z, weights=np.ones(len(z)), clusters=own, positions=own)


def peaks(fit, rows):
    tables = fit.predict(rows, grid=GRID).to_numpy()
    return np.array([len(signal.find_peaks(t, prominence=0.03 * t.max())[0]) for t in tables])


def test_pooling_goes_half_way_from_the_mixture_to_the_geometric_mean():
    low, high = (stats.norm.pdf(GRID, mean) for mean in (-0.5, 0.5))
    mixture = (low + high) / 2
    halfway = np.sqrt(mixture * np.sqrt((low + 0.02 * mixture) * (high + 0.02 * mixture)))
    members = MemberLines.of([normal(-0.5, 1), normal(0.5, 1)], GRID[None])
    found = smoothed(members, [0.5, 0.5]).values[0]
    np.testing.assert_allclose(found, halfway / np.trapezoid(halfway, GRID), atol=1e-5)


def test_two_peaks_are_each_blurred_as_one_would_be():
    apart = MemberLines.of([normal(-3, 0.5), normal(3, 0.5)], GRID[None])
    np.testing.assert_allclose(np.ravel(apart.widths([0.5, 0.5])), [1, 0.5], rtol=1e-3)
    np.testing.assert_allclose(np.ravel(apart.widths([1, 0])), [0.5, 0.5], rtol=1e-3)


def test_the_kernels_log_and_exponential_are_numpys():
    logs = np.linspace(-79, 79, 2001, dtype=np.float32)
    np.testing.assert_allclose(list(map(_fast_math.exp, logs)), np.exp(logs), rtol=1e-5)
    np.testing.assert_allclose(list(map(_fast_math.log, np.exp(logs))), logs, 3e-7, 3e-7)


def test_a_blur_keeps_the_mass_and_adds_its_variance():
    found = blurred(normal(1, 1), np.array([0.3]))
    assert np.trapezoid(found.values[0], GRID) == pytest.approx(1)
    assert found.mean()[0] == pytest.approx(1, abs=1e-3)
    assert 1 + 0.3**2 < found.var()[0] < 1 + 3 * 0.3**2


@pytest.mark.parametrize("name", ["forest", "default"])
def test_a_normal_has_one_peak(name, request):
    assert np.mean(peaks(request.getfixturevalue(name), mixed_frame(200, 2)) > 1) < 0.05


def test_real_sharp_peaks_stay_and_the_gap_stays_empty():
    rng = generator(0)
    x = rng.uniform(-1, 1, 800)
    upper = rng.random(800) < 1 / (1 + np.exp(-5 * x))
    fit = flexcode("z ~ x", pd.DataFrame({"x": x, "z": rng.normal(4 * upper - 2, 0.15)}))
    assert peaks(fit, {"x": [0.0]}).tolist() == [2]
    law = fit.distribution({"x": np.linspace(-0.9, 0.9, 19)})
    assert np.max(law.cdf(1) - law.cdf(-1)) < 0.03


def test_the_power_follows_only_a_covariate_that_asks_for_it():
    """A standard normal raised to a has the variance 1 / a."""
    rng = generator(0)
    x, z = Covariates.of(rng.uniform(-1, 1, (6000, 5))), rng.normal(size=6000)
    line = normal(0, 1).take(np.zeros(6000, int))
    plain = Likelihood.of(line, held_out(x, z), np.ones(6000))
    power, raised = plain.fit(1.0)
    assert along_covariates(power, plain.rows, raised) is None
    truth = np.exp(0.25 * x.matrix[:, 2])
    tilted = Likelihood.of(line, held_out(x, z / np.sqrt(truth)), np.ones(6000))
    power, raised = tilted.fit(1.0)
    power = tilted.fit(1.0, along_covariates(power, tilted.rows, raised))[0]
    assert power.features == (2,)
    np.testing.assert_allclose(power(np.ones(6000), x), truth, atol=0.08)


def test_pooling_keeps_the_variance_of_long_tails():
    knots = np.r_[-np.geomspace(400, 5.5, 16), np.linspace(-5, 5, 201), np.geomspace(5.5, 400, 16)]
    heights = stats.t.pdf(knots, 4)[None]
    line = Line(knots[None], heights).holding(heights)
    members = MemberLines.of([line, line], common_knots([line, line], [0.5, 0.5], 96))
    assert smoothed(members, [0.5, 0.5]).var() == pytest.approx(line.var(), rel=0.05)


def test_a_power_narrows_a_normal_by_its_root():
    found = smoothed(MemberLines.of([normal(0, 1)], GRID[None]), [1.0], powers=1.2).values[0]
    exact = (1 - KEPT) * stats.norm.pdf(GRID, 0, 1.2**-0.5) + KEPT * stats.norm.pdf(GRID)
    np.testing.assert_allclose(found, exact, atol=1e-5)


def test_small_counts_are_not_widened_by_their_rounding():
    frame = mixed_frame(500)
    found = flexcode("np.round(z) ~ x1 + g", frame).distribution(frame).var().mean()
    assert found == pytest.approx(0.25 + 1 / 12, rel=0.15)


def test_flat_densities_need_no_tilt():
    x, z = generator(7).uniform(size=(2, 350))[:, :300]
    fit = flexcode("z ~ x", {"x": x, "z": z}, bounds=(0, 1), regression="rf")
    np.testing.assert_allclose(fit.distribution({"x": [0.1, 0.9]}).pdf(0.5), 1, atol=0.2)


@pytest.mark.slow
def test_a_spike_with_no_mass_is_not_amplified():
    """Responses far below such a peak are not outliers, so their heights must count."""
    knots = np.sort(np.r_[GRID, -7.99 + 1e-13 * np.arange(3)])
    heights = stats.norm.pdf(knots) + 1e8 * (knots == -7.99 + 1e-13)
    heights, z = np.tile(heights, (500, 1)), generator(0).normal(size=500)
    line = Line(knots[None], heights).holding(heights)
    rows, own = held_out(Covariates((), 500), z), np.ones(500)
    power, fitted = Likelihood.of(line, rows, own).fit(1.0)
    assert fitted.losses.mean() == pytest.approx(-stats.norm.logpdf(z).mean(), abs=0.01)
    raised = smoothed(MemberLines.of([line], line.knots), [1.0], powers=power(own, rows.x))
    np.testing.assert_allclose(raised.cdf(np.array([[-1.0, 1.0]]))[0], [0.16, 0.84], atol=0.03)


@pytest.mark.slow
def test_a_density_that_is_infinite_at_zero_keeps_its_quantiles():
    """The reference is the true family, fitted to the same rows: all that they can tell."""
    rng = generator(0)
    x, new = rng.uniform(size=600), np.array([0.2, 0.8])
    z = rng.gamma(0.3, np.exp(2 * x))
    fit = flexcode("z ~ x", {"x": x, "z": z})
    means = GammaRegressor(alpha=0).fit(x[:, None], z)
    shape = stats.gamma.fit(z / means.predict(x[:, None]), floc=0)[0]
    for q in (0.1, 0.5, 0.9):
        quantiles = stats.gamma(shape, scale=means.predict(new[:, None]) / shape).ppf(q)
        np.testing.assert_allclose(fit.distribution({"x": new}).cdf(quantiles), q, atol=0.06)


def test_levelling_gives_a_line_the_sharper_peak_that_its_responses_have():
    knots = np.linspace(-9, 9, 181)[None]
    line = Line(knots, np.tile(stats.norm.pdf(knots), (5000, 1)))
    held, fresh = generator(0).laplace(0, 0.75, (2, 5000))
    rows = held_out(Covariates((), 5000), held)
    levelled = fit_recalibration(line.hpd_value(held), rows).apply(line, rows.x)
    assert np.mean(line.hpd_value(fresh) < 0.5) > 0.57
    assert np.mean(levelled.hpd_value(fresh) < 0.5) == pytest.approx(0.5, abs=0.04)


def test_levelling_gives_a_surface_the_coverage_that_it_claims():
    """The surface is a standard normal, and the responses are a quarter wider."""
    knots, rng = np.linspace(-7, 7, 57)[None], generator(0)
    values = np.tile(np.exp(-(knots.T**2 + knots**2) / 2).ravel(), (2000, 1))
    surface = Surface((knots, knots), values).holding(values)
    held, fresh = 1.25 * rng.normal(size=(2, 2000, 2))
    rows = held_out(Covariates((), 2000), held)
    assert fit_recalibration(surface.hpd_value(held / 1.25), rows) is None
    levelled = fit_recalibration(surface.hpd_value(held), rows).apply(surface, rows.x)
    assert np.mean(surface.hpd_value(fresh) < 0.9) < 0.8
    for level in (0.5, 0.9):
        assert np.mean(levelled.hpd_value(fresh) < level) == pytest.approx(level, abs=0.06)
