"""Distributions of two responses or more."""

__all__: list[str] = []
