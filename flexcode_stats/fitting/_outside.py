"""outside(), and the warning about values that a fit cannot answer for."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flexcode_stats.common import _reach
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import warn
from flexcode_stats.common._scales import SafeScale, unscaled
from flexcode_stats.common._stored import cached_property
from flexcode_stats.common._typing import Floats, Mask
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble.extrapolation._ranges import Extrapolation
from flexcode_stats.formula import _reading
from flexcode_stats.formula._design import Design
from flexcode_stats.formula._expression import Expression
from flexcode_stats.formula.terms._encoders import Category, Cells, NumberEncoder
from flexcode_stats.response._base import Response

# For each kind of trouble, and each sentence about it, the number of rows that it holds for.
# Findings add up, so that a table in several partitions can get one warning.
Findings = Counter[tuple[str, str]]

_REMEDIES = {
    "far": "Predictions there are extrapolations, which no data can check.",
    "code": "If such a value stands for a missing one, replace it with NaN.",
    "bounds": "The density there is zero, so those rows dominate the log loss. Mend them, or "
    "refit with wider bounds or another support.",
}
_MUCH = 1 / 3  # of a standard deviation, by which extrapolating may move an answer
_NEARLY_ALL = 4  # standard deviations that it adds, which are then 94% of the variance
_LISTED = 5  # sentences of each kind, so that a wide table's warning can still be read

_said: ContextVar[dict[str, object] | None] = ContextVar("said", default=None)


@contextmanager
def warning_once(said: dict[str, object] | None = None) -> Iterator[None]:
    """Let only the first `report` speak. Threads that share `said` count as one caller."""
    token = _said.set({} if said is None else said)
    try:
        yield
    finally:
        _said.reset(token)


def report(findings: Findings) -> None:
    """Issue one warning for all the findings, if there are any."""
    said = _said.get()
    if not findings or (said is not None and said.setdefault("first", findings) is not findings):
        return
    parts = []
    for kind, remedy in _REMEDIES.items():
        found = [f"In {n:,} row(s), {s}." for (k, s), n in findings.most_common() if k == kind]
        more = (
            [f"There are {len(found) - _LISTED} more like these."] if len(found) > _LISTED else []
        )
        parts += [*found[:_LISTED], *more, remedy] if found else []
    warn(" ".join(parts))


def _codes_among(name: str, values: Floats, codes: Floats) -> Findings:
    counts = {code: np.count_nonzero(values == code) for code in codes}
    return Counter(
        {
            ("code", f"{name} is {code:.10g}, which looks like a missing-value code"): count
            for code, count in counts.items()
            if count
        }
    )


def response_codes(response: Response, z: Floats, seen: Floats | None) -> Findings:
    """Missing-value codes in responses: the training ones, or new ones beside those `seen`."""
    findings: Findings = Counter()
    names, z = response.names, response.values(z)
    for k, (name, axis) in enumerate(zip(names, response.axes, strict=False)):
        own = z.reshape(-1, len(names))[:, k]
        own = own[~np.isnan(own)]
        if _reach.looks_like_code(own).any():
            known = own[:0] if seen is None else response.values(seen).reshape(-1, len(names))[:, k]
            known = known[~np.isnan(known)]
            codes = _reach.missing_codes(np.r_[own, known])
            # A bound is a real value, and a code in the training rows was named at the fit.
            codes = np.setdiff1d(codes, np.r_[known, axis.low, axis.high])
            findings += _codes_among(f"the response {name}", own, codes)
    return findings


def out_of_bounds(response: Response, z: Floats) -> Findings:
    found = response.impossible(response.values(z)).items()
    return Counter({("bounds", why): int(rows.sum()) for why, rows in found if rows.any()})


@dataclass(frozen=True, eq=False)
class Ranges:
    """For each of some columns, its training range and the limits of ordinary new values."""

    names: Sequence[str]
    times: Sequence[bool]
    low: Floats
    high: Floats
    lower_limit: Floats
    upper_limit: Floats
    extrapolation: Extrapolation | None  # of the model, if it widens
    features: Sequence[int | None]  # of each column, if it is one
    scales: Sequence[SafeScale | None]  # on which the columns are, if they are extreme

    @classmethod
    def of(
        cls,
        names: Sequence[str],
        matrix: Floats,
        times: Sequence[bool],
        extrapolation: Extrapolation | None = None,
        features: Sequence[int | None] = (),
        scales: Sequence[SafeScale | None] | None = None,
    ) -> Ranges:
        ends = np.full((len(names), 4), np.nan)
        for k, column in enumerate(matrix.T):
            values = column[np.isfinite(column)]
            if len(values):
                ends[k] = values.min(), values.max(), *_reach.limits(values)
        scales = scales or [None] * len(names)
        return cls(names, times, *ends.T, extrapolation, features, scales)  # type: ignore[call-arg]

    def outside(self, matrix: Floats) -> Mask:
        """Values that are not ordinary, and on whose extrapolation much of an answer rests.

        A heavy tail makes far values ordinary, but not if the answer there is nearly all doubt.
        """
        far = (matrix < self.lower_limit) | (matrix > self.upper_limit)
        distant = np.maximum(self.low - matrix, matrix - self.high) > self.high - self.low
        for k in np.flatnonzero((far | distant).any(axis=0)).tolist():
            model = None if self.times[k] else self.extrapolation  # the future is always unknown
            if model and self.features[k] in model.ranges.features.tolist():
                rows = np.flatnonzero(far[:, k] | distant[:, k])
                moved, widened = model.reliance(self.features[k] or 0, matrix[rows, k])
                is_unusual = far[rows, k] & (moved > _MUCH)
                far[rows, k] = is_unusual | (distant[rows, k] & (widened > _NEARLY_ALL))
        return far | _reach.is_negative_code(matrix, self.low)

    def findings(self, matrix: Floats) -> Findings:
        findings: Findings = Counter()
        far, beyond = self.outside(matrix), (matrix < self.low) | (matrix > self.high)
        for k in np.flatnonzero(beyond.any(axis=0)).tolist():
            name, values = self.names[k], matrix[:, k]
            count = int(far[:, k].sum())
            if count:
                span = f"{self._shown(k, self.low[k])} to {self._shown(k, self.high[k])}"
                findings["far", f"{name} lies well beyond its training range of {span}"] = count
            if not self.times[k] and _reach.looks_like_code(values[beyond[:, k]]).any():
                findings += _codes_among(name, values[beyond[:, k]], self._codes(k, values, far))
        return findings

    def _codes(self, k: int, values: Floats, far: Mask) -> Floats:
        """Codes that stand apart from the other new values, or that are all the far ones."""
        apart = _reach.missing_codes(np.r_[values[~np.isnan(values)], self.low[k], self.high[k]])
        distant = values[far[:, k]]
        # A lone 9 or -1 is more likely to be just a number.
        coded = _reach.looks_like_code(distant) & (np.abs(distant) > 9)
        return np.union1d(apart, distant) if coded.all() else apart

    def _shown(self, k: int, value: float) -> str:
        value = unscaled(value, self.scales[k])
        if not self.times[k]:
            return f"{value:.6g}"
        return str(np.datetime64(round(value * 86_400), "s")).removesuffix("T00:00:00")


@dataclass(frozen=True, eq=False)
class _Quantity:
    """One number in each row that the fit depends on: a column, or a term such as log(x)."""

    expression: Expression
    block: int | None  # of the covariates, if one holds just this number
    scale: SafeScale | None = None

    def read(self, frame: pd.DataFrame) -> Floats:
        cells = Cells(self.expression.label, *self.expression.evaluate(frame), frame.index)
        values = cells.filled(cells.numbers(), np.array([np.nan]))
        return (values if self.scale is None else self.scale(values))[:, 0]

    @property
    def is_time(self) -> bool:
        return self.expression.is_column and self.expression.readings[0].startswith(_reading.TIME)


def _quantities(design: Design) -> list[_Quantity]:
    """Categories, angles, curves, sample sets and texts have no range."""
    blocks = {term[0]: k for k, term in enumerate(design.terms) if len(term) == 1}
    found: dict[str, _Quantity] = {}
    for factor in design.factors:
        expression = factor.expression
        if not isinstance(factor.encoder, NumberEncoder) or expression.code.startswith("cc("):
            continue
        if len(factor.encoder.median) == 1:
            found[expression.label] = _Quantity(
                expression, blocks.get(factor), factor.encoder.scale
            )
            continue
        # The columns of a spline basis say little, so it is judged by what it is a basis of.
        for name, reading in zip(expression.columns, expression.readings, strict=True):
            if reading.startswith((_reading.NUMBER, _reading.TIME, _reading.DURATION)):
                found.setdefault(
                    name, _Quantity(Expression(name, "_c0", (name,), (reading,)), None)
                )
    return list(found.values())


def numeric_blocks(design: Design) -> dict[str, int]:
    """The block of each term that is one number."""
    return {q.expression.label: q.block for q in _quantities(design) if q.block is not None}


@dataclass(frozen=True, eq=False)
class Extent:
    """Where the covariates of a fit's training rows lie."""

    design: Design
    training: pd.DataFrame
    x: Covariates  # of those rows, as they were fitted
    model: Stack

    @cached_property
    def _quantities(self) -> list[_Quantity]:
        return _quantities(self.design)

    @cached_property
    def _ranges(self) -> Ranges:
        names = [quantity.expression.label for quantity in self._quantities]
        times = [quantity.is_time for quantity in self._quantities]
        starts = self.x.starts
        features = [None if q.block is None else starts[q.block] for q in self._quantities]
        matrix = self._matrix(self.training, self.x)
        scales = [quantity.scale for quantity in self._quantities]
        return Ranges.of(names, matrix, times, self.model.extrapolation, features, scales)

    def _matrix(self, frame: pd.DataFrame, x: Covariates | None = None) -> Floats:
        """`x`, if it has the covariates of every row, saves reading the frame again."""
        matrix = np.empty((len(frame), len(self._quantities)), order="F")
        for k, quantity in enumerate(self._quantities):
            if x is None or len(x) < len(frame) or quantity.block is None:
                matrix[:, k] = quantity.read(frame)
            else:
                matrix[:, k] = x.blocks[quantity.block].values[:, 0]
        return matrix

    def findings(self, frame: pd.DataFrame, x: Covariates | None = None) -> Findings:
        return self._ranges.findings(self._matrix(frame, x))

    def outside(self, frame: pd.DataFrame) -> pd.DataFrame:
        marks = {name: np.zeros(len(frame), bool) for name in self.design.variables}
        far = self._ranges.outside(self._matrix(frame))
        for quantity, own in zip(self._quantities, far.T, strict=True):
            for name in quantity.expression.columns:
                marks[name] |= own
        for factor in self.design.factors:
            if isinstance(factor.encoder, Category):
                cells = factor.cells(frame)
                for name in factor.variables:
                    marks[name][cells.present] |= factor.encoder.codes(cells)[0] < 0
        return pd.DataFrame(marks, frame.index, dtype=bool)
