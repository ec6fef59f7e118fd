"""The model, in a summary's words."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

from flexcode_stats.common._point_forecasts import point_forecasts
from flexcode_stats.ensemble.lifetimes._series import HazardSeries
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._plans import named_regressions
from flexcode_stats.fitting._terms import terms_of
from flexcode_stats.kernel_density._weights import BASELINES
from flexcode_stats.response.joint._chain import Chain
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._series import Series
from flexcode_stats.series.expansions._on_a_map import TensorOnAMap
from flexcode_stats.series.expansions._tensor import TensorExpansion

_METHODS = {
    "rf": "a random forest",
    "net": "a neural network",
    "knn": "nearest neighbours",
    "kernel": "kernel regression",
    "sam": "a sparse additive model",
    "lasso": "the lasso",
    "spectral": "spectral regression",
    "sdm": "a support distribution machine",
    "boost": "boosted trees",
    "xgboost": "XGBoost",
    "ridge": "ridge regression",
    "kernel ridge": "kernel ridge regression",
    "transformation model": "an additive model",
    "additive model": "an additive model",
    "splines": "an additive model",
    "ridge on logs": "ridge regression on logs",
    "constant": "one distribution for all rows",
    "flat": "a flat density",
    "t": "a t distribution",
    **dict.fromkeys(BASELINES, "a kernel density estimate"),
}


def model_rows(fit: Fit) -> Iterator[tuple[str, str]]:
    """What was fitted, and for a named regression what it chose to expand."""
    if fit.call.function not in ("flexcode", "combine"):
        yield "Model", "a kernel density estimate"
        return
    named = [one.name for one in named_regressions(fit.options.choices)]
    beside = _beside_the_named(fit.model, named if fit.design.variables else [])
    yield "Model", beside or _methods(fit)
    label = fit.response.prose.mean_label
    if label and fit.design.variables:
        yield label, _rate(fit.model, named)
    shares: dict[str, float] = defaultdict(float)
    for what, share in _expanded(fit.model, fit.response.names):
        shares[what] += share
    if shares and fit.call.function == "flexcode":
        total, ranked = sum(shares.values()), sorted(shares, key=lambda what: -shares[what])
        each = [
            what + (f" ({shares[what] / total:.0%})" if len(ranked) > 1 else "") for what in ranked
        ]
        yield "Series of", f"{_listed(each)}, chosen on held-out rows"


def time_rows(fit: Fit) -> Iterator[tuple[str, str]]:
    timeline = fit.timeline
    if timeline is None:
        return
    words, count = f"{timeline.clock.name}, in {timeline.clock.description}", timeline.horizon
    if timeline.groups is not None:
        words += f"; {timeline.labels(fit.seen.frame).nunique():,} series"
    if timeline.response is not None:
        words += f"; forecasts {count} step{'s' if count > 1 else ''} ahead"
    yield "Time", words
    past = timeline.past
    if past and past.smoothers:
        scale = {0.0: "the log", 0.5: "the square root", 1.0: "the series"}[past.power]
        season = max(smoother.season for smoother in past.smoothers)
        is_of_errors = point_forecasts(fit.seen.x) is not None
        words = f"exponential smoothing of {scale if is_of_errors else 'the rate'}"
        words += f", with a season of {season} steps" if season > 1 else ", with no season"
        yield "Past", words + ("; the model is of its errors" if is_of_errors else "")


def _listed(words: Sequence[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def _beside_the_named(model: DensityModel, named: Sequence[str]) -> str | None:
    """Every model with its weight, if a regression was named and anything else has weight."""
    shares: dict[str, float] = defaultdict(float)
    for member, share in sorted(model.components(), key=lambda pair: -pair[1]):
        shares[_method(member)] += share
    asked_for = [_METHODS.get(name, name) for name in named]
    if not named or set(shares) <= set(asked_for):
        return None
    words = _listed([f"{name} ({share:.0%})" for name, share in shares.items()])
    idle = [name for name in asked_for if name not in shares]
    return words + f"; {_listed(idle)} did not help on held-out rows" if idle else words


def _rate(model: DensityModel, named: Sequence[str]) -> str:
    """What gives the mean of a response with a size, which all its members share."""
    while not (names := model.mean_regressions) and model.parts():
        model = model.parts()[0][0]
    words = _listed([_METHODS.get(name, name) for name in dict.fromkeys(names)] or ["a constant"])
    idle = [_METHODS.get(name, name) for name in named if name not in names]
    return words + f"; {_listed(idle)} added nothing to it" if idle else words


def _methods(fit: Fit) -> str:
    members = [member for member, _ in sorted(fit.model.components(), key=lambda pair: -pair[1])]
    names = list(dict.fromkeys(map(_method, members)))
    if len(names) > 1:
        return f"a blend of {_listed(names)}"
    lone = members[0]
    if isinstance(lone, HazardSeries) and len(members) == 1:
        return f"{names[0]}, in a {lone.basis} series of the hazard with {lone.n_terms:,} term(s)"
    series = [m.expansion for m in members if isinstance(m, Series) and m.expansion.has_cutoff]
    if len(series) < len(members) or len({one.name for one in series}) > 1:
        return names[0]
    basis, sole = series[0].name, fit.model.sole
    if sole is not None and sole.shows_its_coefficients:
        terms = f"{terms_of(fit).n_terms:,} terms" if terms_of(fit).n_terms > 1 else "one term"
        return f"{names[0]}, in a {basis} series of {terms}"
    if len(fit.response.names) > 2:  # which has no one set of coefficients
        return f"{names[0]}, on the {basis} basis"
    return f"{names[0]}, on the {basis} basis ({terms_of(fit).n_terms:,} coefficients)"


def _method(member: DensityModel) -> str:
    if isinstance(member, Series) and member.method == "constant" and member.of_residuals:
        return "a regression with errors of one shape"
    return _METHODS.get(member.method, member.method)


def _expanded(model: DensityModel, names: Sequence[str]) -> Iterator[tuple[str, float]]:
    """What each series that chose its transform is a series of, and its share."""
    if isinstance(model, Series) and model.was_chosen and model.expansion.has_cutoff:
        yield _subject(model, names), 1.0
    for k, (part, weight) in enumerate(model.parts()):
        own = model.responses[k].names if isinstance(model, Chain) else names
        for what, share in _expanded(part, own):
            yield model.expands or what, weight * share


def _subject(series: Series, names: Sequence[str]) -> str:
    if isinstance(series.expansion, TensorOnAMap):
        return "how a row's density differs from that of all rows"
    if isinstance(series.expansion, TensorExpansion):
        each = zip(names, series.expansion.warps, strict=False)
        return " by ".join(
            f"{name} itself" if warp.span else f"the rank of {name}" for name, warp in each
        )
    name = names[0] if len(names) == 1 else "a response"
    if series.of_residuals:
        return f"the scaled residual of {name}"
    if series.transform == "quantile":
        return f"the rank of {name}"
    if series.transform == "log":
        return f"the log of {name}"
    return f"{name} itself" if len(names) == 1 else "the responses themselves"
