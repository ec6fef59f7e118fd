"""flexcode(): a formula and a data frame in, conditional densities out."""

from __future__ import annotations

from flexcode_stats.common._errors import listing_keywords
from flexcode_stats.common._typing import (
    Atoms,
    Bounds,
    Missing,
    OutlierRule,
    Period,
    Postprocess,
    Progress,
    Seed,
    SupportName,
    TransformName,
)
from flexcode_stats.fitting._formula import fit_formula
from flexcode_stats.fitting._options import Options, PerRow, ValidationOption
from flexcode_stats.formula._learn import callers_scope
from flexcode_stats.formula._table import TableLike
from flexcode_stats.regression._names import RegressionOption
from flexcode_stats.results._results import FlexCodeResults
from flexcode_stats.series._choices import BasisOption

__all__ = ["flexcode"]


@listing_keywords
def flexcode(
    formula: str,
    data: TableLike,
    *,
    basis: BasisOption = "auto",
    regression: RegressionOption = "auto",
    transform: TransformName | None = None,
    n_terms: int | None = None,
    max_terms: int | None = None,
    postprocess: Postprocess = "auto",
    bounds: Bounds = None,
    period: Period = None,
    support: SupportName = "auto",
    atoms: Atoms = "auto",
    weights: PerRow = None,
    freq_weights: PerRow = None,
    validation: ValidationOption = None,
    groups: PerRow = None,
    time: str | None = None,
    missing: Missing = "drop",
    outliers: OutlierRule = "auto",
    n_jobs: int = -1,
    random_state: Seed = 0,
    progress: Progress = "auto",
) -> FlexCodeResults:
    """Estimate the whole distribution of a response, given covariates.

    The density is expanded in an orthonormal basis, and each coefficient is estimated by
    regression (Izbicki and Lee, 2017). Everything is tuned on held-out rows.

    Parameters
    ----------
    formula : str
        Such as ``"z ~ x1 + C(cat)"``, ``"z ~ . - id"`` or ``"lat + lon ~ text(name)"``. A response
        that is text, boolean, categorical or inside ``C()`` is discrete, and
        ``Surv(time, event)`` is censored. Up to 12 responses may be joined by ``+``.
    data : DataFrame
        Or a dict of arrays, a structured array, or a Polars or Arrow table. It is never changed.
    basis : str, Basis or pair, default "auto"
        "cosine", "fourier", "spectral", "indicator", or an orthogonal wavelet such as "haar" or
        "db3". "auto" is cosine for a number, Fourier for an angle and indicator for a category.
    regression : str, regressor or list, default "auto"
        "rf", "net", "knn", "kernel", "sam", "lasso", "spectral", "sdm", "boost" or "xgboost"; an
        object from `regression`; a scikit-learn regressor or pipeline; or a list of these to stack.
        "auto" stacks forest series with networks and an additive model, as far as each helps.
    transform : {"range", "log", "quantile", "center", "location-scale"}, optional
        What the series expands. By default held-out rows choose among the response itself
        ("range"), its rank and its scaled residual. A named regression with `n_terms` or
        ``postprocess="paper"`` keeps to "range". Results are always in the units of the
        formula's left side.
    n_terms, max_terms : int, optional
        Fix the number of terms, or cap the search for it.
    postprocess : {"auto", "paper"}, default "auto"
        A tuned taper, sharpening and tails; or the paper's hard cutoff and bump removal.
    bounds : pair or dict, optional
        Hard limits of the response, such as ``(0, None)``. A dict by name for several.
        By default a response that reaches 0 and never goes below stops there.
    period : float or dict, optional
        The period of a circular response, such as 360. A dict by name for several.
    support : {"auto", "integers", "continuous"}, default "auto"
        Whether the response is a count. "auto" says so if every training response is whole.
    atoms : "auto", list of float or None, default "auto"
        Values that have a probability of their own, such as 0 or a cap. "auto" finds those that
        hold far more rows than their surroundings explain.
    weights : str or array, optional
        A column or a value for each row. They reach the regressions, tuning and reported losses.
    freq_weights : str or array, optional
        A column or a count for each row, which stands for that many cases.
    validation : float, DataFrame or splitter, optional
        The rows to hold out. By default out-of-bag rows, leave-one-out or five folds.
    groups : str or array, optional
        Rows with equal values are always held out together. With `time`, each group is a series.
    time : str, optional
        A column, or the index by its name, of dates, periods or numbers. The formula may then hold
        ``lag(x, 1)`` and ``past(z)``, stretches of time are held out whole, and standard errors
        allow for dependence.
    missing : {"drop", "keep", "raise"}, default "drop"
        Drop incomplete rows with a warning, keep those with missing covariates, or refuse them.
    outliers : {"auto", "keep"}, default "auto"
        "auto" holds back a value that neither its column's tail nor the other columns explain,
        with a warning. "keep" believes every value, as ``postprocess="paper"`` always does.
    n_jobs : int, default -1
        How many cores to use, -1 being all. The result does not depend on it.
    random_state : int, default 0
        The seed. None draws a fresh one.
    progress : bool or "auto", default "auto"
        Show a progress bar; "auto" does so for long work in a terminal or notebook.

    Returns
    -------
    FlexCodeResults

    Raises
    ------
    FlexCodeError
        If the data or an argument cannot be used. The message says what to do.

    Examples
    --------
    >>> from flexcode_stats import datasets
    >>> fit = flexcode("z ~ x", data=datasets.make_bimodal(2000), regression="rf")
    >>> fit.distribution({"x": [-0.5, 0.9]}).n_modes().tolist()
    [1, 2]
    """
    options = Options(
        basis=basis,
        regression=regression,
        transform=transform,
        n_terms=n_terms,
        max_terms=max_terms,
        postprocess=postprocess,
        bounds=bounds,
        period=period,
        support=support,
        atoms=atoms,
        weights=weights,
        freq_weights=freq_weights,
        validation=validation,
        groups=groups,
        time=time,
        missing=missing,
        outliers=outliers,
        n_jobs=n_jobs,
        random_state=random_state,
        progress=progress,
    )
    return FlexCodeResults(fit_formula("flexcode", formula, data, callers_scope(), options))
