"""The way from a formula and a frame to a fit, which flexcode() and the baselines share."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from flexcode_stats._errors import FlexCodeError, check_choice, check_keywords, check_size
from flexcode_stats._typing import Array
from flexcode_stats._work import working
from flexcode_stats.formula._design import Design
from flexcode_stats.formula._learn import LEAST_ROWS, callers_scope, learn_design
from flexcode_stats.formula._table import as_frame, column
from flexcode_stats.results._fit import FITTERS, Call, Fit, Observed, Training, joined
from flexcode_stats.results._outside import report, response_codes
from flexcode_stats.results._results import FlexCodeResults
from flexcode_stats.series import _setup
from flexcode_stats.series._problem import Problem
from flexcode_stats.series._space import Levels, Space
from flexcode_stats.series._stack import Stack

# From the options to a function that fits a problem, and gives the model and its null.
Method = Callable[[dict[str, Any]], Callable[[Problem], tuple[Stack, Stack]]]


def register(function: Callable[..., FlexCodeResults], method: Method) -> None:
    """Record how a public function fits, under its name, so that update() can run it again."""
    parameters = inspect.signature(function).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
    FITTERS[function.__name__] = partial(_fit, function.__name__, method, defaults)


def run(function: str, arguments: dict[str, Any]) -> FlexCodeResults:
    """Fit with the arguments of a registered function, as `locals()` gives them."""
    options = {name: value for name, value in arguments.items() if name not in ("formula", "data")}
    return FlexCodeResults(
        FITTERS[function](arguments["formula"], arguments["data"], callers_scope(), options)
    )


def _fit(
    function: str,
    method: Method,
    defaults: dict[str, Any],
    formula: str,
    data: Any,
    scope: Mapping[str, Any],
    given: dict[str, Any],
) -> Fit:
    check_keywords(function, given, list(defaults))
    options = defaults | given
    check_choice("progress", options["progress"], ("auto", True, False))
    fit_problem, n_jobs = method(options), _setup.checked_jobs(options["n_jobs"])
    options["random_state"] = seed = _setup.seed_from(options["random_state"])

    table = _Table.of(data, options)
    reserved = [options[name] for name in ("weights", "groups") if isinstance(options[name], str)]
    wanted = table.weights > 0
    learnt = learn_design(
        formula, table.whole, scope, missing=options["missing"], reserved=reserved, wanted=wanted
    )
    design, rows = learnt.design, np.flatnonzero(learnt.complete)
    frame = table.whole if len(rows) == len(table.whole) else table.whole.iloc[rows]
    x, z = design.covariates(frame)[0], design.response(frame)
    if "text" not in x.kinds:
        check_size(
            "The covariates", (len(x), x.width), "Fit on a sample of the rows, or fewer columns."
        )
    space = _space(design, z, options)
    report(response_codes(design.names, z, space, None))
    weights = table.weights[rows] / table.weights[rows].mean()
    groups, repeats = _setup.with_copies(pd.factorize(table.groups[rows])[0], x, z)
    splits = table.splits(rows, groups, z, options)

    seen = Observed(frame, x, z, weights, groups, np.arange(len(z)))
    if table.validation is not None:
        held, fitted = seen.take(splits.held), seen.take(splits.final)
        held.warn_if_among(fitted, "as validation= they will make the fit overfit")

    with working(n_jobs, options["progress"]) as work:
        model, null = fit_problem(Problem(x, z, space, weights, groups, splits, seed, work))

    weightless = int(np.sum(~wanted[: len(table.data)]))
    training = Training(
        table.data,
        table.validation,
        rows,
        weights,
        groups,
        splits.held,
        weightless,
        tuple(learnt.mentioned),
        repeats,
    )
    changed = {
        name: value
        for name, value in table.recorded(options).items()
        if _differs(value, defaults[name])
    }
    fit = Fit(Call(function, formula, changed, n_jobs), design, training, space, model, null)
    vars(fit)["seen"] = seen
    return fit


def _differs(value: Any, default: Any) -> bool:
    return not (type(value) is type(default) and value == default)


def _space(design: Design, z: Array, options: dict[str, Any]) -> Space:
    category = design.category
    if category is None:
        return _setup.axes_of(z, design.names, options["bounds"], options.get("period"))
    for name in ("bounds", "period"):
        if options.get(name) is not None:
            raise FlexCodeError(f"{name}= does not apply to a discrete response. Leave it out.")
    if np.any((z < 0) | (z % 1 != 0)):
        raise FlexCodeError(
            f"{design.names[0]} has values that are not among its levels=. List them all."
        )
    if np.ptp(z) == 0:
        raise _setup.constant_response(design.names[0], repr(category.levels[int(z[0])]))
    numeric = not any(isinstance(level, str) for level in category.levels)
    positions = np.array(category.levels if numeric else range(len(category.levels)), float)
    return Levels(len(positions), positions if category.ordered else None)


@dataclass(frozen=True, eq=False)
class _Table:
    """Our own copy of the data, with any validation rows after it, and their weights and groups."""

    data: pd.DataFrame
    validation: pd.DataFrame | None
    whole: pd.DataFrame
    weights: Array
    groups: Array

    @classmethod
    def of(cls, data: Any, options: dict[str, Any]) -> _Table:
        whole = frame = as_frame(data).copy()
        validation = options["validation"]
        if isinstance(validation, pd.DataFrame | Mapping | np.ndarray) or hasattr(
            validation, "to_pandas"
        ):
            validation = as_frame(validation, "validation").copy()
            for name in (options["weights"], options["groups"]):
                if isinstance(name, str) and name in frame and name not in validation:
                    raise FlexCodeError(f"validation has no column {name!r}, as data has. Add it.")
            whole = joined(frame, validation)
        else:
            validation = None
        weights = _per_row("weights", options["weights"], frame, whole, np.ones(len(whole)))
        groups = _per_row("groups", options["groups"], frame, whole, -1 - np.arange(len(whole)))
        if np.any(pd.isna(groups)):
            raise FlexCodeError("groups has missing values. Give every row a group.")
        return cls(frame, validation, whole, _setup.checked_weights(weights, len(whole)), groups)

    def splits(self, rows: Array, groups: Array, z: Array, options: dict[str, Any]) -> Any:
        given = pd.factorize(self.groups[rows])[0]
        if self.validation is None:
            named = None if options["groups"] is None else given
            validation = _setup.for_rows_in_use(options["validation"], rows, len(self.data))
            return _setup.make_splits(validation, groups, z, options["random_state"], named)
        fitted, held = np.flatnonzero(rows < len(self.data)), np.flatnonzero(rows >= len(self.data))
        if len(fitted) < LEAST_ROWS or len(held) < 2:
            raise FlexCodeError(
                f"data has {len(fitted)} usable rows and validation "
                f"{len(held)}; they need at least "
                f"{LEAST_ROWS} and 2. Check that validation has the formula's columns."
            )
        return _setup.given_splits([(fitted, held)], given, fitted)

    def recorded(self, options: dict[str, Any]) -> dict[str, Any]:
        """The options as update() will need them, safe from the caller's later changes."""
        own: dict[str, Any] = {} if self.validation is None else {"validation": self.validation}
        for name, values in (("weights", self.weights), ("groups", pd.factorize(self.groups)[0])):
            if not isinstance(options[name], str | None):
                own[name] = values[: len(self.data)]
        return {name: own[name] if name in own else copy.deepcopy(v) for name, v in options.items()}


def _per_row(
    argument: str, given: Any, data: pd.DataFrame, whole: pd.DataFrame, default: Array
) -> Array:
    """A column's values, or an array's and then defaults for any validation rows."""
    if given is None or isinstance(given, str):
        return default if given is None else column(whole, given).to_numpy()
    if np.shape(given) != (len(data),):
        raise FlexCodeError(
            f"{argument} must name a column or have one value for each of the {len(data):,} rows, "
            f"but has shape {np.shape(given)}."
        )
    if isinstance(given, pd.Series) and not given.index.equals(data.index):
        if not (given.index.is_unique and data.index.isin(given.index).all()):
            raise FlexCodeError(
                f"{argument} is a Series with another index than the data's. Pass its .to_numpy()."
            )
        given = given.loc[data.index]
    if argument == "groups":
        codes = pd.factorize(pd.Series(given))[0]
        given = np.where(codes < 0, np.nan, codes)
    else:
        given = _setup.checked_weights(given, len(data))
        default = default * given.mean()
    return np.r_[given, default[len(data) :]]
