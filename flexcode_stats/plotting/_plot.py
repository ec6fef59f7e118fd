"""plot(): checking its arguments and choosing the figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flexcode_stats._errors import FlexCodeError, check_choice
from flexcode_stats.distribution._public import checked_levels
from flexcode_stats.plotting import _bands, _checks, _densities, _maps
from flexcode_stats.plotting._canvas import closing_on_failure, panels

if TYPE_CHECKING:
    from flexcode_stats.results._fit import Fit
    from flexcode_stats.results._results import FlexCodeResults

_REGIONS = ("density", "hpd", "bands")
_CHECKS = ("coverage", "pit", "importance", "tuning", "scatter")


def _default_kind(fit: Fit, newdata: Any, ax: Any, x: str | None) -> str:
    if x is not None:
        return "bands"
    if newdata is not None or fit.bivariate or not fit.design.terms:
        return "density"
    if len(_bands.readings(fit)) == len(_bands.walkable(fit)) == 1:
        return "bands"
    return "scatter" if isinstance(ax, Axes) else "diagnostics"


@closing_on_failure()
def plot(
    results: FlexCodeResults, newdata: Any, kind: str | None, ax: Any, x: str | None, level: Any
) -> Figure:
    fit = results._fit
    if isinstance(newdata, str):
        raise FlexCodeError(
            f"The first argument of plot() is newdata. Write plot(kind={newdata!r})."
        )
    kind = _default_kind(fit, newdata, ax, x) if kind is None else kind
    check_choice("kind", kind, (*_REGIONS, *_CHECKS, "diagnostics"))
    uses = {"x": kind == "bands", "level": kind in _REGIONS, "newdata": kind != "tuning"}
    for name, value in (("x", x), ("level", level), ("newdata", newdata)):
        if value is not None and not uses[name]:
            raise FlexCodeError(f"{name}= does not apply to kind={kind!r}. Leave it out.")
    if kind in _REGIONS:
        return _regions(results, newdata, kind, ax, x, level)
    if kind == "diagnostics":
        return _checks.page(results, newdata, ax)
    both = kind == "scatter" and fit.bivariate and not isinstance(ax, Axes)
    figure, axes = panels(ax, 1 + both, (4.8, 3.9))
    getattr(_checks, kind)(results, newdata, axes[0])
    if both:
        _checks.scatter(results, newdata, axes[1], axis=1)
    return figure


def _regions(
    results: FlexCodeResults, newdata: Any, kind: str, ax: Any, x: str | None, level: Any
) -> Figure:
    fit = results._fit
    usual = [0.5, 0.8, 0.95] if fit.bivariate else [0.95] if kind == "density" else [0.5, 0.95]
    levels = usual if level is None else checked_levels(level).tolist()
    if kind == "bands":
        return _bands.bands(results, newdata, ax, levels, x)
    if newdata is None and not fit.design.terms:
        newdata = fit.seen.frame.iloc[:1, :0].set_axis(["every row"])
    draw = (
        _maps.maps
        if fit.bivariate
        else _densities.density_panels
        if kind == "density"
        else _densities.hpd_rows
    )
    return draw(results, newdata, ax, levels)
