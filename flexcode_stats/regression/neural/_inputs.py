"""Covariates as a network takes them: robustly scaled, and with a few local features of each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common import _budgets as budget
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Floats, Indices

_CLIP = 3.0  # robust standard deviations, towards which values are softly squeezed
_ROWS_PER_HAT, _MOST_HATS, _HAT_BUDGET = 250, 12, 160  # for each number, and for all together

_HAT_HEIGHT = 0.25  # low, so that the lasso removes a hat before it does the number itself


@stored("network-inputs")
@dataclass(frozen=True, eq=False)
class Inputs:
    """Each number also has hat functions, which peak at its quantiles, to act sharply."""

    centre: Floats
    scale: Floats
    hatted: Indices  # the features that have hat functions
    peaks: Floats  # (hatted, hats)

    @classmethod
    def learn(cls, x: Covariates) -> Inputs:
        matrix = x.take(slice(None, None, len(x) // budget.LARGE + 1)).dense()
        low, centre, high = np.quantile(matrix, [0.1, 0.5, 0.9], axis=0)
        scale = np.maximum((high - low) / 2.56, matrix.std(axis=0) / 3)  # 2.56 sds span the deciles
        is_number = np.repeat(
            [b.kind not in ("category", "cyclic", "text") for b in x.blocks],
            [b.width for b in x.blocks],
        )
        ordered = np.sort(matrix, axis=0)
        distinct = 1 + np.count_nonzero(np.diff(ordered, axis=0), axis=0)
        scale = np.where(
            is_number & (distinct > 2), scale, np.maximum(np.ptp(matrix, axis=0), 1e-300)
        )
        hatted = np.flatnonzero(is_number & (distinct > 4))
        count = min(len(x) // _ROWS_PER_HAT, _MOST_HATS, _HAT_BUDGET // max(len(hatted), 1))
        hatted = hatted if count >= 4 else hatted[:0]
        levels = np.linspace(0.01, 0.99, count)
        peaks = np.quantile(matrix[:, hatted], levels, axis=0).T.reshape(len(hatted), count)
        return cls(centre, np.where(distinct > 1, scale, np.inf), hatted, peaks)

    @property
    def owner(self) -> Indices:
        """The feature behind each input."""
        return np.r_[np.arange(len(self.centre)), np.repeat(self.hatted, self.peaks.shape[1])]

    def __call__(self, x: Covariates) -> Floats:
        matrix, places = x.dense(), np.arange(self.peaks.shape[1], dtype=np.float32)
        scaled = np.clip((matrix - self.centre) / self.scale, -1e6, 1e6)
        parts = [scaled / np.hypot(1, scaled / _CLIP)]
        for feature, peaks in zip(self.hatted, self.peaks, strict=True):
            place = np.interp(matrix[:, feature], peaks, places).astype(np.float32)
            parts.append(_HAT_HEIGHT * np.maximum(1 - np.abs(place[:, None] - places), 0))
        return np.hstack(parts, dtype=np.float32)
