"""What plot(kind="bands") shows: predictions along one covariate, with the others held."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from flexcode_stats.common._errors import FlexCodeError, check_choice
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.formula._table import TableLike, as_frame
from flexcode_stats.plotting._bands import Bands, CovariateAxis
from flexcode_stats.plotting._canvas import AxesOption, brief
from flexcode_stats.plotting._painter import Painter
from flexcode_stats.results._regions import hpd

_STEPS = 300  # along a numeric covariate: about two pixels each
_POINTS = 4_000  # of the data; more would only hide the bands
_NOTE_LENGTH = 70  # characters that fit above the axes


def plot_bands(
    fit: Fit,
    painter: Painter,
    data: TableLike | None,
    ax: AxesOption,
    levels: list[float],
    x: str | None,
) -> Figure:
    columns = fit.columns
    if not painter.draws_bands or not columns.plain:
        raise FlexCodeError(
            'kind="bands" needs one response and a plain covariate. Use kind="density".'
        )
    if x is None and len(columns.plain) > 1:
        raise FlexCodeError(
            f'kind="bands" needs the covariate to run along, as in x={columns.plain[0]!r}.'
        )
    x = columns.plain[0] if x is None else x
    check_choice("x", x, columns.plain)
    steps = columns.steps(x, _STEPS)
    held = {name: columns.typical(name) for name in columns.readings if name != x}
    frame = pd.DataFrame({x: steps.array} | {name: [v] * len(steps) for name, v in held.items()})
    along = CovariateAxis(x, steps, columns.is_discrete(x))

    shown = fit.seen.frame if data is None else as_frame(data, "newdata")
    shown = shown.iloc[:: len(shown) // _POINTS + 1]
    z = fit.responses_in(shown)
    points = (along.scattered(columns.read(shown, x)), z) if np.isfinite(z).any() else None
    bands = Bands(along, fit.rows(frame)[1], hpd(fit, frame, levels).dropna(), levels, points)
    return painter.bands(bands, _held_note(held), ax)


def _held_note(held: dict[str, object]) -> str:
    if not held:
        return ""
    listed = ", ".join(f"{name} = {brief(value)}" for name, value in held.items())
    note = "Other covariates held at their median or commonest level"
    return f"{note}:\n{listed}" if len(listed) < _NOTE_LENGTH else note
