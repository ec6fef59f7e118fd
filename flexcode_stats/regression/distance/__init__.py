"""Distances between rows, and the local averages that they give."""

__all__: list[str] = []
