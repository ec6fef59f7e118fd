"""What each row shows of some statistics, and what the fit predicts of them without that row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from flexcode_stats.common._errors import quietly
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._scoring import rows_to_score
from flexcode_stats.response.statistics._base import HeldOut
from flexcode_stats.response.statistics._link import Link
from flexcode_stats.response.statistics._statistic import Statistic
from flexcode_stats.results.inference._treatment import Treatment


class Shown(NamedTuple):
    """Each array has a column for each of the statistics' columns."""

    rows: Observed
    # The pseudo-outcome: the held-out prediction plus its influence function. For a mean it is z.
    # It is unbiased for a mean or a probability, and to first order for an sd or a quantile.
    y: Floats
    predicted: Floats
    least_sds: Floats  # of the errors: a count of events varies even if none was seen

    def take(self, which: Indices) -> Shown:
        if len(which) == len(self.rows):
            return self
        return Shown(self.rows.take(which), *(part[which] for part in self[1:]))


@dataclass(frozen=True, eq=False)
class Outcome:
    """A fit, and statistics that share a link. What all covariates share is worked out once."""

    fit: Fit
    statistics: Sequence[Statistic]

    @cached_property
    def _held_out(self) -> tuple[Observed, HeldOut]:
        fit = self.fit
        rows = fit.believed(rows_to_score(fit, None))
        densities = fit.rows_for(rows).remembering()
        each = (fit.statistics.held_out(one, densities, rows) for one in self.statistics)
        return rows, HeldOut(*map(np.hstack, zip(*each, strict=True)))

    @cached_property
    def held_out(self) -> Shown:
        rows, (values, errors, least) = self._held_out
        values = self._unwrapped(values)
        cases_each = rows.evidence(np.nan_to_num(errors[:, 0])) / len(rows)
        # `least` is a floor on each error's sd. The fit may have set it too low where it saw few
        # events, so each row's variance is averaged with the mean variance of all the rows.
        least = np.sqrt((least**2 + rows.mean(least**2)) / 2 / cases_each)
        return Shown(rows, values + errors, values, least)

    @cached_property
    def for_a_regression(self) -> Shown:
        """A plain mean needs no prediction then, so every row can count."""
        statistics = self.fit.statistics
        if any(map(statistics.needs_a_fit, self.statistics)):
            return self.held_out
        rows = self.fit.believed(self.fit.seen)
        y = statistics.numbers(rows.z)[:, None]
        return Shown(rows, y, y, np.zeros(y.shape))

    def _unwrapped(self, values: Floats) -> Floats:
        """An angle is kept within half a turn of its usual direction."""
        circle = self.fit.statistics.circle(self.statistics[0])
        if circle is None:
            return values
        rows, held = self._held_out
        usual = circle.direction(rows.mean(circle.phase(held.values)))
        return usual + circle.difference(values, usual)

    def link_at(self, rows: Observed, name: str) -> Link:
        """For the effect of that covariate."""
        fit = self.fit
        return fit.statistics.link(
            self.statistics[0], rows.x, fit.rows_at, changes_the_size=name in fit.columns.sizes
        )

    def predicted(self, rows: Observed, name: str, value: object) -> Floats:
        """With one covariate set."""
        fit = self.fit
        with quietly():  # whatever is unknown was said of the rows as they are
            rows = replace(rows, x=fit.design.with_values(rows.frame, rows.x, {name: value}))
            densities = fit.rows_for(rows)
            densities = densities.remembering() if len(self.statistics) > 1 else densities
            each = [fit.statistics.correctable(one, densities) for one in self.statistics]
        return self._unwrapped(np.hstack(each))


@dataclass(frozen=True, eq=False)
class Predictions:
    """The fit's eta for some rows, as the treatment is changed.

    Along a number a fit wiggles, which is noise that no standard error can see. So each row gets
    the straight line through its predictions at two values, which is level past them.
    """

    outcome: Outcome
    treatment: Treatment
    rows: Observed
    link: Link
    _at: dict[object, Floats] = field(default_factory=dict)

    def with_value(self, value: object) -> Floats:
        if value not in self._at:
            values = self.outcome.predicted(self.rows, self.treatment.name, value)
            self._at[value] = self.link.eta(values.T).T
        return self._at[value]

    @property
    def rises(self) -> Floats:
        """Of each row's line."""
        low, high = map(self.with_value, self.treatment.inner_values)
        return high - low

    def at(self, which: Indices, coded: Floats, usual_rise: Floats) -> Floats:
        """(rows, columns). The rise that all rows share is left to the regression's curve."""
        treatment = self.treatment
        if treatment.is_discrete:
            return self.with_value(treatment.levels[int(coded[0])])[which]
        along = np.interp(coded, treatment.coded(treatment.inner_values), [0, 1])[:, None]
        low = self.with_value(treatment.inner_values.iloc[0])[which]
        return low + (self.rises[which] - usual_rise) * along + usual_rise / 2
