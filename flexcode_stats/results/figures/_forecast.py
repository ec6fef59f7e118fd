"""What the fan chart shows."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.distribution._arguments import checked_levels
from flexcode_stats.fitting._fit import Fit
from flexcode_stats.formula._table import as_frame
from flexcode_stats.plotting._canvas import AxesOption
from flexcode_stats.plotting._fan import Fan, draw_fans
from flexcode_stats.results._forecast import Future, timeline_of
from flexcode_stats.results.figures._options import PlotOptions
from flexcode_stats.timeline._clock import times_in

_LEVELS = (0.5, 0.8, 0.95)
_STEPS, _MOST_SERIES = 12, 9
_HISTORY, _LEAST_HISTORY = 4, 48  # times the steps ahead, so that the fan is not a sliver


def plot_forecast(fit: Fit, options: PlotOptions, ax: AxesOption) -> Figure:
    timeline = timeline_of(fit, 'kind="forecast"')
    if not fit.response.axes:
        raise FlexCodeError("Levels have no fan chart. Draw forecast(steps).plot.area() instead.")
    if options.steps is not None and options.newdata is not None:
        raise FlexCodeError("Give either steps= or the future rows, and not both.")
    steps = next((s for s in (options.steps, options.newdata) if s is not None), _STEPS)
    future, clock = Future.of(fit, steps, None), timeline.clock
    levels = checked_levels(_LEVELS if options.level is None else options.level)
    wanted = np.r_[0.5, (1 - levels) / 2, (1 + levels) / 2]
    quantiles = fit.response.tables.quantiles(future.densities, wanted)
    rows, seen = future.frame.iloc[-future.count :], [fit.training.whole]
    if not isinstance(steps, int | np.integer):
        seen.append(times_in(as_frame(steps), clock.name))
    observed = (
        pd.concat(
            pd.DataFrame(
                {
                    "series": timeline.labels(part),
                    "time": clock.read(part),
                    "z": fit.responses_in(part),
                }
            )
            for part in seen
        )
        .dropna()
        .sort_values("time")
    )
    fans, labels = [], timeline.labels(rows)
    for name in labels.unique()[:_MOST_SERIES]:
        is_own, own = (labels == name).to_numpy(), observed[observed["series"] == name]
        times = clock.read(rows)[is_own]
        shown = max(_HISTORY * len(times), _LEAST_HISTORY) + np.sum(own["time"] >= times.min())
        title = f"{timeline.groups} = {name}" if timeline.groups else ""
        fans.append(Fan(title, own.set_index("time")["z"].iloc[-shown:], times, quantiles[is_own]))
    note = (
        f"The first {len(fans)} of {labels.nunique():,} series"
        if labels.nunique() > len(fans)
        else ""
    )
    return draw_fans(fans, levels.tolist(), (clock.name, fit.response.names[0]), note, ax)
