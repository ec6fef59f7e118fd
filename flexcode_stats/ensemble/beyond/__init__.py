"""Predictions past the edge of the training covariates. Start at `_edges.py`."""

__all__: list[str] = []
