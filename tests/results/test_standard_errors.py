"""HC2, CR2, Bell and McCaffrey's degrees of freedom and Firth's GLM, against their definitions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, special
from truth import generator

from flexcode_stats.common._sizes import Sizes
from flexcode_stats.results.inference._controls import indicators
from flexcode_stats.results.inference._glm import fit_glm
from flexcode_stats.results.inference._least_squares import Regressors, Terms
from flexcode_stats.results.inference._sandwich import Sandwich


def table(n, weighted=False):
    rng = generator(0)
    u, t, e, w = rng.normal(size=(4, n))
    frame = pd.DataFrame({"u": u, "t": t + u, "g": rng.permutation(np.arange(n) % 4)})
    return frame.assign(z=t + np.exp(t / 2) * e, w=np.exp(w * weighted))


def sandwich_of(data, clusters, absorbed):
    """The slope of z on t, given u and g, with its error and degrees of freedom."""
    levels, roots = indicators(data.g.to_numpy(), 4), np.sqrt(data.w.to_numpy())
    dense = np.c_[levels.toarray()[:, : 0 if absorbed else None], data.u, data.t]
    regressors = Regressors.of(Terms.of([levels] * absorbed, dense), roots)
    a = regressors.weights_for(Terms(0 * regressors.lengths, np.eye(dense.shape[1])[-1]))
    y = roots * data.z.to_numpy()
    adjusted, degrees = Sandwich(regressors, clusters, data.w.to_numpy()).adjusted(a)
    return a @ y, np.linalg.norm(np.bincount(clusters, adjusted * regressors.residuals(y))), degrees


def by_the_book(data, clusters):
    """Bell and McCaffrey (2002), with every matrix written out."""
    x = np.c_[data.t, data.u, pd.get_dummies(data.g)].astype(float)
    a, left = np.linalg.pinv(x)[0], np.eye(len(x)) - x @ np.linalg.pinv(x)
    terms = []
    for cluster in np.unique(clusters):
        own = clusters == cluster
        values, vectors = np.linalg.eigh(left[np.ix_(own, own)])
        kept = values > 1e-9
        terms.append(
            a[own] @ (vectors[:, kept] / np.sqrt(values[kept])) @ vectors[:, kept].T @ left[own]
        )
    eigenvalues = np.linalg.eigvalsh(np.array(terms) @ np.array(terms).T)
    degrees = eigenvalues.sum() ** 2 / np.sum(eigenvalues**2)
    return a @ data.z, np.linalg.norm(np.array(terms) @ data.z), degrees


@pytest.mark.parametrize("absorbed", [False, True])
def test_single_rows_get_statsmodels_hc2(absorbed):
    data = table(60)
    value, error, _ = sandwich_of(data, np.arange(60), absorbed)
    peer = smf.ols("z ~ u + C(g) + t", data).fit(cov_type="HC2")
    assert (value, error) == pytest.approx((peer.params["t"], peer.bse["t"]))


@pytest.mark.parametrize("absorbed", [False, True])
@pytest.mark.parametrize("kind", ["single", "crossed", "uneven", "nested"])
def test_clusters_get_bell_and_mccaffreys_error_and_degrees(kind, absorbed):
    data, rows = table(48), np.arange(48)
    clusters = {
        "single": rows,
        "crossed": rows // 6,
        "uneven": np.sqrt(rows).astype(int),
        "nested": data.g.to_numpy(),
    }[kind]
    found = sandwich_of(data, clusters, absorbed)
    assert found == pytest.approx(by_the_book(data, clusters), rel=1e-5)


@pytest.mark.parametrize("absorbed", [False, True])
def test_the_variance_is_unbiased_under_weights(absorbed):
    data, clusters = table(24, weighted=True), np.arange(24) // 3
    x = np.c_[data.t, data.u, pd.get_dummies(data.g)].astype(float)
    a = np.linalg.pinv(x * np.sqrt(data[["w"]].to_numpy()))[0]
    # The variance is a quadratic form in z, so its mean is its sum over the unit vectors.
    errors = [sandwich_of(data.assign(z=unit), clusters, absorbed)[1] for unit in np.eye(24)]
    assert np.sum(np.square(errors)) == pytest.approx(a**2 @ data.w)


@pytest.mark.parametrize("are_trials", [False, True])
def test_a_glm_maximises_firths_likelihood(are_trials):
    x = np.c_[np.ones(8), np.arange(8) < 3, np.linspace(-1, 1, 8)]
    z, size = np.array([0.0, 0, 0, 2, 1, 4, 3, 6]), np.array([5.0, 9, 4, 8, 6, 9, 7, 8])

    def loss(beta):
        eta = x @ beta
        cumulant = size * (np.logaddexp(0, eta) if are_trials else np.exp(eta))
        variance = size * special.expit(eta) * special.expit(-eta) if are_trials else cumulant
        return cumulant.sum() - z @ eta - np.linalg.slogdet(x.T * variance @ x)[1] / 2

    sizes = Sizes(size if are_trials else np.log(size), are_trials)
    found = fit_glm(Terms.of([], x), z, sizes, np.ones(8), np.zeros(8), -np.ones(8))
    np.testing.assert_allclose(found, x @ optimize.minimize(loss, np.zeros(3)).x, atol=2e-3)
