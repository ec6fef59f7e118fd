"""The arguments of plot() that only some kinds of figure take."""

from __future__ import annotations

from typing import Any, NamedTuple

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Level, Probabilities
from flexcode_stats.formula._table import TableLike
from flexcode_stats.response.statistics._statistic import StatisticName
from flexcode_stats.results.reading._scenarios import At

_TAKEN = {
    "density": {"level"},
    "hpd": {"level"},
    "bands": {"x", "level", "at"},
    "centiles": {"x", "level", "by", "at", "q"},
    "effects": {"x", "level", "by", "at", "statistic", "q", "above", "below", "upto", "cause"},
    "slopes": {"x", "level", "by", "statistic", "q", "above", "below", "upto", "cause"},
    "explain": {"statistic", "q", "above", "below", "upto", "cause"},
    "forecast": {"level", "steps"},
    "survival": {"by", "cause"},
    "worm": {"x", "by", "at"},
}


class PlotOptions(NamedTuple):
    newdata: TableLike | None
    x: str | None
    level: Probabilities | None
    by: Any  # a column, or for effects and slopes a list
    at: At
    statistic: StatisticName | None
    q: Probabilities | None
    above: Level | None
    below: Level | None
    upto: Level | None
    cause: Level | None
    steps: int | TableLike | None = None

    def check(self, kind: str) -> None:
        taken = _TAKEN.get(kind, set()) | (set() if kind in ("tuning", "slopes") else {"newdata"})
        if not isinstance(self.by, str | None) and kind not in ("effects", "slopes"):
            raise FlexCodeError(f"For kind={kind!r}, by= takes the name of one column.")
        for name, value in self._asdict().items():
            if value is not None and name not in taken:
                raise FlexCodeError(f"{name}= does not apply to kind={kind!r}. Leave it out.")
