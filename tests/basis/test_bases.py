import numpy as np
import pytest
from truth import generator, mixed_frame

from flexcode_stats import FlexCodeError, basis, flexcode
from flexcode_stats.basis._spectral import SpectralBasis
from flexcode_stats.basis._transforms import Transform, middles

BASES = [basis.Cosine(), basis.Fourier(), *map(basis.Wavelet, ["haar", "db3", "sym4", "coif2"])]


@pytest.mark.parametrize("own", BASES, ids=lambda own: own.name)
@pytest.mark.parametrize("size", [1, 2, 7, 16, 33, 130])
def test_orthonormal_and_nested(own, size):
    u = (np.arange(2**14) + 0.5) / 2**14
    values = own.evaluate(u, size)
    np.testing.assert_allclose(values.T @ values / len(u), np.eye(size), atol=1e-8)
    np.testing.assert_allclose(own.evaluate(u, size + 3)[:, :size], values, atol=1e-12)
    assert np.all(values[:, 0] == 1)


def test_fourier_has_the_papers_order():
    u = np.linspace(0, 1, 11)
    waves = [
        np.cos(2 * np.pi * u),
        np.sin(2 * np.pi * u),
        np.cos(4 * np.pi * u),
        np.sin(4 * np.pi * u),
    ]
    np.testing.assert_allclose(
        basis.Fourier().evaluate(u, 5)[:, 1:].T, np.sqrt(2) * np.array(waves), atol=1e-12
    )


def test_db3_has_three_vanishing_moments():
    u = (np.arange(2**14) + 0.5) / 2**14
    wavelet = basis.Wavelet("db3").evaluate(u, 64)[:, 48]  # away from the ends
    moments = [abs(np.mean(wavelet * (32 * (u - 0.5)) ** power)) for power in range(4)]
    assert max(moments[:3]) < 1e-8 < 1e-3 < moments[3]


@pytest.mark.parametrize("dimensions", [1, 2])
def test_spectral_basis_is_orthonormal_under_its_density(dimensions):
    rng = generator(0)
    points = rng.normal(size=(2000, dimensions)) + 20 * rng.integers(0, 2, (2000, 1))
    mass = rng.dirichlet(np.ones(2000))
    values = np.c_[np.ones(2000), SpectralBasis.learn(points, mass, 60).evaluate(points)]
    assert values.shape[1] > 10
    np.testing.assert_allclose(
        values.T @ (values * mass[:, None]), np.eye(values.shape[1]), atol=1e-8
    )


@pytest.mark.slow
class Legendre(basis.Basis):
    def __init__(self, normalised):
        self.normalised = normalised

    def evaluate(self, u, n_terms):
        values = np.polynomial.legendre.legvander(2 * u - 1, n_terms - 1)
        return values * np.sqrt(2 * np.arange(n_terms) + 1) ** self.normalised


@pytest.mark.slow
def test_a_users_basis_is_used_and_checked():
    frame = mixed_frame(300)
    assert "legendre" in str(
        flexcode("z ~ x1", frame, basis=Legendre(True), regression="knn").summary()
    )
    with pytest.raises(FlexCodeError, match="not orthonormal"):
        flexcode("z ~ x1", frame, basis=Legendre(False), regression="knn")


@pytest.mark.parametrize("name", ["bior2.2", "dmey", "morl"])
def test_wavelets_that_are_not_orthogonal_are_refused(name):
    with pytest.raises(FlexCodeError, match="not an orthogonal wavelet"):
        basis.Wavelet(name)


@pytest.mark.parametrize("own", BASES[:3], ids=lambda own: own.name)
@pytest.mark.parametrize("size", [1, 30, 151, 200])
def test_fast_transforms_are_the_plain_sums(own, size):
    transform, rng = Transform(own, size), generator(0)
    table = own.evaluate(middles(transform.cells), size)[:, 1:]
    masses, coefficients = rng.random((3, transform.cells)), rng.normal(size=(3, size - 1))
    np.testing.assert_allclose(transform.analyse(masses), masses @ table, atol=1e-9)
    np.testing.assert_allclose(
        transform.synthesise(coefficients), 1 + coefficients @ table.T, atol=1e-9
    )
