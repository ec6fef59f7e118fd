"""From a formula, a frame and options to a fit."""

__all__: list[str] = []
