"""Trees that also split along slanted directions, as the locations of format 2 may."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Array, Floats, Indices, Settings
from flexcode_stats.regression._protocol import Predictor, Smoother

_CLIP = 3.0  # ranges between the outer deciles, so that no outlier is a component of its own


@stored("directions")
@dataclass(frozen=True, eq=False)
class Directions:
    features: Indices
    centre: Floats
    scale: Floats
    loadings: Floats  # (features, directions)

    def along(self, matrix: Floats) -> Floats:
        scaled = np.clip((matrix[:, self.features] - self.centre) / self.scale, -_CLIP, _CLIP)
        # Unlike BLAS, einsum gives a row the same digits whichever rows come with it.
        return np.einsum("nf,fd->nd", scaled, self.loadings)

    def added_to(self, x: Covariates) -> Covariates:
        return x.beside(self.along(x.dense()))

    def folded(self, importance: Floats | None) -> Floats | None:
        """An importance for each original feature: a direction's is shared among its parts."""
        if importance is None:
            return None
        own, of_directions = np.split(importance.copy(), [-self.loadings.shape[1]])
        own[self.features] += self.loadings**2 / (self.loadings**2).sum(axis=0) @ of_directions
        return own


@stored("smoother-on-directions")
@dataclass(frozen=True, eq=False)
class SmootherOnDirections(Smoother):
    directions: Directions
    smoother: Smoother
    settings: Settings
    importance: Array | None

    def histogram(
        self, x: Covariates, cells: Indices, n_cells: int, leave_out: Indices | None = None
    ) -> Floats:
        return self.smoother.histogram(self.directions.added_to(x), cells, n_cells, leave_out)


@stored("predictor-on-directions")
@dataclass(frozen=True, eq=False)
class PredictorOnDirections:
    directions: Directions
    predictor: Predictor

    @property
    def settings(self) -> Settings:
        return self.predictor.settings

    @property
    def importance(self) -> Floats | None:
        return self.directions.folded(self.predictor.importance)

    def predict(self, x: Covariates, leave_out: Indices | None = None) -> Floats:
        return self.predictor.predict(self.directions.added_to(x), leave_out)
