"""What a fit has already chosen, so that a refit on some of its rows need not choose again."""

from __future__ import annotations

from dataclasses import dataclass

from flexcode_stats.common._typing import Settings, TransformName


@dataclass(frozen=True, eq=False)
class Settled:
    methods: frozenset[str]  # of the members that were kept
    series: dict[
        tuple[str, TransformName], Settings
    ]  # their tuned settings, by regression and transform
    means: frozenset[str] | None  # the methods in the location's blend, or None if not known

    def keeps_mean(self, method: str) -> bool:
        return self.means is None or method in self.means
