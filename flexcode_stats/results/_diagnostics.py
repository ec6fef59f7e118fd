"""score() and diagnostics()."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Mask, Probabilities
from flexcode_stats.distribution._arguments import quantile_levels
from flexcode_stats.distribution._scores import RowScores
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._observed import Observed
from flexcode_stats.fitting._scoring import scored_rows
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
    cde_loss, log_loss, crps = (float(observed.mean(scores[name])) for name in LOSSES)
    return score_series(cde_loss, observed.error(scores["cde_loss"]), log_loss, crps, len(observed))


def full_score(
    fit: Fit, observed: Observed, scores: RowScores, q: Probabilities | None = None
) -> pd.Series:
    """With the losses of any quantiles, or the scores that only a lifetime has."""
    usual = score(observed, scores)
    for name, losses in pinball_losses(fit, observed, q).items():
        usual[name] = observed.mean(losses)
    scoring = fit.response.scoring.for_whole_table(fit.seen.z)
    if scoring is None:
        return usual
    found = fit.rows_for(observed).map(scoring.of_rows, observed.z)
    return pd.concat([usual, pd.Series(scoring.of_table(found, observed.z, observed.weights))])


def pinball_losses(fit: Fit, observed: Observed, q: Probabilities | None) -> dict[str, Floats]:
    """For each level, every row's (q - 1[z < Q]) (z - Q), where Q is its quantile."""
    if q is None:
        return {}
    levels = quantile_levels(q)
    if not fit.response.is_one_exact_number:
        raise FlexCodeError(
            "The pinball loss is for one number that is known exactly. Leave out q=."
        )
    own = fit if observed.leave_out is None else pooled_unless_in(fit, observed.frame)
    rows = own.recalibrating(fit.rows_for(observed), observed.frame)
    errors = observed.z[:, None] - fit.response.tables.quantiles(rows, levels)
    losses = (levels - (errors < 0)) * errors
    return {f"pinball_{level:g}": loss for level, loss in zip(levels, losses.T, strict=True)}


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
    observed, pit, levels, inside = _checked(fit, data)
    if by is None:
        coverage = _coverage(levels, inside, observed)
    else:
        tables = {
            key: _coverage(levels, inside[rows], observed.take(rows)).assign(n=len(rows))
            for key, rows in rows_by_stratum(observed.frame, by, bins).items()
        }
        coverage = pd.concat(tables.values(), ignore_index=True)
        labels = np.repeat(np.array([*tables, None], object)[:-1], len(levels))
        coverage.insert(0, f"{by}_" if by in coverage else by, labels)
    series = pd.Series(pit, observed.frame.index, name="pit", copy=True)
    return Diagnostics(coverage, series, _ks_pvalue(pit, observed))


def held_out_coverage(fit: Fit) -> pd.DataFrame:
    """It is all that a summary needs, and spares the import of SciPy's tests."""
    observed, _, levels, inside = _checked(fit, None)
    return _coverage(levels, inside, observed)


def _checked(fit: Fit, data: TableLike | None) -> tuple[Observed, Floats, Floats, Mask]:
    """The rows, their PIT, the levels that the fit can give, and which regions hold each row."""
    observed, scores = scored_rows(fit, data)
    pit, hpd_value = uniforms(fit, observed, scores)
    levels = LEVELS[highest_level(fit) >= LEVELS]
    return observed, pit, levels, covered(fit, observed, hpd_value, levels)


def uniforms(fit: Fit, observed: Observed, scores: RowScores) -> tuple[Floats, Floats]:
    """Each row's PIT and HPD value."""
    pit, hpd_value = fit.response.scoring.uniforms(scores, observed.jitter())
    # The guarantee is for the regions as they are, with no randomising.
    return pit, hpd_value if fit.calibration is None else scores["hpd_value"]


def covered(fit: Fit, observed: Observed, hpd_value: Floats, levels: Probabilities) -> Mask:
    """(rows, levels): whether each response is in its region."""
    fit = fit if observed.leave_out is None else pooled_unless_in(fit, observed.frame)
    return hpd_value[:, None] < masses_for(fit, observed.frame, np.array(levels))


def _coverage(levels: Floats, inside: Mask, rows: Rows) -> pd.DataFrame:
    share = rows.mean(1.0 * inside) if rows.weights.any() else np.zeros(len(levels))
    n = np.maximum([rows.independent(own) for own in 1.0 * inside.T], 1)
    # Wilson's interval, which unlike the plain normal one keeps its width near 0 and 1.
    k = 1.96**2 / n
    middle, half = (
        (share + k / 2) / (1 + k),
        np.sqrt(np.maximum(k * share * (1 - share), 0) + k**2 / 4) / (1 + k),
    )
    return pd.DataFrame(
        {"level": levels, "coverage": share, "lower": middle - half, "upper": middle + half}
    )


def _ks_pvalue(pit: Floats, rows: Rows) -> float:
    order = np.argsort(pit)
    steps = np.r_[0, np.cumsum(rows.weights[order])] / rows.weights.sum()
    distance = max(np.max(steps[1:] - pit[order]), np.max(pit[order] - steps[:-1]))
    return float(scipy.stats.kstwo.sf(distance, round(rows.independent(pit))))
