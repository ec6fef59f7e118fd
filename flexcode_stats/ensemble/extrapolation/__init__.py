"""Predictions past the edge of the training covariates. Start at `_ranges.py`."""

__all__: list[str] = []
