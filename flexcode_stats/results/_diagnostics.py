"""score() and diagnostics()."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from flexcode_stats.common._random import stream
from flexcode_stats.common._typing import Floats, Mask, Probabilities
from flexcode_stats.distribution._scores import RowScores, mean_and_error
from flexcode_stats.fitting._fit import Fit, Observed
from flexcode_stats.fitting._strata import rows_by_stratum
from flexcode_stats.formula._table import TableLike
from flexcode_stats.results._calibration import (
    highest_level,
    masses_for,
    pooled_unless_in,
)

LEVELS = np.arange(1, 20) / 20
LOSSES = ("cde_loss", "log_loss", "crps")


def score(observed: Observed, scores: RowScores) -> pd.Series:
    means = {
        name: mean_and_error(scores[name], observed.weights, observed.groups) for name in LOSSES
    }
    return score_series(*means["cde_loss"], means["log_loss"][0], means["crps"][0], len(observed.z))


def score_series(*values: float) -> pd.Series:
    return pd.Series(values, ["cde_loss", "cde_loss_se", "log_loss", "crps", "n"], float)


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """How well the densities fit rows that they were not fitted to.

    Attributes
    ----------
    coverage : DataFrame
        For each ``level``, the share of responses in their HPD region (``coverage``), with the
        ``lower`` and ``upper`` ends of its 95% binomial interval. With ``by``, for each group too.
    pit : Series
        Each response's place in its own cdf, uniform if the densities are right. For a bivariate
        response or unordered levels, the mass of the smallest HPD region that holds it.
    ks_pvalue : float
        Of the Kolmogorov-Smirnov test that `pit` is uniform.
    """

    coverage: pd.DataFrame
    pit: pd.Series
    ks_pvalue: float

    def __repr__(self) -> str:
        shown = self.coverage[self.coverage["level"].isin([0.5, 0.8, 0.9, 0.95])]
        table = shown.to_string(index=False, float_format="{:.3f}".format)
        test = f"PIT: Kolmogorov-Smirnov p = {self.ks_pvalue:.3g}"
        return f"HPD coverage on {len(self.pit):,} rows\n{table}\n{test}"


def diagnostics(
    fit: Fit, data: TableLike | None, by: str | None = None, bins: int = 4
) -> Diagnostics:
    observed, scores = fit.scored(data)
    pit, hpd_value = uniforms(fit, scores)
    levels = LEVELS[highest_level(fit) >= LEVELS]
    inside = covered(fit, observed, hpd_value, levels)
    if by is None:
        coverage = _coverage(levels, inside, observed.weights)
    else:
        tables = {
            key: _coverage(levels, inside[rows], observed.weights[rows]).assign(n=len(rows))
            for key, rows in rows_by_stratum(observed.frame, by, bins).items()
        }
        coverage = pd.concat(tables.values(), ignore_index=True)
        labels = np.repeat(np.array([*tables, None], object)[:-1], len(levels))
        coverage.insert(0, f"{by}_" if by in coverage else by, labels)
    series = pd.Series(pit, observed.frame.index, name="pit", copy=True)
    return Diagnostics(coverage, series, _ks_pvalue(pit, observed.weights))


def uniforms(fit: Fit, scores: RowScores) -> tuple[Floats, Floats]:
    """Each row's PIT and HPD value."""
    pit, hpd_value = fit.response.uniforms(scores, stream(0, "pit").random(len(scores["pit"])))
    # The guarantee is for the regions as they are, with no randomising.
    return pit, hpd_value if fit.calibration is None else scores["hpd_value"]


def covered(fit: Fit, observed: Observed, hpd_value: Floats, levels: Probabilities) -> Mask:
    """(rows, levels): whether each response is in its region."""
    fit = fit if observed.held is None else pooled_unless_in(fit, observed.frame)
    return hpd_value[:, None] < masses_for(fit, observed.frame, np.array(levels))


def effective_rows(weights: Floats) -> float:
    return float(weights.sum() ** 2 / max(weights @ weights, 1e-300))


def _coverage(levels: Floats, inside: Mask, weights: Floats) -> pd.DataFrame:
    share, n = weights @ inside / max(weights.sum(), 1e-300), max(effective_rows(weights), 1)
    # Wilson's interval, which unlike the plain normal one keeps its width near 0 and 1.
    k = 1.96**2 / n
    middle, half = (
        (share + k / 2) / (1 + k),
        np.sqrt(np.maximum(k * share * (1 - share), 0) + k**2 / 4) / (1 + k),
    )
    return pd.DataFrame(
        {"level": levels, "coverage": share, "lower": middle - half, "upper": middle + half}
    )


def _ks_pvalue(pit: Floats, weights: Floats) -> float:
    order = np.argsort(pit)
    steps = np.r_[0, np.cumsum(weights[order])] / weights.sum()
    distance = max(np.max(steps[1:] - pit[order]), np.max(pit[order] - steps[:-1]))
    return float(stats.kstwo.sf(distance, round(effective_rows(weights))))
