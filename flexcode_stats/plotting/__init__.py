"""Figures. This is the only package that knows matplotlib, and it is imported on first use."""

__all__: list[str] = []
