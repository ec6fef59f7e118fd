"""A learnt formula, which turns any frame into covariates and responses."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from flexcode_stats.common._covariates import Block, Covariates, Selection
from flexcode_stats.common._errors import FlexCodeError, check_size, quietly, warn
from flexcode_stats.common._outcomes import Outcomes
from flexcode_stats.common._stored import cached_property, stored
from flexcode_stats.common._typing import Floats, Indices, Mask
from flexcode_stats.formula._factor import Factor
from flexcode_stats.formula._reading import NUMBER, in_days, reading_of
from flexcode_stats.formula._survival import Censoring, are_recurrent
from flexcode_stats.formula.terms._encoders import Category
from flexcode_stats.formula.terms._size import Size
from flexcode_stats.formula.terms._text import Words

Term = tuple[Factor, ...]


@stored("design")
@dataclass(frozen=True, eq=False)
class Design:
    """Term k becomes block k of the covariates."""

    responses: tuple[Factor, ...]
    terms: tuple[Term, ...]
    keeps_missing: bool
    censoring: Censoring | None = None  # if so, the responses are the columns of Surv()

    @property
    def names(self) -> list[str]:
        return [response.name for response in self.responses[: 1 if self.censoring else None]]

    @property
    def category(self) -> Category | None:
        """The response's levels, if it is discrete."""
        encoder = self.responses[0].encoder
        return encoder if isinstance(encoder, Category) else None

    @property
    def size(self) -> Size | None:
        """Its trials, or the first of its offsets."""
        by_code = {f.encoder.code: f.encoder for f in self.factors if isinstance(f.encoder, Size)}
        sizes = list(by_code.values())  # a combination has each once for every fit
        if len(sizes) > 1 and any(size.is_trials for size in sizes):
            raise FlexCodeError(f"A count has one size. Keep {sizes[0].code} or {sizes[1].code}.")
        return sizes[0] if sizes else None

    @cached_property
    def factors(self) -> list[Factor]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @cached_property
    def variables(self) -> dict[str, list[int]]:
        """For each covariate, the terms that it enters."""
        found: dict[str, list[int]] = {}
        for k, term in enumerate(self.terms):
            for name in dict.fromkeys(name for factor in term for name in factor.variables):
                found.setdefault(name, []).append(k)
        return found

    @property
    def columns(self) -> list[str]:
        """Every column that is read."""
        factors = (*self.responses, *self.factors)
        return list(dict.fromkeys(name for f in factors for name in f.expression.columns))

    @property
    def captured(self) -> dict[str, object]:
        factors = (*self.responses, *self.factors)
        return {name: value for f in factors for name, value in f.expression.captured.items()}

    def vocabularies(self) -> Iterator[tuple[int, Sequence[str]]]:
        """Each text term's position and words."""
        for k, term in enumerate(self.terms):
            if isinstance(term[0].encoder, Words):
                yield k, term[0].encoder.vocabulary

    def covariates(self, frame: pd.DataFrame) -> tuple[Covariates, Mask]:
        """The covariates of the rows that can be predicted, and which rows those are."""
        encoded = {factor: factor.encode(frame) for factor in self.factors}
        blocks = (interact([encoded[factor][0] for factor in term]) for term in self.terms)
        x, usable = Covariates(tuple(blocks), len(frame)), np.ones(len(frame), bool)
        for block, present in encoded.values():
            if not self.keeps_missing or block.kind in ("size", "past"):
                usable &= present
        return x if usable.all() else x.take(np.flatnonzero(usable)), usable

    def response(self, frame: pd.DataFrame) -> Floats:
        """Every row's response, NaN where it is missing: (n,), or (n, responses).

        If it is censored, the columns of `Outcomes`.
        """
        if self.censoring is not None:
            return self.censoring.limits(*(factor.cells(frame) for factor in self.responses))
        z = np.full((len(frame), len(self.responses)), np.nan)
        for k, factor in enumerate(self.responses):
            cells = factor.cells(frame)
            z[cells.present, k] = (
                cells.numbers()[:, 0]
                if self.category is None
                else self.category.response_codes(cells)
            )
        return z if len(self.responses) > 1 else z[:, 0]

    def warn_if_recurrent(self, z: Floats, groups: Indices) -> None:
        """`z` holds the training responses, and `groups` the user's own groups."""
        if self.censoring is not None and are_recurrent(Outcomes.of(z), groups):
            warn(
                "These look like recurrent events: some groups are at risk again after an event. "
                "Surv() takes each row for a lifetime of its own, so sf() is not the chance of "
                "staying free of events. For that, keep each group's rows up to its first event. "
                "For the rate, fit each group's count with offset(log(time)), or use an "
                "Andersen-Gill or frailty model, as in R's survival::coxph."
            )

    def as_given(self, z: Floats) -> Any:
        """Responses as the user's column has them: levels in place of their codes."""
        if self.category is None:
            return z
        return np.array([*self.category.levels, None], object)[np.nan_to_num(z, nan=-1).astype(int)]

    def as_rates(self, z: Floats, sizes: Floats, padding: float) -> Floats:
        """A response with a size as a log rate or log odds. `padding` gives 0 a log."""
        if self.size is None:
            return z
        if self.size.is_trials:
            return special.logit((z + 0.5) / (sizes + 1))
        return np.log(np.maximum(z, 0) + padding) - sizes

    def readers(self, frame: pd.DataFrame) -> tuple[Callable[[str, Any], Floats], ...]:
        """For each response, if any is a time in this frame: from a user's values to days."""
        values = (factor.cells(frame).values for factor in self.responses[: len(self.names)])
        readings = [
            reading_of(own) if isinstance(own, pd.Series) and own.dtype.kind in "mM" else NUMBER
            for own in values
        ]
        are_numbers = self.category is not None or set(readings) == {NUMBER}
        return () if are_numbers else tuple(partial(in_days, reading) for reading in readings)

    def taking_new_levels(self) -> Design:
        """The same, but a covariate's unknown level is a random new one, and is not refused."""
        lenient = {
            factor: replace(factor, encoder=replace(factor.encoder, lenient=True))
            for factor in self.factors
            if isinstance(factor.encoder, Category)
        }
        terms = tuple(tuple(lenient.get(factor, factor) for factor in term) for term in self.terms)
        return replace(self, terms=terms)

    def with_values(
        self, frame: pd.DataFrame, x: Covariates, values: Mapping[str, object]
    ) -> Covariates:
        """`x`, which are the covariates of `frame`, with some columns set to one value each."""
        frame, blocks = frame.assign(**values), list(x.blocks)
        for k, term in enumerate(self.terms):
            if any(name in values for factor in term for name in factor.expression.columns):
                blocks[k] = interact([factor.encode(frame)[0] for factor in term])
        return Covariates(tuple(blocks), len(x))

    def apart_from(self, name: str, frame: pd.DataFrame, x: Covariates) -> Covariates:
        """The same without one covariate. Of an interaction with it, the other factors stay."""
        blocks = dict(zip(self.terms, x.blocks, strict=True))
        rest = (
            tuple(f for f in term if name not in (*f.variables, *f.expression.columns))
            for term in self.terms
        )
        kept = (
            blocks.get(term) or interact([factor.encode(frame)[0] for factor in term])
            for term in dict.fromkeys(rest)
            if term
        )
        return Covariates(tuple(kept), len(x))

    def shuffled(
        self, frame: pd.DataFrame, x: Covariates, variables: Collection[str], order: Indices
    ) -> Covariates:
        """`x`, which are the covariates of `frame`, with some covariates' rows reordered."""
        return self.recombined(frame, x, slice(None), dict.fromkeys(variables, order))

    def recombined(
        self, frame: pd.DataFrame, x: Covariates, own: Selection, sources: Mapping[str, Indices]
    ) -> Covariates:
        """The frame's rows `own`, in which each covariate of `sources` comes from other rows."""

        def source(factors: Sequence[Factor]) -> Selection | None:
            """The rows from which all of these come, if those are the same."""
            names = [name for factor in factors for name in factor.variables]
            first, *others = [sources.get(name, own) for name in names] or [own]
            return first if all(other is first for other in others) else None

        def encode(factor: Factor) -> Block:
            rows = source([factor])
            if rows is None:
                columns = {n: frame[n].array[sources.get(n, own)] for n in factor.variables}
                try:
                    return factor.encode(pd.DataFrame(columns))[0]
                except FlexCodeError:  # values that never met give an infinity, so it moves whole
                    rows = next(sources[name] for name in factor.variables if name in sources)
            return factor.encode(frame)[0].take(rows)

        with quietly():
            blocks = tuple(
                interact(list(map(encode, term)))
                if (rows := source(term)) is None
                else block.take(rows)
                for term, block in zip(self.terms, x.blocks, strict=True)
            )
        return Covariates(blocks, len(np.arange(len(x))[own]))


def interact(blocks: Sequence[Block]) -> Block:
    """The products of one column from each block."""
    if len(blocks) == 1:
        return blocks[0]
    n, widths = len(blocks[0].values), [block.width for block in blocks]
    check_size(
        "An interaction", (n, *widths), "Leave it out; forests and the default find it unaided."
    )
    values = reduce(
        lambda a, b: (a[:, :, None] * b[:, None]).reshape(n, a.shape[1] * b.shape[1]),
        (block.values for block in blocks),
    )
    return Block("category" if all(b.kind == "category" for b in blocks) else "numeric", values)
