"""Whether the regions cover as they claim: on average, and along each covariate."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from flexcode_stats.common._typing import Floats
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._scoring import scored_rows
from flexcode_stats.fitting._strata import rows_by_stratum
from flexcode_stats.results._calibration import highest_level
from flexcode_stats.results._diagnostics import covered, uniforms

LEVELS = (0.5, 0.8, 0.95)  # that a summary shows
_LEVEL = 0.9  # that is checked along each covariate
_SCREENED, _MOST_GROUPS = 30, 12  # covariates that are looked at, and the groups of one
# Many groups are looked at, so a miss must be this many standard errors, and also large.
_CLEAR, _LARGE = 4.0, 0.03


def poor_levels(fit: Fit, coverage: pd.DataFrame) -> pd.DataFrame:
    """Three levels are looked at, so a miss must be well outside its interval, and large."""
    allowed = np.maximum(0.7 * (coverage["upper"] - coverage["lower"]), 0.04)
    return coverage[_miss(fit, coverage["coverage"] - coverage["level"]) > allowed]


def _miss(fit: Fit, excess: pd.Series | float) -> Floats:
    """Calibrated regions promise at least their level, and for a count they hold far more."""
    return np.abs(excess) if fit.calibration is None else np.negative(excess)


def coverage_notes(fit: Fit, coverage: pd.DataFrame) -> Iterator[str]:
    if len(poor_levels(fit, coverage)):
        yield "Coverage is poor. " + (
            "calibrate() on fresh rows mends that."
            if fit.calibration is None
            else "Check that the calibration rows are like the fitted ones, and are not too few."
        )
    highest = highest_level(fit)
    if highest < LEVELS[-1]:
        whose = "" if fit.calibration_by is None else " of one group"
        yield (
            f"The calibration rows{whose} are too few "
            f"to guarantee a level above {int(100 * highest)}%. Calibrate on more."
        )
    observed, scores = scored_rows(fit, None)
    if fit.calibration is None:
        whole, in_part = (
            observed.mean(1.0 * (hpd_value < LEVELS[0]))
            for hpd_value in (scores["hpd_value"], uniforms(fit, observed, scores)[1])
        )
        if whole - in_part > _LARGE and whole > LEVELS[0]:
            yield (
                "A region cannot hold part of a value, so it often holds more than its level: the "
                f"{LEVELS[0]:.0%} regions hold {whole:.0%} of responses. The coverage above allows "
                "for that."
            )


def uneven_coverage(fit: Fit) -> str | None:
    """A note on the covariate along which coverage is furthest off, if it clearly is."""
    if highest_level(fit) < _LEVEL:
        return None
    observed, scores = scored_rows(fit, None)
    inside = 1.0 * covered(fit, observed, uniforms(fit, observed, scores)[1], [_LEVEL])[:, 0]
    usual, found = min(float(observed.mean(inside)), 1.0), []
    bare = observed.bare().without_covariates()  # which is quick to take from
    for name in fit.columns.plain[:_SCREENED]:
        groups = rows_by_stratum(fit.columns.read(observed.frame, name).to_frame(name), name)
        for group, rows in groups.items() if len(groups) <= _MOST_GROUPS else ():
            own = bare.take(rows)
            share, draws = min(float(own.mean(inside[rows])), 1.0), own.independent(inside[rows])
            # On the arcsine scale, where a share's standard error does not depend on its size.
            miss = 2 * np.sqrt(draws) * abs(np.arcsin(np.sqrt(share)) - np.arcsin(np.sqrt(usual)))
            if miss > _CLEAR and _miss(fit, share - _LEVEL) > _LARGE and draws >= 30:
                found.append((miss, name, group, share))
    if not found:
        return None
    _, name, group, share = max(found, key=lambda one: one[0])
    where = f"from {group.left} to {group.right}" if isinstance(group, pd.Interval) else group
    return (
        f"Coverage is uneven along {name}: where it is {where}, the {_LEVEL:.0%} regions hold "
        f'{share:.0%} of held-out responses. calibrate(data, by="{name}") on fresh rows mends that.'
    )
