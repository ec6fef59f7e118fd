"""The simulations of Izbicki and Lee (2017), and a stand-in for their galaxy clusters."""

from __future__ import annotations

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import check_count
from flexcode_stats.common._typing import Floats

_NOISE = 0.5  # the standard deviation of the simulations' normal errors


def _draw(
    n: int, dimension: int, least: int, random_state: int | None
) -> tuple[np.random.Generator, Floats, Floats]:
    """A generator, standard normal covariates and the noise."""
    check_count("n", n)
    check_count("dimension", dimension, least)
    rng = np.random.default_rng(random_state)
    return rng, rng.normal(size=(n, dimension)), rng.normal(0, _NOISE, n)


def _frame(x: Floats, z: Floats) -> pd.DataFrame:
    return pd.DataFrame(np.c_[x, z], columns=[*(f"x{j + 1}" for j in range(x.shape[1])), "z"])


def make_irrelevant(
    n: int = 1000, dimension: int = 20, random_state: int | None = 0
) -> pd.DataFrame:
    """Only the first covariate matters: z is normal around x1, with standard deviation 0.5.

    Parameters
    ----------
    n, dimension : int
        The numbers of rows and of covariates.
    random_state : int, optional

    Returns
    -------
    DataFrame
        ``x1``, ``x2``, ... and ``z``. The true density's CDE loss is -0.564.

    Examples
    --------
    >>> make_irrelevant(5, dimension=2).columns.tolist()
    ['x1', 'x2', 'z']
    """
    _, x, noise = _draw(n, dimension, 1, random_state)
    return _frame(x, x[:, 0] + noise)


def make_manifold(n: int = 1000, dimension: int = 20, random_state: int | None = 0) -> pd.DataFrame:
    """The covariates lie on a circle in a random plane, and z is normal around the angle.

    The plane depends on the seed, so draw training and test rows in one call. The arguments and
    the result are as for `make_irrelevant`.

    Examples
    --------
    >>> make_manifold(100, dimension=50).shape
    (100, 51)
    """
    rng, _, noise = _draw(n, dimension, 2, random_state)
    angle, plane = rng.uniform(0, 2 * np.pi, n), np.linalg.qr(rng.normal(size=(dimension, 2)))[0]
    return _frame(np.c_[np.cos(angle), np.sin(angle)] @ plane.T, angle + noise)


def make_non_sparse(
    n: int = 1000, dimension: int = 20, random_state: int | None = 0
) -> pd.DataFrame:
    """Every covariate matters a little: z is normal around their mean.

    The arguments and the result are as for `make_irrelevant`.

    Examples
    --------
    >>> make_non_sparse(100).shape
    (100, 21)
    """
    _, x, noise = _draw(n, dimension, 1, random_state)
    return _frame(x, x.mean(axis=1) + noise)


def make_mixed(n: int = 1000, dimension: int = 20, random_state: int | None = 0) -> pd.DataFrame:
    """Half the covariates are categories, and the first of them decides which number matters.

    The arguments are as for `make_irrelevant`. The true density's CDE loss is -0.395.

    Examples
    --------
    >>> sorted(make_mixed(100, dimension=4)["x1"].unique())
    ['c1', 'c2', 'c3', 'c4', 'c5']
    """
    rng, x, noise = _draw(n, dimension, 4, random_state)
    half = dimension // 2
    levels = rng.integers(1, 6, (half, n))
    z = np.where(levels[0] <= 2, x[:, half] + noise, 10 + 2 * (x[:, half + 1] + noise))
    categories = {f"x{j + 1}": np.char.add("c", row.astype(str)) for j, row in enumerate(levels)}
    return _frame(x, z).assign(**categories)


def make_bimodal(n: int = 1000, random_state: int | None = 0) -> pd.DataFrame:
    """One mode that forks into two, like the paper's first figure, for which it gives no formula.

    x is uniform on [-1, 1], and z is normal around x / 2 plus or minus 2 max(x, 0), with equal
    chance and standard deviation 0.25.

    Parameters
    ----------
    n : int
    random_state : int, optional

    Returns
    -------
    DataFrame
        ``x`` and ``z``.

    Examples
    --------
    >>> make_bimodal(100).shape
    (100, 2)
    """
    rng, _, noise = _draw(n, 1, 1, random_state)
    x = rng.uniform(-1, 1, n)
    return pd.DataFrame(
        {"x": x, "z": x / 2 + rng.choice([-2, 2], n) * np.maximum(x, 0) + noise / 2}
    )


def make_clusters(
    n: int = 1000, size: int | None = None, random_state: int | None = 0
) -> pd.DataFrame:
    """Galaxy clusters, each a set of line-of-sight velocities, against the log of their mass.

    Masses start at 1e14 solar masses and few are heavy. Members' velocities are normal, with a
    dispersion that grows as the cube root of the mass. Interlopers, galaxies that only lie in the
    same direction, are uniform within 2,500 km/s. One cluster in five is merging, and so looks
    heavier than it is.

    Parameters
    ----------
    n : int
        The number of clusters.
    size : int, optional
        Galaxies in each. By default it varies around 80.
    random_state : int, optional

    Returns
    -------
    DataFrame
        ``velocities``, arrays of absolute values in km/s, and ``log_mass``, to base 10.

    Examples
    --------
    >>> make_clusters(10, size=100)["velocities"][0].shape
    (100,)
    """
    check_count("n", n)
    check_count("size", size, optional=True)
    rng = np.random.default_rng(random_state)
    log_mass = 14 - 0.35 * np.log1p(-rng.random(n) * (1 - np.exp(-1.4 / 0.35)))
    merging = rng.random(n) < 0.2
    dispersion = 1080 * 10 ** ((log_mass - 15) / 3 + rng.normal(0, 0.02, n) + 0.15 * merging)
    sizes = np.full(n, size) if size else 20 + rng.poisson(rng.gamma(4, 15, n))
    owner = np.repeat(np.arange(n), sizes)
    interloper = rng.random(len(owner)) < rng.beta(2, 10, n)[owner]
    velocity = np.where(
        interloper, rng.uniform(0, 2500, len(owner)), rng.normal(0, dispersion[owner])
    )
    return pd.DataFrame(
        {"velocities": np.split(np.abs(velocity), np.cumsum(sizes)[:-1]), "log_mass": log_mass}
    )
