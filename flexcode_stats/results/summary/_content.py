"""What summary() says."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Floats, Settings
from flexcode_stats.distribution._scores import LOSS_NAMES, mean_and_error
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._frequencies import cases
from flexcode_stats.formula._reading import DURATION, TIME
from flexcode_stats.results import _diagnostics
from flexcode_stats.results._calibration import calibrated_on
from flexcode_stats.results.importance._permutation import Permutation
from flexcode_stats.results.importance._table import importance
from flexcode_stats.results.summary import _serial
from flexcode_stats.results.summary._layout import Summary, Table
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._series import Series
from flexcode_stats.series._shaping import Sharpening

_LEVELS, _SHOWN, _SCREENED = (0.5, 0.8, 0.95), 5, 8


def summary(fit: Fit) -> Summary:
    observed, scores = fit.scored(None)
    null = scores if fit.model is fit.null else fit.scores(observed, fit.null)
    checks = _diagnostics.diagnostics(fit, None)
    coverage = checks.coverage[checks.coverage["level"].isin(_LEVELS)]
    losses = {"This fit": _diagnostics.score(observed, scores)}
    if fit.design.terms:
        losses[f"{' + '.join(fit.design.names)} ~ 1"] = _diagnostics.score(observed, null)
    gains = (
        mean_and_error(null[loss] - scores[loss], observed.weights, observed.groups)
        for loss in ("cde_loss", "log_loss")
    )
    helped = any(gain > 2 * error for gain, error in gains)
    tables = [
        _overview(fit),
        _members(fit),
        _losses(fit, losses),
        _coverage(coverage),
        _covariates(fit),
    ]
    of_response = fit.response.notes(fit.seen.z, fit.rows_for(observed.at_most(500)))
    notes = (*of_response, *_notes(fit, helped, coverage), *_data_notes(fit, checks.pit.to_numpy()))
    return Summary("Conditional density estimate", tuple(t for t in tables if t.rows), notes)


def _brief(value: object) -> str:
    if isinstance(value, pd.DataFrame | pd.Series | np.ndarray) or (
        isinstance(value, list) and len(value) > 8
    ):
        return f"<{len(value):,} rows>"
    return " ".join(repr(value).split())


def _settings(settings: Settings) -> str:
    return ", ".join(
        f"{name} {v:.3g}" if isinstance(v, float) else f"{name} {v}" for name, v in settings.items()
    )


def _shaping(member: Series) -> Settings:
    if isinstance(member.shaping, Sharpening):
        return {"power": member.shaping.power, "floor": member.shaping.floor}
    return {"least bump": member.shaping.threshold}


def _overview(fit: Fit) -> Table:
    call, own, model = fit.call, fit.training, fit.model
    formula = call.formula if len(call.formula) < 130 else f"{call.formula[:120]} ..."
    options = "".join(f", {name}={_brief(value)}" for name, value in call.options.items())
    dropped = len(own.data) - own.nobs - own.weightless
    count = f"{own.nobs:,} used, {dropped:,} dropped" + (" for missing values" if dropped else "")
    if (given := call.options.get("freq_weights")) is not None:
        total = cases(given, own.data)[own.rows[own.first_copies]].sum()
        count = count.replace(" used", f" used, for {total:,.0f} cases")
    count += f", {own.weightless:,} for zero weight" if own.weightless else ""
    count += (
        f"; {np.sum(own.rows >= len(own.data)):,} to validate" if own.validation is not None else ""
    )
    rows = [
        ("Call", f'{call.function}("{formula}"{options})'),
        ("Response", fit.response.description),
        ("Rows", count),
    ]
    member = fit.main_series
    if len(list(model.components())) == 1 and call.function != "flexcode":
        return Table(
            (), (*rows, ("Tuned", _settings(member.regression.settings | member.settings)))
        )
    if len(list(model.components())) == 1 and model.series():
        basis = f"{member.expansion.name}, {member.expansion.n_terms:,} term(s) kept"
        rows.append(
            (
                "Basis",
                f"{basis}, transform {member.transform}" if member.expansion.has_cutoff else basis,
            )
        )
        tuned = _settings(member.regression.settings)
        rows.append(("Regression", f"{member.method}: {tuned}" if tuned else member.method))
        rows.append(("Shaping", _settings(_shaping(member))))
    if model.locator is not None:
        blend = model.locator.location
        weights = pd.Series(blend.weights, blend.names).groupby(level=0, sort=False).sum()
        parts = " + ".join(f"{weight:.2f} {name}" for name, weight in weights.items())
        rows.append(
            (
                "Location",
                (parts or "constant") + (", on the log scale" if model.locator.link.log else ""),
            )
        )
    if model.power != 1:
        rows.append(("Recalibration", f"power {model.power:g}"))
    if fit.calibration is not None:
        rows.append(("Regions", f"split-conformal, calibrated on {calibrated_on(fit)}"))
    return Table((), tuple(rows))


def _members(fit: Fit) -> Table:
    def row(model: DensityModel, weight: float) -> tuple[str, ...]:
        if not isinstance(model, Series):
            return model.method, "", "", "", f"{weight:.2f}"
        expansion = model.expansion
        transform = model.transform if expansion.has_cutoff else ""
        return model.method, transform, expansion.name, f"{expansion.n_terms:,}", f"{weight:.2f}"

    rows = tuple(row(*pair) for pair in sorted(fit.model.components(), key=lambda pair: -pair[1]))
    return Table(
        ("Stack member", "transform", "basis", "terms", "weight"), rows if len(rows) > 1 else ()
    )


def _losses(fit: Fit, losses: dict[str, pd.Series]) -> Table:
    rows = tuple(
        (name, f"{s.cde_loss:#.4g}", f"{s.cde_loss_se:#.2g}", f"{s.log_loss:.3f}", f"{s.crps:#.4g}")
        for name, s in losses.items()
    )
    title = f"Held-out loss, {losses['This fit']['n']:,.0f} rows"
    if np.isnan(losses["This fit"]["cde_loss"]):
        return Table((title, "log loss"), tuple((row[0], row[3]) for row in rows))
    return Table((title, "CDE loss", "std err", "log loss", fit.response.distance_score), rows)


def _coverage(coverage: pd.DataFrame) -> Table:
    rows = tuple(
        (f"{r.level:.0%}", f"{r.coverage:.1%}", f"{r.lower:.1%} to {r.upper:.1%}")
        for r in coverage.itertuples()
    )
    return Table(("HPD level", "held-out coverage", "95% interval"), rows)


def _covariates(fit: Fit) -> Table:
    """A quick version of importance(): fewer rows, and of many covariates only the likely ones."""
    names = list(fit.design.variables)
    if len(names) > 2 * _SCREENED:
        try:
            names = importance(fit, None, "native", False, False).index[:_SCREENED].tolist()
        except FlexCodeError:
            names = names if len(names) <= 100 else []
    names, rises, errors = Permutation(fit, fit.scored(None)[0], False, 4_000).of(names)
    best = np.argsort(-rises[:, 0], kind="stable")[:_SHOWN]
    rows = tuple(
        (names[k], f"{rises[k, 0]:#.3g}", f"{errors[k]:#.2g}") for k in best if rises[k, 0]
    )
    return Table(
        ("Top covariates", f"rise in {LOSS_NAMES[fit.importance_loss]} if shuffled", "std err"),
        rows,
    )


def _data_notes(fit: Fit, pit: Floats) -> Iterator[str]:
    if repeats := fit.training.repeats:
        yield (
            f"{repeats:,} rows are copies of other rows, more than chance explains, so each was "
            "held out together with its copies. If the repeats are a mistake, drop_duplicates() "
            "removes them."
        )
    if date := _serial.date_with_dependence(fit, pit):
        yield (
            f"Residuals that are close in time ({date}) are dependent, so the held-out figures "
            "will not hold for the future. To measure that, sort the rows by date and pass "
            "validation=sklearn.model_selection.TimeSeriesSplit()."
        )


def _notes(fit: Fit, helped: bool, coverage: pd.DataFrame) -> Iterator[str]:
    if fit.design.terms and not helped:
        yield "The covariates add nothing: the held-out loss is no better than without them."
    # Three levels are looked at, so a miss must be well outside its interval, and large.
    allowed = np.maximum(0.7 * (coverage["upper"] - coverage["lower"]), 0.04)
    if len(poor := coverage[(coverage["coverage"] - coverage["level"]).abs() > allowed]):
        level, share = poor[["level", "coverage"]].iloc[-1]
        yield (
            f"Coverage is poor: the {level:.0%} regions hold {share:.0%} of held-out responses. "
            "calibrate() on fresh rows mends that."
        )
    member = fit.main_series
    if member.capped and (len(fit.model.members) == 1 or "max_terms" in fit.call.options):
        other = (
            ', or try transform="location-scale"'
            if member.expansion.dimensions == 1 and not member.of_residuals
            else ""
        )
        yield (
            f"The cutoff hit its cap of {len(member.curve):,} terms with the loss still falling. "
            f"Raise max_terms{other}."
        )
    expressions = (response.expression for response in fit.design.responses)
    if any(e.is_column and e.readings[0].startswith((TIME, DURATION)) for e in expressions):
        yield "Times are in days since 1970-01-01, and durations in days."
