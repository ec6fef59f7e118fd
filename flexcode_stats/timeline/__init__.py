"""Rows in time: their clock, and the columns that lag() and past() add. Start at `_timeline.py`."""

__all__: list[str] = []
