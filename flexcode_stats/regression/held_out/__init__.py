"""Giving any regression predictions for rows that it did not see."""

__all__: list[str] = []
