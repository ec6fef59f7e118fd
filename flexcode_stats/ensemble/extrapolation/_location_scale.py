"""For each sort of density: on what scale it is located, and how it is moved and widened."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._law import CausePart
from flexcode_stats.distribution._line import Line
from flexcode_stats.distribution._mixed import Mixed
from flexcode_stats.distribution._nodes import integral
from flexcode_stats.distribution.joint._local import LocalSurface, Pointwise
from flexcode_stats.ensemble.extrapolation._ranges import Place
from flexcode_stats.ensemble.postprocessing._pass import blurred

_ONE_SD = special.ndtr(np.array([[-1.0, 0.0, 1.0]]))
_DEGREES = 4  # of the t law of what is added, since its sd is itself a rough guess
_LOGISTIC_SD = np.pi / np.sqrt(3)
_SURE = 1e-4  # a chance this near to 0 or 1 has stopped moving


def _place_of_line(line: Line, seen: tuple[float, float]) -> Place:
    low, median, high = line.ppf(_ONE_SD).T[:, :, None]
    return Place(median, (high - low) / 2 + 1e-300, (seen[0] < median) & (median < seen[1]))


def _side_by_side(*places: Place) -> Place:
    return Place._make(np.hstack(parts) for parts in zip(*places, strict=True))


@stored("moved-chances")
@dataclass(frozen=True)
class OfChances:
    """Log odds are shifted, and then shrunk as normal noise in them would (MacKay, 1992)."""

    def place(self, density: Any, x: Covariates) -> Place:
        return self.place_of(density.values)

    def moved(self, density: Any, x: Covariates, shift: Floats, sd: Floats) -> Density:
        return replace(density, values=self.moved_chances(density.values, shift, sd))

    def place_of(self, chances: Floats) -> Place:
        logs = np.log(np.maximum(chances, _SURE))
        centred = logs - logs.mean(axis=1, keepdims=True)
        return Place(centred, np.full(logs.shape, _LOGISTIC_SD / 2), chances > _SURE)

    def moved_chances(self, chances: Floats, shift: Floats, sd: Floats) -> Floats:
        variance = 4 * np.vecdot(chances, sd**2)[:, None]  # of the log odds of two levels
        logs = (np.log(chances + 1e-300) + shift) / np.sqrt(1 + np.pi / 8 * variance)
        return np.where(variance > 0, special.softmax(logs, axis=1), chances)


@stored("moved-number")
@dataclass(frozen=True)
class OfANumber:
    """Each quantile's distance from the median becomes the hypotenuse of itself and the noise's.

    The chances of any point masses are moved as those of levels are.
    """

    axis: Axis  # of the line
    seen: tuple[float, float]  # the range of the training responses

    def place(self, density: Any, x: Covariates) -> Place:
        of_line = _place_of_line(density.line, self.seen)
        if not len(density.atoms):
            return of_line
        of_masses = OfChances().place_of(np.c_[density.masses, density.rest])
        return _side_by_side(of_line, of_masses)

    def moved(self, density: Any, x: Covariates, shift: Floats, sd: Floats) -> Density:
        line = density.line
        if self.axis.low < self.axis.high and len(rows := np.flatnonzero(sd[:, 0])):
            knots, values = (
                np.broadcast_to(line.knots, line.values.shape).copy(),
                line.values.copy(),
            )
            moved = self._moved_line(line.take(rows), shift[rows, :1], sd[rows, :1])
            knots[rows], values[rows] = moved.knots, moved.values
            line = Line(knots, values)
        if not len(density.atoms):
            return line
        chances = np.c_[density.masses, density.rest]
        chances = OfChances().moved_chances(chances, shift[:, 1:], sd[:, 1:])
        has_rest = density.rest[:, None] > 1e-12  # which it cannot if it keeps to its atoms
        masses = chances[:, :-1] / (1 - chances[:, -1:] * ~has_rest)
        return Mixed(line, density.atoms, masses)

    def _moved_line(self, line: Line, shift: Floats, sd: Floats) -> Line:
        cdf, median = line.cdf(line.knots), line.median()[:, None]
        # The furthest knots have next to no mass, and would all be sent to one place.
        noise = special.stdtrit(_DEGREES, cdf.clip(1e-7, 1 - 1e-7))
        noise *= sd / special.stdtrit(_DEGREES, _ONE_SD[0, 2])
        centre = np.clip(median + shift, self.axis.low, self.axis.high)
        knots = centre + np.copysign(np.hypot(line.knots - median, noise), line.knots - median)
        knots = np.maximum.accumulate(knots, axis=1)
        return Line.from_cdf(knots, cdf).within(self.axis.low, self.axis.high)


@stored("moved-angle")
@dataclass(frozen=True)
class OfAnAngle:
    """A circle has no way onward, so its density is only blurred."""

    def place(self, density: Any, x: Covariates) -> Place:
        mean = density.mean()
        turns = density.circle.difference(mean[1:], mean[:-1])
        spread = np.sqrt(density.var())[:, None] + 1e-300
        return Place(np.cumsum(np.r_[0, turns])[:, None], spread, spread > 0)

    def moved(self, density: Any, x: Covariates, shift: Floats, sd: Floats) -> Density:
        sds = np.minimum(np.hypot(shift, sd), density.circle.period / 3)
        wide = blurred(density, sds[:, 0] + 1e-6 * density.circle.period)
        return density.with_values(np.where(sds > 0, wide.values, density.values))


@stored("moved-time")
@dataclass(frozen=True)
class OfATime:
    """The normal score of the cdf is shifted and shrunk, which is to give each row a frailty."""

    middle: float  # the time at which it is located

    def place(self, density: Any, x: Covariates) -> Place:
        chance = density.cdf(np.array([[self.middle]]))
        inner = chance.clip(_SURE, 1 - _SURE)
        return Place(special.ndtri(inner), np.ones(chance.shape), chance == inner)

    def moved(self, density: Any, x: Covariates, shift: Floats, sd: Floats) -> Density:
        def gain(below: Floats, above: Floats) -> Floats:
            """The factor on the probability between two values of the cdf."""
            low, high = (below - 1e-6).clip(0, 1), (above + 1e-6).clip(0, 1)
            new = special.ndtr((special.ndtri([low, high]) + shift) / np.hypot(1, sd))
            return np.where(sd > 0, (new[1] - new[0]) / (high - low) + 1e-12, 1)

        def along(times: Floats) -> Floats:
            return gain(*[density.cdf(times).clip(1e-3, 1 - 1e-3)] * 2)

        ends = density.cdf(density.atoms[None])
        at_atoms = gain(ends - density.masses, ends)
        whole, total = _reweighted(density, along, at_atoms)
        parts = [(part, *_reweighted(part.law, along, at_atoms)) for part in density.causes]
        causes = (CausePart(p.cause, p.chance * own / total, law) for p, law, own in parts)
        return replace(whole, causes=tuple(causes))


def _reweighted(
    law: Any, along: Callable[[Floats], Floats], at_atoms: Floats
) -> tuple[Mixed, Floats]:
    """The law times some factors, and the total by which that had to be divided."""
    heights, masses = law.line.values * along(law.line.knots), law.masses * at_atoms
    total = law.rest * integral(heights, law.line.quadrature) + masses.sum(axis=1)
    return Mixed(law.line.holding(heights), law.atoms, masses / total[:, None]), total


@stored("moved-pair")
@dataclass(frozen=True)
class OfAPair:
    """Each axis is shifted, and stretched about its median. One that is a circle stays."""

    axes: tuple[Axis, ...]
    seen: tuple[tuple[float, float], ...]

    def place(self, density: Any, x: Covariates) -> Place:
        lines = [Line(line.knots, line.values) for line in density.marginals()]
        return _side_by_side(*map(_place_of_line, lines, self.seen))

    def moved(self, density: Any, x: Covariates, shift: Floats, sd: Floats) -> Any:
        centre, spread, _ = self.place(density, x)
        is_line = np.array([axis.circle is None for axis in self.axes])
        lows, highs = np.array([(axis.low, axis.high) for axis in self.axes]).T
        factors = np.hypot(1, is_line * sd / spread)
        target = np.where(is_line * (sd > 0), (centre + shift).clip(lows, highs), centre)
        parts = density.parts if isinstance(density, LocalSurface) else [density]
        stretched = tuple(_Stretched(part, target - centre * factors, factors) for part in parts)
        if not isinstance(density, LocalSurface):
            values = stretched[0].on_grid(*density.knots)
            return density.holding(values + 1e-12 * (sd[:, :1] > 0) * density.values)
        mass = np.where(sd[:, :1] > 0, replace(density, parts=stretched).mass[:, None], 1)
        return replace(density, parts=tuple(replace(part, mass=mass) for part in stretched))


@dataclass(frozen=True, eq=False)
class _Stretched:
    """The density of offsets + factors * Z."""

    inner: Pointwise
    offsets: Floats  # (rows, 2), as are the factors
    factors: Floats
    mass: Floats | float = 1.0  # that lies within the bounds

    @property
    def _divisor(self) -> Floats:
        return self.factors.prod(axis=1, keepdims=True) * self.mass

    def at(self, z: Floats) -> Floats:
        return self.inner.at((z - self.offsets) / self.factors) / self._divisor[:, 0]

    def on_grid(self, first: Floats, second: Floats) -> Floats:
        back = (
            (z - self.offsets[:, [k]]) / self.factors[:, [k]] for k, z in enumerate((first, second))
        )
        return self.inner.on_grid(*back) / self._divisor

    def marginals(self) -> list[Line]:
        each = zip(
            self.inner.marginals(),
            self.offsets.T[..., None],
            self.factors.T[..., None],
            strict=True,
        )
        return [
            line if line.circle else Line(offset + factor * line.knots, line.values / factor)
            for line, offset, factor in each
        ]
