"""From estimated probabilities of bins, which are noisy and may be negative, to a smooth law.

First their cdf is made to rise, by isotonic regression (Westling, van der Laan and Carone, 2020).
The result y is then projected, in Kullback-Leibler divergence, on an exponential family

    f(z) = base(z) exp(b(z)'theta)

(Efron and Tibshirani, 1996; Kennedy, Balakrishnan and Wasserman, 2023). So f and y agree in the
expectation of every function in b. That holds a spline, z and z^2, so the mean and the variance
are not smoothed at all. The detail between the spline's knots is that of the base.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.interpolate import CubicSpline

from flexcode_stats.common._newton import Evaluation, maximise
from flexcode_stats.common._typing import Floats

_WIDE_SHARE = 1e-3  # of the base is a wide law, so that any bin can be given probability
_NO_VARIANCE = 1e-7  # of the largest singular value: a function that the others make up
_TOLERANCE, _MOST_STEPS = 1e-14, 200  # a bin that should be empty takes a step for each digit


class Projected(NamedTuple):
    masses: Floats
    # The functions b in each bin, orthonormal under the masses. A small change dy in the estimates
    # multiplies the masses by 1 + basis basis'dy.
    basis: Floats


def monotone(masses: Floats, widths: Floats) -> Floats:
    """The masses of the nearest cdf. That keeps the mean, unless the cdf passes 0 or 1."""
    gaps = (widths[1:] + widths[:-1]) / 2
    cdf = optimize.isotonic_regression(np.cumsum(masses)[:-1], weights=gaps + 1e-12 * gaps.max()).x
    return np.diff(cdf.clip(0, 1), prepend=0, append=1)


def projected(
    y: Floats, base: Floats, z: Floats, widths: Floats, rows: float, period: float | None = None
) -> Projected:
    """`z` are the bins' middles, and y is as precise as the shares of so many `rows` would be."""
    total, y = y.sum(), y / y.sum()
    quartiles = z[np.searchsorted(np.cumsum(y), [0.25, 0.5, 0.75])]
    standard = (z - quartiles[1]) / max(np.ptp(quartiles), float(y @ widths), 1e-9 * np.ptp(z))
    wide = widths / (1 + standard**2)
    base = base.clip(0) + _WIDE_SHARE * wide / wide.sum()
    base = base / base.sum()
    knots = _knots(y, z, rows)
    if period is None:
        functions = np.c_[np.ones(len(z)), standard, standard**2, _natural_spline(z, knots)]
    else:
        angles = 2 * np.pi * z / period
        functions = np.c_[np.cos(angles), np.sin(angles), _periodic_spline(z, knots, period)]
    b = _orthonormal(functions, (y + base) / 2)

    def poisson_log_likelihood(theta: Floats) -> Evaluation:
        eta = b @ theta
        masses = base * np.exp(eta.clip(max=200))
        return Evaluation(
            float(y @ eta - masses.sum()), lambda: ((y - masses) @ b, (b.T * masses) @ b)
        )

    best = maximise(
        poisson_log_likelihood, np.zeros(b.shape[1]), _TOLERANCE, most_steps=_MOST_STEPS
    )
    masses = base * np.exp(b @ best.theta)
    masses *= total / masses.sum()
    return Projected(masses, _orthonormal(b, masses))


def blurred(base: Floats, y: Floats, z: Floats, widths: Floats, rows: float) -> Floats:
    """The base without any detail that is finer than the knots, which a band cannot vouch for."""
    spacings = np.diff(_knots(y / y.sum(), z, rows))
    if not len(spacings):
        return base
    kernel = np.exp(-(((z[:, None] - z) / (spacings.min() / 2)) ** 2) / 2)
    return widths * (kernel @ base) / (kernel @ widths + 1e-300)


def _knots(y: Floats, z: Floats, rows: float) -> Floats:
    """The cube root of the rows, so that the bias of a cdf is small beside its error.

    They are even in the normal score, and the root of the rows lies past each outer one.
    """
    reach = -special.ndtri(min(rows**-0.5, 0.25))
    levels = special.ndtr(np.linspace(-reach, reach, int(np.cbrt(rows))))
    return np.unique(z[np.searchsorted(np.cumsum(y), levels)])


def _natural_spline(z: Floats, knots: Floats) -> Floats:
    if len(knots) < 3:  # it would be a line
        return np.empty((len(z), 0))
    spline, inner = (
        CubicSpline(knots, np.eye(len(knots)), bc_type="natural"),
        z.clip(*knots[[0, -1]]),
    )
    return spline(inner) + spline(inner, 1) * (z - inner)[:, None]


def _periodic_spline(z: Floats, knots: Floats, period: float) -> Floats:
    if len(knots) < 2:
        return np.ones((len(z), 1))
    values = np.eye(len(knots))[np.r_[: len(knots), 0]]
    return CubicSpline(np.r_[knots, knots[0] + period], values, bc_type="periodic")(z)


def _orthonormal(functions: Floats, masses: Floats) -> Floats:
    functions = functions / (np.sqrt(masses @ functions**2) + 1e-150)
    _, sizes, directions = np.linalg.svd(np.sqrt(masses)[:, None] * functions, full_matrices=False)
    kept = sizes > _NO_VARIANCE * sizes[0]
    return functions @ (directions[kept].T / sizes[kept])
