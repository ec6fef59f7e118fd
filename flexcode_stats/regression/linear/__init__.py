"""Least squares and its penalties, on fixed features."""

__all__: list[str] = []
