"""A fit, and the way from a table to its rows' densities, which every output starts from."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import quietly
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._stored import cached_property, stored, without_caches
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.common._work import working
from flexcode_stats.distribution._arguments import as_floats
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._bins import ResponseBins
from flexcode_stats.distribution._pooled import unpacked
from flexcode_stats.distribution._rows import Reader, RowDensities
from flexcode_stats.distribution._scores import RowScores
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.fitting._conformal import Draws, Pits, Strata, not_recalibrated, recalibrated
from flexcode_stats.fitting._grouping import grouped
from flexcode_stats.fitting._new_levels import fit_without, unknown_terms
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._options import Options, seed_from
from flexcode_stats.fitting._outliers import covariate_columns, find_outliers, held_back
from flexcode_stats.fitting._outside import Extent, Findings, report, response_codes
from flexcode_stats.fitting._paths import LAW, Forecaster, with_history
from flexcode_stats.fitting._records import Call, Training
from flexcode_stats.fitting._training import PendingNull
from flexcode_stats.formula._columns import CovariateColumns
from flexcode_stats.formula._design import Design
from flexcode_stats.formula._table import TableLike, as_frame, check_columns
from flexcode_stats.response._base import LeftSide, Response
from flexcode_stats.response.statistics._base import Statistics
from flexcode_stats.series._model import DensityModel
from flexcode_stats.timeline._clock import times_in
from flexcode_stats.timeline._timeline import Timeline

_TYPED_ROWS = 5  # are enough to show a response's type, and every fit has more than this


def _densities(
    response: Response, model: Stack, x: Covariates, held: Indices | None, part: slice
) -> Density:
    return response.reported(model.density(x.take(part), None if held is None else held[part]))


def rows_of(
    response: Response,
    model: Stack,
    x: Covariates,
    n_jobs: int,
    usable: Mask | None = None,
    held: Indices | None = None,
) -> RowDensities:
    usable = np.ones(len(x), bool) if usable is None else usable
    return RowDensities(partial(_densities, response, model, x, held), usable, model.chunk, n_jobs)


@stored("fit")
@dataclass(frozen=True, eq=False)
class Fit:
    call: Call
    design: Design
    training: Training
    response: Response
    model: Stack
    null: Stack | PendingNull  # the same estimator without covariates; read `without_covariates`
    calibration: Floats | None = None  # sorted HPD values of the calibration rows
    calibration_draws: Draws | None = None  # None if each of those rows counts once
    calibration_by: Strata | None = None  # if each group has a calibration of its own
    replicates: tuple[Stack, ...] = ()  # refits of `model` on halves of the rows
    timeline: Timeline | None = None  # if the rows are in time
    calibration_pits: Pits | None = None  # for the quantiles of one response
    # The training rows as they were fitted, which saves encoding them again.
    encoded: Observed | None = field(default=None, metadata={"stored": False})

    def __reduce__(self) -> tuple[object, ...]:
        return without_caches(replace(self, null=self.without_covariates))

    def parts(self) -> dict[str, Any]:
        """Its fields by name, from which another class of fit can be made."""
        return {part.name: getattr(self, part.name) for part in fields(Fit)}

    @property
    def without_covariates(self) -> Stack:
        return self.null.fitted if isinstance(self.null, PendingNull) else self.null

    @property
    def importance_loss(self) -> str:
        """The loss whose rise measures a covariate."""
        return "log_loss" if self.model.is_chained else self.response.scoring.main_loss

    @cached_property
    def derived(self) -> dict[Hashable, Any]:
        """The views and refits that have been made from it, each under a key of its maker's."""
        return {}

    @cached_property
    def seen(self) -> Observed:
        """Every row in use."""
        if self.encoded is not None:
            return self.encoded
        frame, own = self.training.in_use(self.timeline), self.training
        with quietly():
            x, z = self.design.covariates(frame)[0], self.design.response(frame)
        return Observed(
            frame=frame,
            x=x,
            z=z,
            weights=own.weights,
            clusters=own.groups,
            positions=own.rows,
            leave_out=np.arange(len(z)),
        )

    @property
    def options(self) -> Options:
        return Options(**self.call.options)

    @cached_property
    def winsorised(self) -> Rows:
        """Every row in use, with its outliers held back as they were in the fit."""
        rows, design = self.seen.bare(), self.design
        left = LeftSide(self.response.names, rows.z, period=self.options.period).written_as(design)
        choices = self.call.plan.choices
        return held_back(rows, find_outliers(rows, left, covariate_columns(design), choices), left)

    def believed(self, rows: Observed) -> Observed:
        """Some training rows, less those that were held back. A far time is censored instead."""
        own, fitted = rows.leave_out, self.winsorised
        is_believed = fitted.weights[own] == self.seen.weights[own]
        rows = replace(rows, z=fitted.z[own])
        return rows if is_believed.all() else rows.take(np.flatnonzero(is_believed))

    @property
    def averaged_rows(self) -> Observed:
        """Those of `data` that are believed, over which an effect is averaged."""
        in_data = np.flatnonzero(self.training.rows < len(self.training.data))
        return self.believed(self.seen.take(in_data))

    @cached_property
    def training_rows(self) -> Rows:
        """Those rows as a refit takes them, but for its splits."""
        rows, fitted = grouped(self.seen, self.timeline)[0].bare(), self.winsorised
        seed = seed_from(self.options.random_state)
        return replace(rows, x=fitted.x, z=fitted.z, weights=fitted.weights, seed=seed)

    @property
    def fitted_rows(self) -> Observed:
        """The rows of `data` that were fitted, once each."""
        first = self.training.first_copies
        return (
            self.seen if np.array_equal(first, np.arange(len(self.seen))) else self.seen.take(first)
        )

    @cached_property
    def default_grid(self) -> list[Floats]:
        """It holds the training rows' densities and resolves them. New rows have no say."""
        with working(1):
            x = self.seen.x
            return self.response.tables.default_grid(
                self.seen.z, lambda r: self.densities(x.take(r))
            )

    @cached_property
    def columns(self) -> CovariateColumns:
        return CovariateColumns(self.design, self.seen.frame)

    def densities(self, x: Covariates, leave_out: Indices | None = None) -> Density:
        return self.response.reported(self.model.density(x, leave_out))

    def rows_at(
        self, x: Covariates, usable: Mask | None = None, model: Stack | None = None
    ) -> RowDensities:
        """The densities of new rows.

        `x.laws` is None except under time=. There, a row whose lags were never observed comes with
        its distribution already averaged over simulated paths.
        """
        rows, laws = self._by_known_levels(x, usable, model), x.laws
        if laws is None or model not in (None, self.model):
            return rows
        has_law = np.isfinite(laws[:, 0]).astype(int)

        def build(part: Indices) -> Density:
            if not has_law[part[0]]:
                return rows.build(part)
            return self.response.reported(unpacked(laws[part], rows.build(part[:1])))

        return replace(
            rows, build=build, apart=has_law + (0 if rows.apart is None else 2 * rows.apart)
        )

    def _by_known_levels(
        self, x: Covariates, usable: Mask | None, model: Stack | None, held: Indices | None = None
    ) -> RowDensities:
        """The rows' densities. One with a new level gets a refit without that covariate.

        By default the encoder has refused such a row. It lets one through under missing="keep", or
        if the column is also the groups.
        """
        rows = self._rows_of(model or self.model, x, usable, held)
        unknown = unknown_terms(self.design, x)
        if not unknown.any() or not (model or self.model).uses_covariates:
            return rows
        patterns, apart = np.unique(unknown, axis=0, return_inverse=True)
        models = [self._without(p) if p.any() else model or self.model for p in patterns]

        def build(part: Indices) -> Density:
            own, leave_out = models[apart.flat[part[0]]], None if held is None else held[part]
            return self.response.reported(own.density(x.take(part), leave_out))

        return replace(
            rows, build=build, apart=apart.ravel(), chunk=min(one.chunk for one in models)
        )

    def _without(self, terms: Mask) -> DensityModel:
        key = ("without", terms.tobytes())
        if key not in self.derived:
            self.derived[key] = self._refit_without(
                terms, self.model, self.call, self.training_rows
            )
        return self.derived[key]

    def _refit_without(self, terms: Mask, model: Stack, call: Call, rows: Rows) -> DensityModel:
        """Of a combination, only the fits that read those terms, each by its own plan."""
        if not call.parts:
            rows = replace(rows, seed=seed_from(Options(**call.options).random_state))
            return fit_without(terms, rows, self.response, call.plan, self.call.n_jobs)

        def refitted(member: Any) -> Stack:
            read = slice(*member.blocks)
            if not terms[read].any():
                return member
            own_rows = replace(rows, x=Covariates(rows.x.blocks[read], len(rows)))
            refit = self._refit_without(terms[read], member, call.parts[read.start], own_rows)
            return Stack((refit,), blocks=member.blocks)

        return replace(model, members=tuple(map(refitted, model.members)), blocks=None)

    def responses_in(self, frame: pd.DataFrame) -> Floats:
        """The frame's responses, or NaN if it does not have their columns."""
        needed = (name for factor in self.design.responses for name in factor.expression.columns)
        if all(name in frame for name in needed):
            return self.response.values(self.design.response(frame))
        return self.response.values(np.full((len(frame), *self.seen.z.shape[1:]), np.nan))

    @cached_property
    def extent(self) -> Extent:
        return Extent(self.design, self.seen.frame, self.winsorised.x, self.model)

    def findings(self, frame: pd.DataFrame, x: Covariates, z: Floats) -> Findings:
        """What is amiss in new rows with responses: far covariates, and missing-value codes."""
        codes = response_codes(self.response, z, self.seen.z)
        return self.extent.findings(frame, x) + codes

    def frame_of(self, data: TableLike, argument: str = "data") -> pd.DataFrame:
        """A user's table, with any columns that lag() and past() stand for."""
        frame = as_frame(data, argument)
        timeline = self.timeline
        if timeline is None:
            return frame
        frame = times_in(frame, timeline.clock.name)
        if all(name in frame for name in self.columns.readings if timeline.is_added(name)):
            return frame
        return with_history(self.forecaster, frame)

    @property
    def forecaster(self) -> Forecaster:
        assert self.timeline is not None
        return Forecaster(self.timeline, self.training.whole, self.design, self.rows_at)

    def encoded_rows(self, frame: pd.DataFrame) -> tuple[Covariates, Mask]:
        """The covariates of the rows that can be predicted, and which those are."""
        x, usable = self.design.covariates(frame)
        if LAW not in frame or not len(given := frame[LAW][usable].reset_index(drop=True).dropna()):
            return x, usable
        laws = np.full((len(x), len(given.iloc[0])), np.nan)
        laws[given.index] = np.stack(given.to_numpy())
        return replace(x, laws=laws), usable

    def covariates(self, newdata: TableLike | None) -> tuple[pd.Index, Covariates, Mask]:
        """New rows' labels, the covariates of those that can be predicted, and which those are."""
        if newdata is None:
            fitted = self.fitted_rows
            return fitted.frame.index, fitted.x, np.ones(len(fitted.z), bool)
        frame = self.frame_of(newdata, "newdata")
        check_columns(frame, self.columns.readings)
        x, usable = self.encoded_rows(frame)
        report(self.extent.findings(frame, x))
        return frame.index, x, usable

    def rows(self, newdata: TableLike | None) -> tuple[pd.Index, RowDensities]:
        """The rows' labels, and their densities, which are worked out only when they are read."""
        index, x, usable = self.covariates(newdata)
        rows = self.rows_at(x, usable)
        if self.calibration is None:
            return index, rows
        frame = self.fitted_rows.frame if newdata is None else as_frame(newdata, "newdata")
        return index, self.recalibrating(rows, frame)

    def recalibrating(self, rows: RowDensities, frame: pd.DataFrame) -> RowDensities:
        """The densities of a frame's rows, whose quantiles then follow any calibration."""
        pits = self.calibration_pits
        if pits is not None:
            by_row = partial(recalibrated, pits, self.calibration_by, frame)
            return replace(rows, recalibration=by_row)
        is_joint = self.calibration is not None and len(self.response.names) > 1
        return replace(rows, recalibration=not_recalibrated) if is_joint else rows

    def rows_for(self, observed: Observed, model: Stack | None = None) -> RowDensities:
        if observed.leave_out is None:
            return self.rows_at(observed.x, model=model)
        return self._by_known_levels(observed.x, None, model, observed.leave_out)

    def densities_in(self, bins: ResponseBins, masses: Floats) -> RowDensities:
        """For each row of probabilities in some bins of the response."""

        def build(rows: Indices) -> Density:
            return self.response.reported(bins.law(masses[rows]))

        return RowDensities(build, np.ones(len(masses), bool), budget.FEW, readers=self.readers)

    def _rows_of(
        self, model: Stack, x: Covariates, usable: Mask | None = None, held: Indices | None = None
    ) -> RowDensities:
        rows = rows_of(self.response, model, x, self.call.n_jobs, usable, held)
        return replace(rows, readers=self.readers)

    @cached_property
    def readers(self) -> tuple[Reader, ...]:
        with quietly():
            return self.design.readers(self.training.data.iloc[self.training.rows[:_TYPED_ROWS]])

    @cached_property
    def statistics(self) -> Statistics:
        return self.response.statistics(self.winsorised.z, next(iter(self.readers), as_floats))

    def scores(self, observed: Observed, model: Stack | None = None) -> RowScores:
        """Each row's losses, and where its response fell."""
        return self.rows_for(observed, model).columns(self.response.scoring.scores, observed.z)
