"""What the rest of the package asks of a kind of response."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Atoms, Bounds, Floats, Indices, Mask, Period, SupportName
from flexcode_stats.distribution._axis import Axis
from flexcode_stats.distribution._base import Density
from flexcode_stats.distribution._nodes import Pieces
from flexcode_stats.distribution._public import Distribution
from flexcode_stats.distribution._rows import RowDensities
from flexcode_stats.distribution._scores import RowScores, cde_loss, row_scores
from flexcode_stats.ensemble._fit import FittedModels
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.ensemble._stacking import Candidate, Validation
from flexcode_stats.formula.terms._encoders import Category
from flexcode_stats.response.shared._grid import Grid
from flexcode_stats.series._choices import Choices
from flexcode_stats.series._sample import Sample
from flexcode_stats.series.expansions._base import Expansion
from flexcode_stats.series.expansions._projection import Projection

if TYPE_CHECKING:
    from flexcode_stats.plotting._painter import Painter


@dataclass(frozen=True, eq=False)
class LeftSide:
    """The formula's left side at the training rows, and the options that describe it."""

    names: tuple[str, ...]
    z: Floats
    category: Category | None = None  # if it is written as one, or its values are labels
    bounds: Bounds = None
    period: Period = None
    support: SupportName = "auto"
    atoms: Atoms = "auto"
    censored: bool = False  # if so, z holds the two ends of each response's interval


class Response(ABC):
    """A kind of response, and what was learnt of it from the training rows.

    Subclasses are frozen, stored dataclasses. The defaults here suit one number.
    """

    names: tuple[str, ...]

    scored_rows: ClassVar[int] = 20_000  # the most held-out rows that a score uses
    distance_score: ClassVar[str] = "CRPS"
    main_loss: ClassVar[str] = "cde_loss"  # by which fits are ranked, and covariates too

    @classmethod
    @abstractmethod
    def recognise(cls, left: LeftSide) -> Self | None:
        """The response if it is of this kind. Refuses options that the kind cannot honour."""

    @property
    @abstractmethod
    def measure(self) -> Hashable:
        """What its densities are with respect to. Losses compare only if this is equal."""

    @property
    @abstractmethod
    def description(self) -> str:
        """For summary(), with all that was inferred."""

    @property
    def axes(self) -> tuple[Axis, ...]:
        """Where each numeric response lives."""
        return ()

    @abstractmethod
    def fit(self, sample: Sample, choices: Choices) -> FittedModels:
        """Fit the estimator that the user chose, or this kind's default members."""

    def fit_baseline(self, sample: Sample, name: str) -> FittedModels:
        raise FlexCodeError(
            f"{name}() takes one numeric response. For others, use flexcode() with "
            "regression='kernel'."
        )

    @abstractmethod
    def weigh(self, stack: Stack, candidates: Sequence[Candidate], rows: Validation) -> Stack:
        """The best mixture of several fits of this response."""

    def law(self, density: Density) -> Density:
        """The response's distribution, from the one that its models give."""
        return density

    def values(self, z: Floats) -> Floats:
        """The responses as points, and NaN for any that is not known exactly."""
        return z

    def impossible(self, z: Floats) -> dict[str, Mask]:
        """The points that can have no probability, under a sentence that says why."""
        columns = zip(self.names, z.reshape(-1, len(self.names)).T, self.axes, strict=False)
        return {
            f"{name} is outside its bounds ({a.low:g}, {a.high:g})": (z < a.low) | (z > a.high)
            for name, z, a in columns
            if a.circle is None
        }

    def loss(self, density: Density, z: Floats) -> Floats:
        """Each row's `main_loss`."""
        return cde_loss(density, z)

    def scores(self, density: Density, z: Floats, discount: Floats) -> RowScores:
        return row_scores(density, z, discount)

    def of_responses(self, which: Sequence[int]) -> Response:
        """One or two of several responses, given by their positions."""
        raise FlexCodeError("responses= is for a fit of several responses. Leave it out.")

    def check_regions(self) -> None:  # noqa: B027 - most kinds have no objection
        """Refuse hpd() if its regions cannot be listed."""

    def check_calibration(self) -> None:  # noqa: B027 - most kinds have no objection
        """Refuse calibrate() if its guarantee cannot hold."""

    def notes(self, z: Floats, rows: RowDensities) -> list[str]:
        """What summary() should add, given some training rows and their densities."""
        return []

    @abstractmethod
    def distribution(self, rows: RowDensities) -> Distribution: ...

    @abstractmethod
    def default_grid(self, z: Floats, densities: Callable[[Indices], Density]) -> list[Floats]:
        """Points along each axis, from the training responses and any of those rows' densities."""

    @abstractmethod
    def table(self, rows: RowDensities, grid: Grid, cumulative: bool) -> tuple[Floats, pd.Index]:
        """Densities or cdfs, and the labels of their columns."""

    def quantiles(self, rows: RowDensities, levels: Floats) -> Floats:
        return rows.map(lambda density: density.ppf(levels[None]))

    def level_probabilities(self, rows: RowDensities) -> tuple[Floats, pd.Index]:
        """The probability of each level, and their labels."""
        raise FlexCodeError(
            'kind="probability" needs above= or below=, as in kind="probability", above=0.'
        )

    def changes(self, before: Density, after: Density) -> dict[str, Floats]:
        """For each row, how far each feature of a model's density moves. 1 is just worth saying."""
        return {}

    def by_row(self, values: Floats, index: pd.Index) -> pd.Series | pd.DataFrame:
        """A summary such as the mean, with its labels."""
        return pd.Series(values, index, name=self.names[0])

    def labelled_pieces(self, pieces: Pieces) -> Pieces:
        """The pieces of HPD regions, as the user sees them."""
        return pieces

    def with_fixed_types(self, result: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
        """A result whose column types do not depend on which rows it has, as Dask needs."""
        return result

    def uniforms(self, scores: RowScores, jitter: Floats) -> tuple[Floats, Floats]:
        """The PIT and the HPD value, each uniform if the fit is right.

        A count or an atom takes up a stretch of probability, and `jitter` picks a point in it.
        """
        pit = scores["pit"] - jitter * scores["probability"]
        return pit, scores["hpd_value"] + jitter * scores["hpd_jump"]

    @abstractmethod
    def projection(self, z: Floats, like: Expansion, n_terms: int) -> Projection:
        """The way from any density of this response to coefficients."""

    def coefficient_table(self, values: Floats, index: pd.Index, constant: float) -> pd.DataFrame:
        """Values for each estimated term, labelled, with `constant` for the constant term."""
        return numbered_terms(values, index, constant)

    @abstractmethod
    def painter(self, z: Floats) -> Painter:
        """How it is drawn, given the training responses. Only this imports matplotlib."""


def numbered_terms(values: Floats, index: pd.Index, constant: float) -> pd.DataFrame:
    values = np.pad(values, ((0, 0), (1, 0)), constant_values=constant)
    return pd.DataFrame(values, index, [f"beta_{i + 1}" for i in range(values.shape[1])])


def constant_response(name: str, value: object) -> FlexCodeError:
    return FlexCodeError(
        f"The response {name} is constant (always {value}), so it has no distribution to estimate. "
        "Check the column, and which rows were dropped."
    )
