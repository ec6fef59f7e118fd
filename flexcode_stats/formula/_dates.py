"""Dates that are written as text, and the names of time zones."""

from __future__ import annotations

import datetime
import re

import pandas as pd

from flexcode_stats.common._errors import FlexCodeError

ISO = "ISO8601"
_ISO_DATE = r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d.*)?"
_CLOCK = r"(?: \d\d?:\d\d.*)?"
_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]*"
_SEPARATED = "|".join(rf"\d{{1,4}}{s}(?:\d\d?|{_MONTH}){s}\d{{1,4}}" for s in ("/", r"\.", "-"))
_WORDED = rf"\d\d? {_MONTH} \d{{4}}|{_MONTH} \d\d?,? \d{{4}}"
# A date has a year of four digits, or ends in two or more, which a version such as 1.2.3 does not.
_DATE = re.compile(
    rf"{_ISO_DATE}|(?=\d{{4}}|\S*\d\d(?: |$))(?:{_SEPARATED}){_CLOCK}|(?:{_WORDED}){_CLOCK}"
)

# Years of two digits are left out: 01/02/03 has three readings, and no century.
_ORDERS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%d %B %Y", "%Y %b %d")
_DAYS = (
    *(order.replace(" ", separator) for order in _ORDERS for separator in "/.- "),
    *("%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%B %d %Y"),
)
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")


def look_like_dates(cells: pd.Series) -> pd.Series:
    return cells.str.fullmatch(_DATE).astype(bool)


def spelling_of(cells: pd.Series) -> str | None:
    """The format that reads all the cells, or None if none does or two disagree."""
    if cells.str.fullmatch(_ISO_DATE).all():
        return ISO
    formats = (day + clock for day in _DAYS for clock in _CLOCKS)
    tried = {
        spelling: pd.to_datetime(cells, format=spelling, errors="coerce")
        for spelling in formats
        if _reads(cells.iloc[0], spelling)
    }
    whole = [spelling for spelling, dates in tried.items() if dates.notna().all()]
    # May is both a short and a long name. Day and month, though, must be settled by the data.
    return whole[0] if len({spelling.replace("%B", "%b") for spelling in whole}) == 1 else None


def _reads(cell: str, spelling: str) -> bool:
    try:
        datetime.datetime.strptime(cell, spelling)
    except ValueError:
        return False
    return True


def zone_name(times: pd.Series) -> str:
    """A name by which pandas finds the zone of these times again, on any machine."""
    zone = times.dt.tz
    offset = zone.utcoffset(None)
    if offset is not None and not hasattr(zone, "key"):
        name = str(datetime.timezone(offset))
    elif file := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", str(zone)):
        name = f"dateutil/{file[1]}"
    else:
        name = str(zone)
    try:
        pd.DatetimeTZDtype(tz=name)
    except (KeyError, TypeError, ValueError) as error:
        raise FlexCodeError(
            f"Column {times.name!r} is in the time zone {zone}, which has no standard name. "
            'Convert it, as with .dt.tz_convert("Europe/London").'
        ) from error
    return name
