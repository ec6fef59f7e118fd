"""From estimates to intervals and p-values, and the words that say how they were had."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from flexcode_stats.common._errors import FlexCodeError, warn
from flexcode_stats.common._typing import Floats, Indices, Probabilities
from flexcode_stats.distribution._arguments import checked_levels
from flexcode_stats.results.inference._regression import Correction, Solution
from flexcode_stats.results.inference._sandwich import Adjusted

RESULTS = ("estimate", "se", "lower", "upper", "p")
OWN_ROWS = "the rows' own distribution"  # the estimator that needs no fit
_UNMET = 1e-6  # of a column's size: by more, weights that miss it are no rounding error
# Of the rows: one over the variance inflation factor from which a regression is called collinear.
LEAST_OVERLAP = 0.1


@dataclass(frozen=True, eq=False)
class Estimate:
    """A number, and what each row adds to its error. Those from one regression add up."""

    correction: Correction
    solution: Solution
    target_clusters: Indices
    value: float
    weights: Floats  # of each row's weighted outcome: the representer
    spread: Floats  # for each target row: its share of the weight, times (its value - the average)
    asked: Floats  # the average's gradient in the coefficients of the constant and the covariate
    unmet: Floats  # the weights' imbalance in the covariate's columns, if it is not identified
    unseen: float = 0.0  # the most that could lie past the follow-up of the rows at that value

    def times(self, factor: float) -> Estimate:
        return replace(
            self,
            value=factor * self.value,
            weights=factor * self.weights,
            spread=factor * self.spread,
            asked=factor * self.asked,
            unseen=abs(factor) * self.unseen,
        )

    def plus(self, other: Estimate) -> Estimate:
        return replace(
            self,
            value=self.value + other.value,
            weights=self.weights + other.weights,
            spread=self.spread + other.spread,
            asked=self.asked + other.asked,
            unmet=np.maximum(np.abs(self.unmet), np.abs(other.unmet)),
            unseen=self.unseen + other.unseen,
        )

    def finding(self, known: Adjusted | None = None) -> Finding:
        """With the sandwich's error or a GLM's own, or that of the fitted law if it is wider.

        Estimates that share their weights may pass the sandwich's adjustment of those.
        """
        correction, (_, residuals, least_sds) = self.correction, self.solution
        sandwich, regressors = correction.sandwich, correction.regressors
        if np.abs(self.unmet).max() > _UNMET:
            return UNKNOWN
        are_single = sandwich.clusters.max() + 1 == len(residuals)
        adjusted, degrees = known or sandwich.adjusted(self.weights)
        clusters = np.r_[correction.clusters, self.target_clusters]
        terms = np.bincount(clusters, np.r_[adjusted * residuals, self.spread]).astype(float)
        error, kind = float(np.linalg.norm(terms)), "HC2" if are_single else "CR2"
        if correction.is_a_glm and are_single:
            degrees, kind = regressors.residual_degrees, "quasi-likelihood"
            pearson = np.sum(residuals**2 / sandwich.variances) / max(degrees, 1)
            error = float(np.sqrt(pearson * self.weights**2 @ sandwich.variances))
        found = Finding(self.value, error, degrees, self.unseen, correction.estimator, kind, terms)
        least = float(np.linalg.norm(self.weights * least_sds))
        if least and (degrees or correction.is_a_glm):
            modelled = found._replace(error=least, degrees=np.inf, kind="model-based")
            found = max(found, modelled, key=lambda one: one.margin(0.95) if one.degrees else 0)
        return found._replace(overlap=self._overlap()) if found.degrees else UNKNOWN

    def _overlap(self) -> float:
        """The weights' effective share of the rows (Kish, 1965), beside those with no controls."""
        if self.correction.estimator != "doubly robust score" or not self.weights.any():
            return 1.0
        span, variances = self.correction.unadjusted, self.correction.sandwich.variances
        unadjusted = span.basis @ (span.inverse @ self.asked)
        return float(unadjusted**2 @ variances / (self.weights**2 @ variances))


class Finding(NamedTuple):
    value: float
    error: float
    degrees: float  # of freedom
    unseen: float = 0.0  # a bound on its bias, which widens every interval (Manski, 1990)
    estimator: str = ""
    kind: str = ""  # of its error
    terms: Floats = np.empty(0)  # each cluster's part in that
    overlap: float = 1.0

    @property
    def is_known(self) -> bool:
        return bool(np.isfinite(self.error))

    def multiplier(self, level: float) -> float:
        return float(special.stdtrit(self.degrees, (1 + level) / 2))

    def margin(self, level: float) -> float:
        return self.multiplier(level) * self.error + self.unseen

    @property
    def p(self) -> float:
        distance = max(abs(self.value) - self.unseen, 0)
        if not self.error:
            return float(distance == 0)
        return float(2 * special.stdtr(self.degrees, -distance / self.error))

    def times(self, factor: float) -> Finding:
        """For a factor that is not negative."""
        if not self.is_known:
            return self._replace(value=self.value * factor)
        scaled = {
            name: getattr(self, name) * factor for name in ("value", "error", "unseen", "terms")
        }
        return self._replace(**scaled)

    def results(self, level: float, is_log_ratio: bool = False) -> tuple[float, ...]:
        """In the order of `RESULTS`. A ratio's interval is even on the log scale."""
        if not self.is_known:
            return np.nan, np.inf, 0.0 if is_log_ratio else -np.inf, np.inf, np.nan
        ends = self.value + self.margin(level) * np.array([0, -1, 1])
        if not is_log_ratio:
            return self.value, self.error, *ends[1:], self.p
        with np.errstate(over="ignore"):
            ratio, lower, upper = np.exp(ends)
        return ratio, ratio * self.error, lower, upper, self.p


UNKNOWN = Finding(np.nan, np.inf, 1.0)


def difference(first: Finding, second: Finding) -> Finding:
    """The second less the first. They are correlated as far as they share clusters."""
    value, unseen = second.value - first.value, first.unseen + second.unseen
    if not (first.is_known and second.is_known):
        return UNKNOWN._replace(value=value, unseen=unseen)
    width = max(len(first.terms), len(second.terms))
    before, after = (np.pad(one.terms, (0, width - len(one.terms))) for one in (first, second))
    unshared = first.error**2 + second.error**2 - float(before @ before + after @ after)
    error = float(np.sqrt((after - before) @ (after - before) + max(unshared, 0)))
    estimator = first.estimator if second.estimator == OWN_ROWS else second.estimator
    degrees = min(first.degrees, second.degrees)
    return Finding(value, error, degrees, unseen, estimator, second.kind, after - before)


class Reported(NamedTuple):
    table: pd.DataFrame
    method: str  # a sentence, for the foot of the table


def one_level(level: Probabilities | None) -> float:
    levels = checked_levels(0.95 if level is None else level)
    if len(levels) != 1:
        raise FlexCodeError("The intervals take one level. Call once for each.")
    return float(levels[0])


def method_of(findings: Sequence[Finding]) -> str:
    """The estimators, the kinds of error and the degrees of freedom."""
    known = [one for one in findings if one.is_known and one.estimator]
    if not known:
        return ""
    estimators, kinds = (
        " or ".join(dict.fromkeys(words))
        for words in ([one.estimator for one in known], [one.kind for one in known])
    )
    degrees = sorted(one.degrees for one in known)
    ends = (
        f"{one:,.{int(one < 10)}f}" if np.isfinite(one) else "infinite"
        for one in (degrees[0], degrees[-1])
    )
    return (
        f"Estimator: {estimators}. Standard errors: {kinds}. "
        f"Degrees of freedom: {' to '.join(dict.fromkeys(ends))}."
    )


def warn_of_doubts(findings: Sequence[tuple[str, Finding]]) -> None:
    """From each finding, under the name of its covariate."""
    names = dict.fromkeys(name for name, one in findings if not one.is_known)
    if names:
        warn(
            f"The data cannot tell the effect of {', '.join(names)}: the values asked about never "
            "occur among rows that are otherwise alike, as when a covariate follows from the "
            "others. So there is no interval. Ask about nearer values, or leave out a covariate."
        )
    poor = [(one.overlap, name) for name, one in findings if one.overlap < LEAST_OVERLAP]
    if poor:
        share, name = min(poor)
        warn(
            f"Overlap is poor for {', '.join(dict.fromkeys(name for _, name in poor))}: rows that "
            f"differ in it are seldom otherwise alike, and the weights for {name} are worth only "
            f"{share:.1%} of the rows. So the estimate rests on extrapolation. Ask with "
            f"by={name!r} for the effect among the rows at each value, such as the treated, or "
            "pass as data= the rows that could have had either."
        )
    warn_of_follow_up([one for _, one in findings])


def warn_of_follow_up(findings: Sequence[Finding]) -> None:
    if any(one.unseen >= 2 * one.error and one.unseen for one in findings):
        warn(
            "The rows of some group, or at some value, were not followed for that long. So the "
            "interval allows for all that may have happened since. Ask about an earlier time."
        )
