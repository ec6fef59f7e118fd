"""A fit to a file and back."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import partial
from importlib import metadata

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import check_choice
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.fitting._options import ROW_OPTIONS
from flexcode_stats.formula._safety import untrusted_code
from flexcode_stats.legacy._fields import upgraded
from flexcode_stats.legacy._fits import up_to_date
from flexcode_stats.storage import _archive
from flexcode_stats.storage._codec import needs_trust

# Two counts, because a misshapen array can broadcast against one of them by chance.
_HELD_OUT_ROWS, _NEW_ROWS = 2, 3


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    own = fit.training
    named = [
        name for option in ROW_OPTIONS if isinstance(name := fit.call.options.get(option), str)
    ]
    if fit.calibration_by is not None and fit.calibration_by.grouping.by in own.data:
        named.append(fit.calibration_by.grouping.by)
    used = {*fit.design.columns, *named}
    timeline = fit.timeline
    if timeline is not None:
        used = {*used, *timeline.columns, timeline.clock.name}.intersection(own.data.columns)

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
        Fit(**fit.parts()),  # one that was opened from an old file may be of a subclass
        null=fit.without_covariates,
        call=replace(fit.call, options=options),
        training=replace(own, data=data, validation=validation),
    )
    _archive.write(path, slim, description, partial(_checked, trusted=True))


def load(path: str | os.PathLike[str], trusted: bool) -> Fit:
    check_choice("trusted", trusted, (True, False))
    return _archive.read(path, trusted, lambda fit: up_to_date(_checked(fit, trusted)), upgraded)


def _checked(fit: object, trusted: bool) -> Fit:
    if not isinstance(fit, Fit):
        raise TypeError("it holds something else")
    if not trusted and (code := untrusted_code(fit.call.formula, fit.training.data.columns)):
        raise needs_trust(f"a formula with {code!r}")
    _try_out(fit)
    return fit


def _try_out(fit: Fit) -> None:
    """Score a few rows, held out and as new, so that records which disagree fail at once."""
    own = fit.training
    with np.errstate(all="ignore"):
        shapes = {part.shape for part in (own.rows, own.weights, own.groups)}
        if shapes != {(len(fit.seen.x),)} or not np.isin(own.held, np.arange(len(own.rows))).all():
            raise IndexError("its training rows do not match their weights, groups or folds")
        fit.scores(fit.seen.take(own.held[:_HELD_OUT_ROWS]))
        fit.scores(replace(fit.seen.take(np.arange(_NEW_ROWS) % len(fit.seen)), leave_out=None))
