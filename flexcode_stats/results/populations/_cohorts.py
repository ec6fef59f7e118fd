"""The populations that one call asks for: each group of rows, under each setting of `at`."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Block
from flexcode_stats.common._errors import FlexCodeError, check_choice, quietly, warn
from flexcode_stats.common._random import subsample
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Indices
from flexcode_stats.distribution._bins import ResponseBins
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._outside import Findings, report
from flexcode_stats.fitting._scoring import subgroups_in
from flexcode_stats.fitting._strata import By, Subgroups
from flexcode_stats.fitting._views import taking_new_levels
from flexcode_stats.formula._table import TableLike
from flexcode_stats.response.statistics._statistic import Statistic
from flexcode_stats.results._dask import Lazy
from flexcode_stats.results.inference._findings import LEAST_OVERLAP
from flexcode_stats.results.inference._overlap import can_tell
from flexcode_stats.results.inference._score import Effect
from flexcode_stats.results.inference._serial import warn_of_dependence
from flexcode_stats.results.inference._target import Target, other_rows, with_held_out_fits
from flexcode_stats.results.populations._catalogue import (
    Catalogue,
    Chunk,
    findings_in,
    usable_rows,
)
from flexcode_stats.results.populations._curves import (
    BinOutcome,
    PopulationCurve,
    by_the_score,
    of_a_sample,
    pooled,
)
from flexcode_stats.results.reading._effects import check_settings, labelled
from flexcode_stats.results.reading._scenarios import At, read_values

_LEAST_SHOWN = 16  # rows of each population, whose densities lay out the bins


class Settings(NamedTuple):
    """Every combination of some covariates' values, of which the last changes fastest."""

    values: dict[str, pd.Series]

    @classmethod
    def of(cls, fit: Fit, at: At) -> Settings:
        if not isinstance(at, Mapping | None):
            raise FlexCodeError(
                f'at={at!r} must be a dict of covariates, such as {{"union": [0, 1]}}.'
            )
        for name in at or {}:
            check_choice("at", name, fit.columns.plain)
        return cls({name: read_values(fit, name, given) for name, given in (at or {}).items()})

    @property
    def each(self) -> list[dict[str, object]]:
        combinations = itertools.product(*self.values.values())
        return [dict(zip(self.values, one, strict=True)) for one in combinations]

    @property
    def treatment(self) -> str:
        """The first that varies. The weights let its effect differ with each other covariate."""
        return min(self.values, key=lambda name: len(self.values[name]) == 1, default="")


@dataclass(frozen=True, eq=False)
class Cohorts:
    """They are numbered by setting, and within that by group."""

    fit: Fit
    settings: Settings
    rows: Observed  # the fitted rows, or a sample of the catalogue's
    groups: Subgroups  # of those
    catalogue: Catalogue | None = None
    _curves: dict[int, PopulationCurve] = field(default_factory=dict)
    _masses: dict[int, Floats] = field(default_factory=dict)
    _effects: dict[frozenset[int], Effect] = field(default_factory=dict)
    _unlike: dict[int, bool] = field(default_factory=dict)

    @classmethod
    def of(cls, fit: Fit, data: TableLike | Lazy | None, settings: Settings, by: By) -> Cohorts:
        if data is None:
            rows = fit.averaged_rows
            return cls.of_fitted(fit, settings, subgroups_in(fit, rows.frame, by, rows.weights))
        _check(fit, settings)
        fit = taking_new_levels(fit)
        catalogue = Catalogue.of(fit, data, by)
        most = np.clip(budget.AMPLE // len(catalogue.sizes), budget.FEW, budget.MEDIUM)
        frame, positions, codes, weights = catalogue.sample(int(most), settings.each[0])
        members: list[Indices] = [np.flatnonzero(codes == k) for k in range(len(catalogue.sizes))]
        groups = Subgroups(catalogue.labels, members)
        empty = [k for k, own in enumerate(members) if not len(own)]
        if empty:
            where = _where(groups, empty[0])
            raise FlexCodeError(
                f"The data has no row with every covariate{where}. Pass complete rows."
            )
        with quietly():
            rows = other_rows(fit, frame, weights, positions)
        return cls(fit, settings, rows, groups, catalogue)

    @classmethod
    def of_fitted(cls, fit: Fit, settings: Settings, groups: Subgroups) -> Cohorts:
        """For some groups of `fit.averaged_rows`."""
        _check(fit, settings)
        return cls(fit, settings, with_held_out_fits(fit, fit.averaged_rows), groups)

    def __len__(self) -> int:
        return len(self.settings.each) * len(self.groups.rows)

    @cached_property
    def labels(self) -> pd.DataFrame:
        return labelled(self.keys, {})

    @property
    def keys(self) -> list[Any]:
        """The parts of its labels, which are crossed."""
        values = self.settings.values
        return [*(own.rename(name) for name, own in values.items()), self.groups.labels]

    def _setting_and_group(self, k: int) -> tuple[dict[str, object], int]:
        setting, group = divmod(k, len(self.groups.rows))
        return self.settings.each[setting], group

    def some_rows(self, k: int, most: int) -> Observed:
        """Of one population, with their covariates as it has them."""
        setting, group = self._setting_and_group(k)
        rows = self.rows.take(subsample(self.groups.rows[group], most, 0, "population"))
        with quietly():
            x = self.fit.design.with_values(rows.frame, rows.x, setting)
        return replace(rows, frame=rows.frame.assign(**setting), x=x)

    @cached_property
    def bins(self) -> ResponseBins:
        most = max(budget.FEW // len(self), _LEAST_SHOWN)
        laws = [self.fit.rows_for(self.some_rows(k, most)) for k in range(len(self))]
        return self.fit.statistics.bins(laws)

    def curve(self, k: int) -> PopulationCurve:
        if k not in self._curves:
            self._curves[k] = self._as_fitted(k) if self._is_as_fitted(k) else self._corrected(k)
        return self._curves[k]

    def masses(self, k: int) -> Floats:
        """In each bin. This is the one curve from which every statistic is read."""
        if k not in self._masses:
            curve = self.curve(k)
            self._masses[k] = self.bins.proper(curve.believed, curve.pooled, curve.rows)
        return self._masses[k]

    def densities(self, numbers: Sequence[int]) -> RowDensities:
        return self.fit.densities_in(self.bins, np.array(list(map(self.masses, numbers))))

    @property
    def all_masses(self) -> Floats:
        return np.array(list(map(self.masses, range(len(self)))))

    def _is_as_fitted(self, k: int) -> bool:
        """Whether its rows' own responses show it."""
        if self.catalogue is not None or not self.fit.statistics.are_exact:
            return False
        setting, group = self._setting_and_group(k)
        frame, columns = (
            self.rows.frame[list(setting)].iloc[self.groups.rows[group]],
            self.fit.columns,
        )
        return all(columns.read(frame, name).isin([v]).all() for name, v in setting.items())

    def _as_fitted(self, k: int) -> PopulationCurve:
        rows = self.rows.bare().without_covariates()
        rows = rows.take(self.groups.rows[self._setting_and_group(k)[1]])
        few = self.some_rows(k, budget.MEDIUM)
        own = pooled(self.fit, self.bins, few) / few.weights.sum()
        return of_a_sample(rows, self.fit.statistics.indicators(self.bins, rows.z), own)

    @cached_property
    def _effect(self) -> Effect:
        outcome = BinOutcome(self.fit, [Statistic("probability")], self.bins)
        return Effect.for_populations(outcome, self.settings.treatment)

    @cached_property
    def _can_tell(self) -> bool:
        name, treatment = self.settings.treatment, self._effect.treatment
        if not name:
            return True
        values = self.settings.values[name]
        if treatment.is_discrete and len(values) == 1:  # is it ever found beside the others?
            values = pd.Series([*values, *treatment.levels])
        return can_tell(self._effect, values)

    def _corrected(self, k: int) -> PopulationCurve:
        (setting, group), name = self._setting_and_group(k), self.settings.treatment
        rows, labels = self.some_rows(k, budget.AMPLE), self.groups.labels.iloc[[group]]
        members = Subgroups(labels.reset_index(drop=True), [np.arange(len(rows))])
        target = Target.of(rows, members, self._effect.rows, set(setting))
        if len(target.sources[0]) < 3:
            raise FlexCodeError(
                f"Under three held-out rows{_where(self.groups, group)} were fitted, so nothing "
                "can check the fit there. Leave that group out, or join it to another."
            )
        effect = self._without_new_levels(target)
        self._unlike[k] = bool(effect.unbalanced)
        value = pd.Series([setting.get(name, 0)])
        of_all, sampled = None, 1.0
        if self.catalogue is not None:
            sums, counts = self._of_the_catalogue
            of_all = sums[k] / sums[k].sum()
            # A sample of rows shows the variance between clusters as it is in the whole.
            are_single = len(np.unique(rows.clusters)) == len(rows)
            sampled = len(rows) / counts[group] if are_single else 1.0
        curve = by_the_score(effect.scores(target)[0], value, self.bins, of_all, sampled)
        return replace(curve, can_tell=self._can_tell)

    def _without_new_levels(self, target: Target) -> Effect:
        """No weights can balance a category if the target has a level that the source lacks."""
        effect = self._effect
        theirs, ours = effect.others_of(target.rows), effect.others.take(target.sources[0])
        unbalanced = frozenset(
            k
            for k, (their, our) in enumerate(zip(theirs.blocks, ours.blocks, strict=True))
            if not np.isin(_levels(their), _levels(our)).all()
        )
        if not unbalanced:
            return effect
        return self._effects.setdefault(unbalanced, replace(effect, unbalanced=unbalanced))

    @cached_property
    def _of_the_catalogue(self) -> tuple[Floats, Floats]:
        """Each population's weighted sum of probabilities, and each group's number of rows."""
        assert self.catalogue is not None
        tally = partial(_pooled_chunk, self.bins, self.settings.each, len(self.groups.rows))
        sums, counts, incomplete, findings = self.catalogue.total(tally)
        if incomplete:
            total = int(counts.sum()) + incomplete
            warn(f"Left out {incomplete:,} of {total:,} rows with missing values.")
        report(findings)
        return sums.reshape(len(self), -1), counts

    def warn_of_doubts(self, numbers: Sequence[int]) -> None:
        """About some of the populations."""
        findings = [self.curve(k).of_nothing for k in numbers]
        if not all(one.is_known for one in findings):
            warn(
                "The data cannot tell the distribution of some populations: they are one draw, or "
                "their values of at= never occur among rows that are otherwise alike. Those are "
                "the fit's own guess, and have no intervals. Ask about larger groups or nearer "
                "values."
            )
        share = min(one.overlap for one in findings)
        if share < LEAST_OVERLAP:
            warn(
                "Overlap is poor: many of the population's rows are unlike those that were fitted, "
                f"whose weights are worth only {share:.1%} of their number. So the estimates rest "
                "on extrapolation. Pass as data= the rows that are like the fitted ones."
            )
        elif any(self._unlike.get(k) for k in numbers):
            warn(
                "Overlap is poor: some of the population's rows have a level that no fitted row of "
                "their group has. So the weights leave that covariate to the fit. Join the rare "
                "levels, or leave out those rows."
            )
        warn_of_dependence(self.fit)


def _check(fit: Fit, settings: Settings) -> None:
    reason = fit.statistics.obstacle(Statistic("probability"))
    if reason:
        raise FlexCodeError(
            f"{reason} So there is no population. For the fit's own, average predict(data, "
            'kind="cdf") over the rows.'
        )
    if settings.values:
        check_settings(fit, pd.DataFrame(settings.each))


def _where(groups: Subgroups, k: int) -> str:
    parts = [f"{name} = {groups.labels[name].iloc[k]}" for name in groups.labels]
    return f" where {' and '.join(parts)}" if parts else ""


def _levels(block: Block) -> Indices:
    """Those that occur, if it is a category. A row with no indicator has the level -1."""
    codes = block.codes()
    if codes is None:
        return np.empty(0, int)
    has_one = block.values.any(axis=1) | (block.kind == "codes")
    return np.unique(np.where(has_one, codes, -1))


def _pooled_chunk(
    bins: ResponseBins,
    settings: Sequence[Mapping[str, object]],
    groups: int,
    fit: Fit,
    chunk: Chunk,
) -> tuple[Floats, Floats, int, Findings]:
    own = usable_rows(fit, chunk, settings[0])
    sums = np.zeros((len(settings), groups, len(bins.values)))
    for k, setting in enumerate(settings if len(own.frame) else ()):
        with quietly():
            rows = other_rows(fit, own.frame.assign(**setting), own.weights, own.positions)
        for group in np.unique(own.groups):
            sums[k, group] = pooled(fit, bins, rows.take(np.flatnonzero(own.groups == group)))
    incomplete = int(np.count_nonzero(chunk.weights)) - len(own.frame)
    counts = 1.0 * np.bincount(own.groups, minlength=groups)
    return sums, counts, incomplete, findings_in(fit, own)
