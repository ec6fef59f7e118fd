"""One of several competing causes: the chance that it is the first to happen, and when."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from flexcode_stats.common._typing import Floats


@dataclass(frozen=True, eq=False)
class Incidence:
    """It has the methods of a density that add up over causes. Its mass is less than 1."""

    parts: Sequence[tuple[Floats, Any]]  # each row's chance of a part, and that part's law

    def _total(self, function: Callable[[Any], Floats]) -> Any:
        return sum((chance * function(law).T).T for chance, law in self.parts)

    def at(self, z: Floats) -> Floats:
        return self._total(lambda law: law.at(z))

    def continuous_at(self, z: Floats) -> Floats:
        return self._total(lambda law: law.continuous_at(z))

    def pmf(self, z: Floats) -> Floats:
        return self._total(lambda law: law.pmf(z))

    def pit(self, z: Floats) -> Floats:
        return self._total(lambda law: law.pit(z))

    def cdf(self, points: Floats) -> Floats:
        return self._total(lambda law: law.cdf(points))

    def on_grid(self, points: Floats) -> Floats:
        return self._total(lambda law: law.on_grid(points))
