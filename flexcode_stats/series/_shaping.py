"""From a series, which may dip below zero, to a density; and tuning that on held-out rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import polynomial
from scipy import ndimage, optimize

from flexcode_stats._stored import stored
from flexcode_stats._typing import Array
from flexcode_stats.distribution._base import Density, integral
from flexcode_stats.distribution._surface import Surface

POWERS = np.array([0.7, 1.0, 1.4, 2.0, 2.8])
BUMPS = (0.0, 0.01, 0.025, 0.05, 0.1, 0.2, 0.3)
_TINY = 1e-12


@stored("sharpening")
@dataclass(frozen=True)
class Sharpening:
    """Raise the positive part of the series to a power, and mix in a little of the reference.

    A regression blurs a narrow density more than a wide one, so the power may change with the log
    of a row's squared norm: by the factor exp(slope * (that - centre)).
    """

    power: float = 1.0
    floor: float = 0.0
    slope: float = 0.0
    centre: float = 0.0

    def powers(self, norms: Array) -> Array:
        powers = self.power * np.exp(self.slope * (norms - self.centre))
        return np.clip(powers, POWERS[0], POWERS[-1])

    def __call__(self, series: Array, reference: Density) -> Density:
        series = np.maximum(series, _TINY, out=series)
        mass = reference.values * reference.quadrature
        if self.slope:
            np.power(series, self.powers(_log_norms(series, mass))[:, None], out=series)
        elif self.power != 1:
            np.power(series, self.power, out=series)
        series *= ((1 - self.floor) / integral(series, mass))[:, None]
        series += self.floor / mass.sum()
        series *= reference.values
        return with_values(reference, series)


@stored("bump-removal")
@dataclass(frozen=True)
class BumpRemoval:
    """The paper's: lower the series until its positive part has mass 1, and drop small bumps."""

    threshold: float = 0.0

    def __call__(self, series: Array, reference: Density) -> Density:
        mass = (reference.values * reference.quadrature)[0]
        above = series > 0
        above[~above.any(axis=1)] = True
        for _ in range(50):
            water = ((series * above) @ mass - 1) / (above @ mass)
            above, before = above & (series > water[:, None]), above
            if np.array_equal(above, before):
                break
        series = (series - water[:, None]) * above
        if self.threshold:
            series *= _large_bumps(series * mass, reference, self.threshold)
        return reference.holding(series * reference.values)


Shaping = Sharpening | BumpRemoval


def _log_norms(series: Array, mass: Array) -> Array:
    weighted = series * (mass / mass.sum())
    return np.log(integral(weighted, series) / weighted.sum(axis=1) ** 2)


def with_values(density: Density, values: Array) -> Density:
    return replace(density, values=values)  # type: ignore[type-var]


def _large_bumps(masses: Array, reference: Density, threshold: float) -> Array:
    """Which nodes lie in a bump of at least this mass, or in their row's largest."""
    circles: tuple[object, ...]
    if isinstance(reference, Surface):
        shape, circles = tuple(map(len, reference.knots)), reference.circles
    else:
        shape, circles = masses.shape[1:], (getattr(reference, "circle", None),)
    touching = ndimage.generate_binary_structure(1 + len(shape), 1)
    touching[0] = touching[2] = False
    labels, count = ndimage.label((masses > 0).reshape(-1, *shape), touching)
    for axis in np.flatnonzero([circle is not None for circle in circles]):
        first, last = labels.take(0, axis + 1), labels.take(-1, axis + 1)
        joined, meet = np.arange(count + 1), (first > 0) & (last > 0)
        joined[last[meet]] = first[meet]
        labels = joined[labels]
    labels = labels.reshape(masses.shape)
    sizes = np.bincount(labels.ravel(), masses.ravel())[labels]
    return sizes >= np.minimum(threshold, sizes.max(axis=1, keepdims=True))


def power_profile(series: Array, reference: Density, z: Array) -> Array:
    """All that tuning needs of some rows: (rows, 3 + 3 * powers).

    That is the series g and the reference r at the response, the log norm of g, then for each
    power p the integrals of g^p r, (g^p r)^2 and g^p r^2.
    """
    series = np.maximum(series, _TINY, out=series)
    reference = reference.holding(reference.values)
    r = with_values(reference, np.broadcast_to(reference.values, series.shape)).at(z)
    g = with_values(reference, series).at(z)
    mass = reference.values * reference.quadrature
    typical = integral(reference.values, mass)[:, None]
    first, second = mass.astype(np.float32), (mass * reference.values / typical).astype(np.float32)
    logs, columns = np.maximum(np.log(series.astype(np.float32)), -15), []
    for power in POWERS.astype(np.float32):
        raised = np.exp(power * logs)
        columns += [integral(raised, first), integral(raised**2, second), integral(raised, second)]
    return np.column_stack([g, r / typical[:, 0], _log_norms(series, mass), *columns])


def tune_sharpening(
    profile: Array, discount: Array, weights: Array, least_floor: float
) -> Sharpening:
    """Minimise the held-out log loss, which minds the tails, plus the relative CDE loss."""
    share = weights / weights.sum()
    g, r = np.maximum(profile[:, 0], _TINY), profile[:, 1] * discount
    norms, centre = profile[:, 2], float(share @ profile[:, 2])
    # Each integral's log is smooth in the power, so a polynomial through the known ones will do.
    logs = np.log(profile[:, 3:].T.reshape(len(POWERS), -1))
    curves = np.linalg.solve(polynomial.polyvander(POWERS, len(POWERS) - 1), logs).reshape(
        len(POWERS), 3, -1
    )

    def losses(own: Sharpening) -> tuple[float, float]:
        powers = own.powers(norms)
        total, square, cross = np.exp(polynomial.polyval(powers, curves, tensor=False))
        scale = (1 - own.floor) / total
        height = scale * g**powers + own.floor
        energy = scale**2 * square + 2 * scale * own.floor * cross + own.floor**2
        return -share @ np.log(height), share @ (energy - 2 * height * r)

    unit = 2 * abs(losses(Sharpening())[1]) + 1e-9

    def objective(point: Array) -> float:
        log_loss, cde_loss = losses(Sharpening(point[0], np.exp(point[1]), point[2], centre))
        # With few rows, a power far from 1 is more likely to be chance than a gain.
        return (
            log_loss + cde_loss / unit + (2 * np.log(point[0]) ** 2 + 25 * point[2] ** 2) / len(g)
        )

    start = [1.1, np.log(max(0.02, least_floor)), 0]
    limits = [(POWERS[0], POWERS[-1]), (np.log(least_floor), 0), (-0.5, 0.5)]
    power, floor, slope = optimize.minimize(
        objective, start, method="L-BFGS-B", bounds=limits
    ).x.tolist()
    return Sharpening(round(power, 2), float(f"{np.exp(floor):.2g}"), round(slope, 2), centre)


def tune_bumps(losses: Callable[[BumpRemoval], float]) -> BumpRemoval:
    return min(map(BumpRemoval, BUMPS), key=losses)


def mixing_weights(heights: Array, weights: Array) -> Array:
    """The mixture that makes the rows likeliest, from the parts' densities: (rows, parts)."""
    heights = heights / np.maximum(heights.max(axis=1, keepdims=True), 1e-300) + _TINY
    share, mix = weights / weights.sum(), np.full(heights.shape[1], 1 / heights.shape[1])
    for _ in range(1_000):
        pull = (share / (heights @ mix)) @ heights
        mix *= pull
        if pull.max() < 1 + 2e-4:  # which bounds the log likelihood still to be gained
            break
    return mix / mix.sum()
