"""The one number, or few, by which an effect sums up each row's distribution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, check_choice
from flexcode_stats.common._levels import are_numbers
from flexcode_stats.common._typing import Array, Floats, Level, Probabilities
from flexcode_stats.distribution._circle import Circle
from flexcode_stats.distribution._public import Distribution
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.response._base import Response
from flexcode_stats.results._prediction import quantile_levels

StatisticName: TypeAlias = Literal["mean", "median", "sd", "quantile", "probability"]


@dataclass(frozen=True, eq=False)
class Statistic:
    kind: StatisticName
    q: Probabilities | None = None
    above: Level | None = None
    below: Level | None = None
    upto: Level | None = None
    cause: Level | None = None

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, get_args(StatisticName))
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

    def circle(self, response: Response) -> Circle | None:
        """If its values are angles, which average and subtract the short way round."""
        is_place = self.kind in ("mean", "median", "quantile")
        return response.axes[0].circle if is_place and response.axes else None

    def label(self, name: str) -> str:
        limits = (("above", self.above), ("below", self.below))
        where = " and ".join(f"{side} {value}" for side, value in limits if value is not None)
        if self.cause is not None:
            return f"probability of cause {self.cause} with {name} {where}"
        if self.upto is not None:
            return f"mean of {name}, restricted to {self.upto}"
        return f"probability that {name} is {where}" if where else f"{self.kind} of {name}"

    def labels(self, response: Response) -> pd.Index | None:
        """Of its columns, unless it is a single number."""
        if self.kind == "probability" and not self.has_limits:
            return response.tables.level_labels
        return None if self.q is None else pd.Index(quantile_levels(self.q), name="q")

    def of(self, response: Response, rows: RowDensities) -> tuple[Floats, pd.Index | None]:
        """(rows, columns), and the columns' labels unless it is a single number."""
        if self.kind == "probability" and not self.has_limits:
            labels = response.tables.level_labels
            return rows.map(lambda density: density.values), labels
        if self.q is not None:
            levels = quantile_levels(self.q)
            found = response.tables.quantiles(rows, levels)
            return averageable(found, response), self.labels(response)
        law = response.tables.distribution(response.tables.of_cause(rows, self.cause))
        if self.kind == "probability":
            return self._probability(law)[:, None], None
        if self.kind == "mean":
            found = law.mean(upto=self.upto)
        else:
            found = law.median() if self.kind == "median" else law.std()
        return averageable(found, response)[:, None], None

    def _probability(self, law: Distribution) -> Floats:
        """Both limits are left out, which matters for a count or a point mass."""
        under = 1.0 if self.below is None else law.cdf(self.below) - law.pmf(self.below)
        between = under - (np.zeros(len(law)) if self.above is None else law.cdf(self.above))
        if np.any(between < -1e-9) and self.above != self.below:
            raise FlexCodeError(
                f"above={self.above!r} is more than below={self.below!r}. Swap them."
            )
        return np.maximum(between, 0)


def has_a_mean(fit: Fit) -> bool:
    category = fit.design.category
    return not fit.design.censoring and (category is None or are_numbers(category.levels))


def has_two_values(fit: Fit) -> bool:
    return fit.seen.z.ndim == 1 and len(np.unique(fit.seen.z)) == 2 and not fit.design.size


def usual_kind(fit: Fit) -> StatisticName:
    """The median, unless that would say nothing: of a rate, or of a response of two values."""
    category = fit.design.category
    if category is not None and not are_numbers(category.levels):
        return "probability"
    return "mean" if has_two_values(fit) or fit.design.size else "median"


def averageable(values: Array, response: Response) -> Floats:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise FlexCodeError(
            f'The levels of {response.names[0]} cannot be averaged. Use "probability".'
        ) from error
