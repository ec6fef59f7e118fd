"""From a series, which may dip below zero, to a density; and tuning that on held-out rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, optimize
from scipy.interpolate import CubicSpline

from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Mask
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._nodes import integral

POWERS = np.array([0.7, 1.0, 1.4, 2.0, 2.8])  # losses are measured at these, and interpolated
BUMP_MASSES = (0.0, 0.01, 0.025, 0.05, 0.1, 0.2, 0.3)  # the thresholds that are tried
_POWER_SD = 0.5  # of a normal prior on the log of the power, which then spans POWERS in two sds
_TINY = 1e-12  # stands for zero under a log or a power


@stored("sharpening")
@dataclass(frozen=True)
class Sharpening:
    """Raise the positive part of the series to a power, and mix in a little of the reference."""

    power: float = 1.0
    floor: float = 0.0

    def __call__(self, series: Floats, reference: Density) -> Density:
        series = np.maximum(series, _TINY, out=series)
        if self.power != 1:  # which is thrice as quick as np.power
            logs = np.log(series, dtype=np.float32)
            series = np.exp(np.multiply(logs, self.power, out=logs), out=logs)
        values, quadrature = series * reference.values, reference.quadrature
        values *= ((1 - self.floor) / integral(values, quadrature))[:, None]
        values += reference.values * (self.floor / integral(reference.values, quadrature))[:, None]
        return with_values(reference, values)


@stored("bump-removal")
@dataclass(frozen=True)
class BumpRemoval:
    """The paper's: lower the series until its positive part has mass 1, and drop small bumps."""

    threshold: float = 0.0

    def __call__(self, series: Floats, reference: Density) -> Density:
        series, mass = series.astype(float), reference.values * reference.quadrature
        above = series > 0
        above[~above.any(axis=1)] = True
        for _ in range(50):
            water = (integral(series * above, mass) - 1) / integral(mass, above)
            above, before = above & (series > water[:, None]), above
            if np.array_equal(above, before):
                break
        series = (series - water[:, None]) * above
        if self.threshold:
            series *= _large_bumps(series * mass, reference, self.threshold)
        return reference.holding(series * reference.values)


Shaping = Sharpening | BumpRemoval


def with_values(density: Density, values: Floats) -> Density:
    return replace(density, values=values)  # type: ignore[type-var]


def _large_bumps(masses: Floats, reference: Density, threshold: float) -> Mask:
    """Which nodes lie in a bump of at least this mass, or in their row's largest."""
    lines = reference.marginals()
    shape, circles = [line.values.shape[1] for line in lines], [line.circle for line in lines]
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


def power_profile(series: Floats, reference: Density, z: Floats) -> Floats:
    """All that tuning needs of some rows: (rows, 2 + 3 * powers).

    That is the series g and the reference r at the response, then for each power p the integrals
    of g^p r, (g^p r)^2 and g^p r^2.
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
    return np.column_stack([g, r / typical[:, 0], *columns])


def tune_sharpening(profile: Floats, rows: Rows, least_floor: float) -> Sharpening:
    """Minimise the held-out log loss, which minds the tails, plus the relative CDE loss."""
    g, r = np.maximum(profile[:, 0], _TINY), profile[:, 1]
    integrals = CubicSpline(POWERS, np.log(profile[:, 2:].T.reshape(len(POWERS), 3, -1)))

    def losses(power: float, floor: float) -> tuple[float, float]:
        total, square, cross = np.exp(integrals(power))
        scale = (1 - floor) / total
        height = scale * g**power + floor
        energy = scale**2 * square + 2 * scale * floor * cross + floor**2
        return float(-rows.mean(np.log(height))), float(rows.mean(energy - 2 * height * r))

    unit, count = abs(losses(1.0, 0.0)[1]) + 1e-9, rows.independent()

    def objective(point: Floats) -> float:
        log_loss, cde_loss = losses(point[0], np.exp(point[1]))
        # With few rows, a power far from 1 is more likely to be chance than a gain.
        return log_loss + cde_loss / (2 * unit) + np.log(point[0]) ** 2 / (2 * _POWER_SD**2 * count)

    limits = [(POWERS[0], POWERS[-1]), (np.log(least_floor), 0)]
    best = optimize.minimize(
        objective, [1.1, np.log(max(0.02, least_floor))], method="L-BFGS-B", bounds=limits
    ).x
    return Sharpening(round(float(best[0]), 2), float(f"{np.exp(best[1]):.2g}"))
