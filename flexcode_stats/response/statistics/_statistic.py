"""The one number, or few, by which an effect sums up each row's distribution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, check_choice
from flexcode_stats.common._typing import Floats, Level, Probabilities
from flexcode_stats.distribution._arguments import quantile_levels
from flexcode_stats.distribution._public import Distribution

StatisticName: TypeAlias = Literal["mean", "median", "sd", "quantile", "probability"]
PopulationStatisticName: TypeAlias = StatisticName | Literal["gini"]
Scale: TypeAlias = Literal["difference", "ratio"]


@dataclass(frozen=True, eq=False)
class Statistic:
    kind: PopulationStatisticName
    q: Probabilities | None = None
    above: Level | None = None
    below: Level | None = None
    upto: Level | None = None
    cause: Level | None = None
    of_population: bool = False  # of all the rows' distributions together, and not of each

    def __post_init__(self) -> None:
        if self.kind == "gini" and not self.of_population:
            raise FlexCodeError(
                "A Gini coefficient is of a population. Use population(), or contrast() with "
                "population=True."
            )
        of_populations = ("gini",) if self.of_population else ()
        check_choice("kind", self.kind, (*get_args(StatisticName), *of_populations))
        if (self.q is not None) != (self.kind == "quantile"):
            raise FlexCodeError(
                '"quantile" and q= go together, as in kind="quantile", q=[0.1, 0.9].'
            )
        if self.kind != "probability" and self.has_limits:
            raise FlexCodeError('above= and below= are for "probability". Leave them out.')
        if any(map(pd.api.types.is_list_like, (self.above, self.below, self.upto))):
            raise FlexCodeError(
                "above=, below= and upto= take one value each. Call once for each value."
            )
        if self.upto is not None and self.kind != "mean":
            raise FlexCodeError('upto= restricts a mean. Pass kind="mean", or leave it out.')
        if self.cause is not None and self.below is None:
            raise FlexCodeError(
                'cause= asks for the chance of that event by some time. Pass kind="probability" '
                "and below=."
            )

    @property
    def levels(self) -> Floats:
        """Of its quantiles, or of the median."""
        return quantile_levels(0.5 if self.q is None else self.q)

    @property
    def is_plain_mean(self) -> bool:
        return self.kind == "mean" and self.upto is None

    @property
    def has_limits(self) -> bool:
        return self.above is not None or self.below is not None

    @property
    def is_of_each_level(self) -> bool:
        return self.kind == "probability" and not self.has_limits

    def label(self, name: str) -> str:
        limits = (("above", self.above), ("below", self.below))
        where = " and ".join(f"{side} {value}" for side, value in limits if value is not None)
        if self.cause is not None:
            return f"probability of cause {self.cause} with {name} {where}"
        if self.kind == "gini":
            return f"Gini coefficient of {name}"
        if self.upto is not None:
            return f"mean of {name}, restricted to {self.upto}"
        return f"probability that {name} is {where}" if where else f"{self.kind} of {name}"

    def probability(self, law: Distribution) -> Floats:
        """Both limits are left out, which matters for a count or a point mass."""
        under = 1.0 if self.below is None else law.cdf(self.below) - law.pmf(self.below)
        between = under - (np.zeros(len(law)) if self.above is None else law.cdf(self.above))
        if np.any(between < -1e-9) and self.above != self.below:
            raise FlexCodeError(
                f"above={self.above!r} is more than below={self.below!r}. Swap them."
            )
        return np.maximum(between, 0)
