"""Learning a design from a formula and the training data."""

from __future__ import annotations

import sys
from collections import ChainMap
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import FlexCodeError, check_choice, warn
from flexcode_stats.common._typing import Array, Mask, Missing
from flexcode_stats.formula import _syntax
from flexcode_stats.formula._design import Design, Term
from flexcode_stats.formula._expression import SIZES, Expression
from flexcode_stats.formula._factor import BoundFactor, Factor
from flexcode_stats.formula._survival import Censoring
from flexcode_stats.formula.terms._encoders import (
    Absence,
    Category,
    Cells,
    CyclicEncoder,
    NumberEncoder,
)
from flexcode_stats.formula.terms._size import Size

LEAST_ROWS = 10  # fewer leave too little to fit once some are held out
LEAST_ROWS_OF_RATES = (
    2  # the same where a row holds many events or trials, as one arm of a test does
)
_FEW_LEVELS, _MOST_INDICATORS = 250, 10**7  # past both, indicators take most of the time and memory
_MOST_LEVELS = 2_000  # each level is a dense column, so this bounds memory
_ROW_NUMBERS = "Q('Unnamed: 0')"


def callers_scope() -> Mapping[str, object]:
    """The variables that are visible where the user called the package."""
    frame = sys._getframe()
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith(
        "flexcode_stats."
    ):
        frame = frame.f_back
    return ChainMap(dict(frame.f_locals), frame.f_globals)


@dataclass(frozen=True, eq=False)
class DesignAndRows:
    design: Design
    complete: Mask  # for each row, whether it can be fitted
    mentioned: list[str]  # columns that the formula subtracts
    sizeless: int  # rows that are left out because they have no exposure or no trials


def learn_design(
    formula: str,
    frame: pd.DataFrame,
    scope: Mapping[str, object],
    *,
    missing: Missing,
    reserved: Collection[str],
    wanted: Mask,
    units: str | None = None,
    least_rows: int = LEAST_ROWS,
) -> DesignAndRows:
    """`reserved` columns stay out of the dot, and only `wanted` rows are considered.

    The column of `units` is a category, even if they are numbered.
    """
    check_choice("missing", missing, ("drop", "keep", "raise"))
    left, right, terms, mentioned = _bind(formula, frame, scope, reserved)
    if (
        units is not None
        and (code := _syntax.reference(units)) in right
        and _are_labels(frame[units])
    ):
        right[code] = replace(
            BoundFactor.bind(f"C({code})", frame, scope),
            name=right[code].name,
            takes_new_levels=True,
        )
    keep = missing == "keep"
    censoring, censored = _censored(formula, left, frame)
    plain, covariates = [] if censoring else left, [] if keep else list(right.values())
    sizes = [factor for factor in right.values() if factor.call in SIZES]
    required = list(dict.fromkeys([*plain, *covariates, *sizes]))
    sizeless = _without_a_size(sizes, plain, frame, wanted)
    wanted = wanted & ~sizeless
    gaps = {factor.name: ~factor.expression.inputs(frame)[1] & wanted for factor in required}
    if censoring:
        gaps[left[0].name] = (
            np.isnan(Design(censored, (), keep, censoring).response(frame)[:, 0]) & wanted
        )

    # Incomplete rows go before any state is learnt. A transform may then make more of them.
    while True:
        complete = wanted & ~np.any(list(gaps.values()), axis=0)
        _check_rows(frame, complete, gaps, missing, LEAST_ROWS_OF_RATES if sizes else least_rows)
        rows = frame if complete.all() else frame.iloc[np.flatnonzero(complete)]
        learnt = {factor: factor.learn(rows, keep) for factor in (*plain, *right.values())}
        if all(learnt[factor][1].all() for factor in required):
            break
        for factor in required:
            gaps[factor.name][complete] |= ~learnt[factor][1]
    dropped = np.count_nonzero(wanted & ~complete)
    if dropped:
        can_keep = any(gaps[factor.name].any() for factor in covariates if factor not in sizes)
        hint = ' To keep rows with missing covariates, use missing="keep".' if can_keep else ""
        warn(
            f"Dropped {dropped:,} of {len(frame):,} rows with missing values "
            f"({_worst(gaps)}).{hint}"
        )

    built: list[Term] = [tuple(learnt[right[code]][0] for code in term) for term in terms]
    built = [_coded_if_large(term, built, len(rows)) for term in built]
    for covariate, present in map(learnt.__getitem__, right.values()):
        if not present.all() and not isinstance(covariate.encoder, Category):
            built.append((replace(covariate, encoder=Absence()),))
    built.sort(key=lambda term: isinstance(term[0].encoder, Size))  # sizes come last
    design = Design(censored or tuple(learnt[f][0] for f in left), tuple(built), keep, censoring)
    _check_design(design)
    _warn_of_look_alikes(design)
    return DesignAndRows(design, complete, mentioned, int(sizeless.sum()))


def _are_labels(values: pd.Series) -> bool:
    return values.dtype.kind not in "fmM" or (values.dtype.kind == "f" and not (values % 1).any())


def _coded_if_large(term: Term, terms: list[Term], rows: int) -> Term:
    """A category such as the units of a long panel, unless an interaction needs its indicators."""
    factor, encoder = term[0], term[0].encoder
    if not (isinstance(encoder, Category) and len(encoder.levels) > _FEW_LEVELS):
        return term
    is_alone = len(term) == 1 and sum(factor in other for other in terms) == 1
    is_large = rows * len(encoder.levels) > _MOST_INDICATORS
    return (
        (replace(factor, encoder=replace(encoder, is_coded=True)),)
        if is_large and is_alone
        else term
    )


def _without_a_size(
    sizes: list[BoundFactor], responses: list[BoundFactor], frame: pd.DataFrame, wanted: Mask
) -> Mask:
    """The rows with no exposure or no trials. They say nothing, unless they have events."""
    sizeless = np.zeros(len(frame), bool)
    for bound in sizes if wanted.any() else ():
        factor, rows = bound.learn(frame[wanted], False)[0], frame[wanted]
        assert isinstance(factor.encoder, Size)
        is_nothing = factor.encoder.is_nothing(factor.cells(rows))
        sizeless[wanted] |= is_nothing
        if not (is_nothing.any() and responses):
            continue
        cells = responses[0].learn(rows, False)[0].cells(rows)
        events = cells.filled(cells.numbers(), np.zeros(1))[:, 0] * is_nothing
        if events.any():
            what = "trials" if factor.encoder.is_trials else "exposure"
            first = int(np.flatnonzero(events)[0])
            raise FlexCodeError(
                f"{np.count_nonzero(events):,} row(s) have events but no {what}: in row "
                f"{rows.index.tolist()[first]!r}, {cells.name} is {events[first]:g} and "
                f"{factor.name} has a size of 0. Mend the size, or leave those rows out."
            )
    return sizeless


def _censored(
    formula: str, left: list[BoundFactor], frame: pd.DataFrame
) -> tuple[Censoring | None, tuple[Factor, ...]]:
    """For Surv(), how to read its columns, any of which may have meaningful gaps."""
    kind = _syntax.censoring_type(_syntax.tokenise(formula), set(frame.columns))
    if kind is None:
        return None, ()
    factors = tuple(Factor(f.name, f.expression, NumberEncoder(np.zeros(1))) for f in left)
    cells = factors[1].cells(frame)
    return Censoring.learn(kind, cells, _event_levels(left[1], cells)), factors


def _event_levels(event: BoundFactor, cells: Cells) -> list[Any]:
    """Those of a factor() or a pandas categorical, in order, and otherwise none.

    Text has no order unless it is given one, since the alphabet does not say what is censored.
    """
    values, given = pd.Series(cells.values), event.options.get("levels")
    if given is None and isinstance(values.dtype, pd.CategoricalDtype):
        return list(values.cat.categories)
    if event.call not in ("C", "factor") or not len(values):
        return []
    category = Category.learn(cells, cast(Any, given))
    return list(category.levels) if category.ordered else []


def _bind(
    formula: str, frame: pd.DataFrame, scope: Mapping[str, object], reserved: Collection[str]
) -> tuple[list[BoundFactor], dict[str, BoundFactor], list[_syntax.Term], list[str]]:
    sides, columns = _syntax.tokenise(formula), set(frame.columns)
    left = [BoundFactor.bind(code, frame, scope) for code in _syntax.responses(sides, columns)]
    taken = {*reserved, *(name for factor in left for name in factor.expression.columns)}

    # A column that a special term reads, such as a text or an exposure, stays out of the dot.
    named = dict.fromkeys(code for term in _syntax.terms(sides, columns, ["_"])[0] for code in term)
    special = {
        c: BoundFactor.bind(c, frame, scope)
        for c in named
        if c.startswith(("curve(", "samples(", "text(", "offset(", "trials("))
    }
    taken.update(name for f in special.values() if f.call for name in f.expression.columns)

    terms, removed = _syntax.terms(sides, columns, [c for c in frame.columns if c not in taken])
    # A separator at the end of each line of a file makes a column with nothing in it.
    dotted = {code for term in terms for code in term} - named.keys()
    empty = [c for c in frame.columns if _syntax.reference(c) in dotted and _is_empty(frame[c])]
    if empty:
        warn(f"The dot leaves out {', '.join(map(repr, empty))}, in which every value is missing.")
        terms = [term for term in terms if set(map(_syntax.reference, empty)).isdisjoint(term)]
    codes = dict.fromkeys(code for term in terms for code in term)
    if _ROW_NUMBERS in codes and _ROW_NUMBERS not in named:
        warn(
            "The dot takes in 'Unnamed: 0', which is usually a file's row numbers. Read it with "
            "pd.read_csv(..., index_col=0), or name the column in the formula."
        )
    right = {code: special.get(code) or BoundFactor.bind(code, frame, scope) for code in codes}
    mentioned = [
        name
        for term in removed
        for code in term
        for name in Expression.columns_in(code, frame.columns, {} if code.isidentifier() else scope)
    ]
    return left, right, terms, mentioned


def _is_empty(values: pd.Series) -> bool:
    return bool(len(values)) and not np.any(pd.notna(values))


def _worst(gaps: dict[str, Array]) -> str:
    counts = sorted(
        ((int(gap.sum()), name) for name, gap in gaps.items() if gap.any()), reverse=True
    )
    listed = ", ".join(f"{name} in {count:,}" for count, name in counts[:5])
    return listed + (", ..." if len(counts) > 5 else "")


def _check_rows(
    frame: pd.DataFrame, complete: Mask, gaps: dict[str, Array], missing: Missing, least: int
) -> None:
    incomplete = np.any(list(gaps.values()), axis=0)
    if missing == "raise" and incomplete.any():
        raise FlexCodeError(
            f"{incomplete.sum():,} row(s) have missing values ({_worst(gaps)}), the first being "
            f"row {frame.index.tolist()[incomplete.argmax()]!r}. Fill them "
            'in, or use missing="drop" or "keep".'
        )
    if complete.sum() < least:
        remedy = (
            f'Values are missing: {_worst(gaps)}. Leave out such covariates, or use missing="keep".'
            if incomplete.any()
            else "Use more data."
        )
        raise FlexCodeError(
            f"Only {complete.sum()} of {len(frame):,} rows can be used, and a fit needs at least "
            f"{least}. {remedy}"
        )


def _warn_of_look_alikes(design: Design) -> None:
    for factor in (*design.responses, *design.factors):
        if isinstance(factor.encoder, Category) and (found := factor.encoder.look_alikes()):
            more = f", and {len(found) - 1} more such" if len(found) > 1 else ""
            warn(
                f"{factor.name} has levels that differ only in case, spaces or the encoding of an "
                f"accent: {' and '.join(map(repr, found[0]))}{more}. They are fitted apart. If "
                'they are one, merge them with .str.strip(), .lower() or .normalize("NFC").'
            )


def _check_design(design: Design) -> None:
    for response in design.responses:
        encoder = response.encoder
        if isinstance(encoder, Category):
            if len(design.responses) > 1:
                raise FlexCodeError(
                    f"Several responses must all be numbers, and {response.name} is a category. "
                    "Fit it apart."
                )
            if len(encoder.levels) > _MOST_LEVELS:
                raise FlexCodeError(
                    f"The response {response.name} has {len(encoder.levels):,} levels, over the "
                    f"limit of {_MOST_LEVELS:,}. Merge rare levels, or treat it as a number."
                )
        elif not isinstance(encoder, NumberEncoder) or len(encoder.median) != 1:
            raise FlexCodeError(
                f"The response {response.name} must be one number or category in each row. For an "
                "angle, use period=; for several responses, write a + b ~ ...."
            )
    # The time of entry is known from the start, and may well be a covariate.
    outcomes = design.responses[: 2 if design.censoring else None]
    response_columns = {
        name for f in outcomes if f.expression.is_column for name in f.expression.columns
    }
    for term in design.terms:
        for factor in term:
            if len(term) > 1 and not isinstance(
                factor.encoder, NumberEncoder | Category | CyclicEncoder
            ):
                raise FlexCodeError(f"{factor.name} cannot be in an interaction. Add it with +.")
            both = response_columns.intersection(factor.expression.columns)
            if both:
                raise FlexCodeError(
                    f"The response {both.pop()!r} is also among the covariates, "
                    f"in {factor.name}. Remove it there."
                )
