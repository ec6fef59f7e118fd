"""What each part of the default is worth: the change when it is left out, over many tables.

python benchmarks/ablation.py [CASE ...]

Every response is treated as a smooth number, so that all tables meet the same parts.
"""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any
from unittest import mock

import joblib
import numpy as np
import pandas as pd
import tables
from report import print_header, print_machine, print_row, with_error
from scipy import signal, stats

from flexcode_stats import FlexCodeResults, datasets, flexcode
from flexcode_stats.common._work import working
from flexcode_stats.ensemble._members import SeriesMember
from flexcode_stats.ensemble._plan import FitContext, Member, stacked
from flexcode_stats.ensemble._space import Continuum, Shape
from flexcode_stats.ensemble._steps import cap_tails, smooth
from flexcode_stats.ensemble._weighing import Candidate
from flexcode_stats.ensemble.postprocessing import _smoothing
from flexcode_stats.fitting._plans import plan_for
from flexcode_stats.series._choices import Choices
from flexcode_stats.series._taper import Taper

PLAN = plan_for(Choices())
TABLES = [name for name in tables.NAMES if name != "deliveries"]
MOST_ROWS, TRUTH_ROWS, TEST_ROWS = 2_500, 400, 1_500
# The parts of the smoothing pass: the name in its module, and the value that turns it off.
SMOOTHING = {
    "the charge for pieces": ("_PIECE_CHARGE", 0.0),
    "the blur": ("_widest_blur", lambda *_: 0.0),
    "a power by covariate": ("along_covariates", lambda *_: None),
}

# Known laws of the response, given six uniform covariates, as equally likely parts of one peak.
TRUTHS: dict[str, Callable[[np.ndarray], list[Any]]] = {
    "linear": lambda x: [stats.norm(x[0] - 2 * x[1] + x[2], 0.6)],
    "widening": lambda x: [stats.norm(np.cos(2.5 * x[0]), 0.4 * np.exp(x[1]))],
    "skewed": lambda x: [stats.lognorm(0.4 + 0.2 * x[1], scale=np.exp(0.8 * x[0]))],
    "heavy": lambda x: [stats.t(3, x[0] * x[1] - x[2], 0.3)],
    "two peaks": lambda x: [stats.norm(x[0] + side * (1.5 + x[1] / 2), 0.3) for side in (-1, 1)],
}
CASES = [*TABLES, "wide", *TRUTHS]


def simulated(name: str, n: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (6, n))
    draws = [part.rvs(n, random_state=rng) for part in TRUTHS[name](x)]
    response = np.choose(rng.integers(len(draws), size=n), draws)
    return pd.DataFrame(x.T).add_prefix("x").assign(response=response)


def training_and_test(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    if name in TRUTHS:
        return simulated(name, TRUTH_ROWS, 0), simulated(name, TEST_ROWS, 1)
    if name == "wide":  # too wide for the networks and the additive model
        rows = datasets.make_irrelevant(TRUTH_ROWS + TEST_ROWS, 300).rename(
            columns={"z": "response"}
        )
        return rows[:TRUTH_ROWS], rows[TRUTH_ROWS:]
    training, test = next(tables.splits(tables.load(name)))
    return training[:MOST_ROWS], test[:TEST_ROWS]


def measures(name: str, fit: FlexCodeResults, test: pd.DataFrame) -> dict[str, float]:
    score = fit.score(test)
    found = {"log loss": score["log_loss"], "CRPS": 100 * np.log(score["crps"])}
    law, some = fit.distribution(test), test[:300]
    spread = np.mean(law.var()) / np.mean((test["response"] - law.mean()) ** 2)
    found |= {"sd": 50 * abs(np.log(spread)), "pieces": len(fit.hpd(some)) / len(some)}
    if name in TRUTHS:
        heights = fit.predict(some, grid=1001).to_numpy()
        peaks = [len(signal.find_peaks(h, prominence=0.03 * h.max())[0]) for h in heights]
        found["false peaks"] = 100 * np.mean(np.array(peaks) > len(TRUTHS[name](np.zeros(6))))
    if name == "galaxies":
        coverage = fit.diagnostics(test, by="i").coverage.query("level == 0.9")["coverage"]
        found["uneven"] = 100 * np.abs(coverage - 0.9).max()
    return found


def label(member: Member) -> str:
    if not isinstance(member, SeriesMember):
        return f"member: {type(member).__name__.removesuffix('Member').lower()}"
    return f"member: {member.regression.__name__}, {member.transform}"


@dataclass
class Trial:
    """One table's default, fitted part by part so that the parts can be used again."""

    shell: FlexCodeResults  # a quick fit of the table, whose model is replaced
    context: FitContext
    seconds: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, training: pd.DataFrame) -> Trial:
        options = {"support": "continuous", "atoms": None, "n_jobs": 1}
        shell = flexcode("response ~ .", training, regression="knn", **options)
        response = shell._fit.response
        rows, space = (
            shell._fit.training_rows.renumbered(),
            Continuum(response.axes),
        )
        return cls(
            shell, FitContext(space.prepared(rows, PLAN.choices, PLAN.spreads_ties), space, PLAN)
        )

    def timed(self, part: str, work: Callable[..., Any], *arguments: object) -> Any:
        start = time.process_time()
        result = work(*arguments)
        self.seconds[part] = self.seconds.get(part, 0) + time.process_time() - start
        return result

    def candidates(self) -> dict[str, Candidate]:
        """The location and the networks are fitted first, so that no member is charged for them."""
        self.timed("location", lambda: self.context.first_location)
        suited = (member for member in PLAN.members if Shape.LINE in member.shapes)
        members = sorted(suited, key=lambda member: label(member) != "member: network")
        found = {label(members[0]): self.timed(label(members[0]), members[0].fit, self.context)}
        self.timed("location", lambda: self.context.location)
        for member in members[1:]:
            found[label(member)] = self.timed(label(member), member.fit, self.context) or (
                found.get(label(member))
            )
        return {name: candidate for name, candidate in found.items() if candidate is not None}

    def fit(self, candidates: Sequence[Candidate], steps: Sequence[Any]) -> FlexCodeResults:
        timed_steps = [lambda d, s=s: self.timed(f"step: {s.__name__}", s, d) for s in steps]
        model = stacked(candidates, self.context.rows.tuning, self.context.space, timed_steps, True)
        model = replace(model, locator=self.context.location.model)
        return FlexCodeResults(replace(self.shell._fit, model=model))


def variants(training: pd.DataFrame) -> Iterator[tuple[str, FlexCodeResults | None, float]]:
    """The whole default, and then each part: the fit without it, and its share of the time.

    The fit is None if the whole default had no use for that part.
    """
    trial = Trial.of(training)
    candidates = trial.candidates()
    whole = trial.fit(list(candidates.values()), PLAN.steps)
    seconds, kept = dict(trial.seconds), whole._fit.model.members
    total = sum(seconds.values())
    yield "whole", whole, 1.0
    for name, candidate in candidates.items():
        others = [other for other in candidates.values() if other is not candidate]
        without = trial.fit(others, PLAN.steps) if candidate.model in kept else None
        yield name, without, seconds[name] / total
    for step in (smooth, cap_tails):  # the others are for other kinds of response
        name, others = f"step: {step.__name__}", [s for s in PLAN.steps if s is not step]
        yield name, trial.fit(list(candidates.values()), others), seconds[name] / total
    for part, (name, off) in SMOOTHING.items():
        with mock.patch.object(_smoothing, name, off):
            yield f"smoothing: {part}", trial.fit(list(candidates.values()), PLAN.steps), 0.0
    with mock.patch.object(Taper, "adapted", lambda taper, *_: taper):
        plain = trial.fit(list(trial.candidates().values()), PLAN.steps)
    yield "series: a taper for each width", plain, 0.0
    yield from location_variants(trial, seconds["location"], total)


def location_variants(
    trial: Trial, seconds: float, total: float
) -> Iterator[tuple[str, FlexCodeResults | None, float]]:
    context, plan = trial.context, PLAN.location
    for mean in plan.means:
        if (regression := mean(context.rows.x)) is None:
            continue
        fewer = plan._replace(means=tuple(other for other in plan.means if other is not mean))
        other = Trial(trial.shell, replace(context, plan=replace(PLAN, location=fewer)))
        other.context._done.update(context._done)  # its networks, which need no second fit
        other.timed("location", lambda other=other: other.context.location)
        saved, without = (seconds - other.seconds["location"]) / total, None
        if regression.name in context.location.model.location.names:
            without = other.fit(list(other.candidates().values()), PLAN.steps)
        yield f"location: {mean.__name__}", without, saved


def changes(name: str) -> pd.DataFrame:
    warnings.simplefilter("ignore")
    training, test = training_and_test(name)
    with working(1):
        Trial.of(training[:200]).candidates()  # so that no part is charged for loading its code
        found, whole = {}, {}
        for part, fit, share in variants(training):
            own = whole if fit is None else measures(name, fit, test)
            whole = whole or own
            found[part] = {key: own[key] - whole[key] for key in own} | {"time": 100 * share}
    return pd.DataFrame(found).T.drop("whole").assign(case=name)


def main(names: Sequence[str]) -> None:
    print_machine()
    found = pd.concat(joblib.Parallel(-1)(map(joblib.delayed(changes), names)))
    means = ("log loss", "at most", "CRPS, %", "false peaks, %")
    print_header("left out", "tables", *means, "sd, %", "pieces", "time saved, %")
    for part, own in found.groupby(level=0, sort=False):
        peaks = own.get("false peaks", pd.Series()).dropna()
        print_row(
            part,
            len(own),
            with_error(own["log loss"]),
            f"{own['log loss'].max():.3f} ({own['case'].iloc[own['log loss'].argmax()]})",
            with_error(own["CRPS"], 1),
            with_error(peaks, 1) if len(peaks) else "",
            f"{own['sd'].max():.0f}",
            f"{own['pieces'].max():.1f}",
            f"{own['time'].mean():.0f}",
        )
    if "uneven" in found:
        rise = found.loc[["smoothing: a power by covariate"], "uneven"].max()
        print("\nWithout a power by covariate, the coverage of the galaxies' worst quarter by")
        print(f"brightness is {rise:.1f} points further from 90%.")


if __name__ == "__main__":
    main(sys.argv[1:] or CASES)
