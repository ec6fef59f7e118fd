"""The baselines' public functions, which differ only in how they weigh the training rows."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from flexcode_stats import _fitting
from flexcode_stats._errors import listing_keywords
from flexcode_stats.baselines import _weights
from flexcode_stats.baselines._kernel_density import Judge, fit_kernel_density
from flexcode_stats.regression._protocol import Smoother
from flexcode_stats.results._results import FlexCodeResults

_DOCSTRING = """{summary}

    Parameters
    ----------
    formula : str
        With one numeric response.
    data : DataFrame
    bounds, weights, validation, groups, missing, n_jobs, random_state, progress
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


def _baseline(
    name: str, choose: Callable[[Judge], Smoother], summary: str
) -> Callable[..., FlexCodeResults]:
    def baseline(
        formula: str,
        data: Any,
        *,
        bounds: Any = None,
        weights: Any = None,
        validation: Any = None,
        groups: Any = None,
        missing: str = "drop",
        n_jobs: int = -1,
        random_state: int | None = 0,
        progress: bool | str = "auto",
    ) -> FlexCodeResults:
        return _fitting.run(name, {key: value for key, value in locals().items() if key != "name"})

    baseline.__name__ = baseline.__qualname__ = name
    baseline.__doc__ = _DOCSTRING.format(name=name, summary=summary)
    _fitting.register(baseline, lambda options: partial(fit_kernel_density, name, choose))
    return listing_keywords(baseline)


kde = _baseline(
    "kde",
    partial(_weights.window, gaussian=True),
    "The ratio of kernel density estimates, with one Gaussian bandwidth for all covariates.",
)
product_kde = _baseline(
    "product_kde",
    _weights.product,
    "The paper's KDE-Tree: a kernel estimator with a bandwidth for each covariate.",
)
knn_kde = _baseline(
    "knn_kde",
    _weights.neighbours,
    "A kernel density estimate from the responses of the nearest neighbours.",
)
functional_kde = _baseline(
    "functional_kde",
    partial(_weights.window, gaussian=False),
    "The kernel estimator for ``curve()`` or ``samples()``, with the kernel 1 - u^2.",
)
