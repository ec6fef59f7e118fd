"""A fit to a file and back."""

from __future__ import annotations

import os
from dataclasses import replace
from importlib import metadata

import numpy as np
import pandas as pd

from flexcode_stats._errors import check_choice
from flexcode_stats.formula._safety import untrusted_code
from flexcode_stats.results._fit import Fit
from flexcode_stats.storage import _archive
from flexcode_stats.storage._codec import needs_trust


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    own = fit.training
    named = [
        name
        for option in ("weights", "groups")
        if isinstance(name := fit.call.options.get(option), str)
    ]
    used = {*fit.design.columns, *named}

    def trimmed(frame: pd.DataFrame) -> pd.DataFrame:
        """Columns that were never read stay out. A subtracted one keeps its name, for update()."""
        kept = frame.loc[:, frame.columns.isin(used)]
        return kept.assign(**dict.fromkeys(sorted(set(own.mentioned) - used), np.nan))

    data, validation = (
        trimmed(own.data),
        None if own.validation is None else trimmed(own.validation),
    )
    options = fit.call.options | ({} if validation is None else {"validation": validation})
    description = {
        "written_by": f"flexcode_stats {metadata.version('flexcode_stats')}",
        "function": fit.call.function,
        "formula": fit.call.formula,
        "nobs": own.nobs,
        "training_columns": sorted(used),
    }
    slim = replace(
        fit,
        call=replace(fit.call, options=options),
        training=replace(own, data=data, validation=validation),
    )
    _archive.write(path, slim, description)


def load(path: str | os.PathLike[str], trusted: bool) -> Fit:
    check_choice("trusted", trusted, (True, False))
    fit = _archive.read(path, trusted)
    if not isinstance(fit, Fit):
        raise _archive.unreadable(path, "it holds something else")
    if not trusted and (
        code := untrusted_code(fit.call.formula, fit.design, fit.training.data.columns)
    ):
        raise needs_trust(f"a formula with {code!r}")
    return fit
