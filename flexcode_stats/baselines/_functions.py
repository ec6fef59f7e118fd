"""The baselines' public functions, which differ only in how they weigh the training rows."""

from __future__ import annotations

from typing import Protocol

from flexcode_stats.common._errors import listing_keywords
from flexcode_stats.common._typing import Atoms, Bounds, Missing, Progress, Seed, SupportName
from flexcode_stats.fitting._formula import fit_formula
from flexcode_stats.fitting._options import Options, PerRow, ValidationOption
from flexcode_stats.formula._learn import callers_scope
from flexcode_stats.formula._table import TableLike
from flexcode_stats.results._results import FlexCodeResults

_DOCSTRING = """{summary}

    Parameters
    ----------
    formula : str
        With one numeric response.
    data : DataFrame
    bounds, support, atoms, weights, freq_weights, validation, groups, missing
        As for `flexcode`.
    n_jobs, random_state, progress
        As for `flexcode`.

    Returns
    -------
    FlexCodeResults

    Examples
    --------
    >>> from flexcode_stats import baselines, datasets
    >>> baselines.{name}("eruptions ~ waiting", datasets.load_faithful()).nobs
    272
    """


class _Baseline(Protocol):
    def __call__(
        self,
        formula: str,
        data: TableLike,
        *,
        bounds: Bounds = ...,
        support: SupportName = ...,
        atoms: Atoms = ...,
        weights: PerRow = ...,
        freq_weights: PerRow = ...,
        validation: ValidationOption = ...,
        groups: PerRow = ...,
        missing: Missing = ...,
        n_jobs: int = ...,
        random_state: Seed = ...,
        progress: Progress = ...,
    ) -> FlexCodeResults: ...


def _baseline(name: str, summary: str) -> _Baseline:
    def baseline(
        formula: str,
        data: TableLike,
        *,
        bounds: Bounds = None,
        support: SupportName = "auto",
        atoms: Atoms = "auto",
        weights: PerRow = None,
        freq_weights: PerRow = None,
        validation: ValidationOption = None,
        groups: PerRow = None,
        missing: Missing = "drop",
        n_jobs: int = -1,
        random_state: Seed = 0,
        progress: Progress = "auto",
    ) -> FlexCodeResults:
        options = Options(
            bounds=bounds,
            support=support,
            atoms=atoms,
            weights=weights,
            freq_weights=freq_weights,
            validation=validation,
            groups=groups,
            missing=missing,
            n_jobs=n_jobs,
            random_state=random_state,
            progress=progress,
        )
        return FlexCodeResults(fit_formula(name, formula, data, callers_scope(), options))

    baseline.__name__ = baseline.__qualname__ = name
    baseline.__doc__ = _DOCSTRING.format(name=name, summary=summary)
    return listing_keywords(baseline)


kde = _baseline(
    "kde", "The ratio of kernel density estimates, with one Gaussian bandwidth for all covariates."
)
product_kde = _baseline(
    "product_kde", "The paper's KDE-Tree: a kernel estimator with a bandwidth for each covariate."
)
knn_kde = _baseline(
    "knn_kde", "A kernel density estimate from the responses of the nearest neighbours."
)
functional_kde = _baseline(
    "functional_kde",
    "The kernel estimator for ``curve()`` or ``samples()``, with the kernel 1 - u^2.",
)
