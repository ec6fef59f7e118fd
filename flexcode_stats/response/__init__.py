"""The kinds of response, a file for each. No other package tests for the kind."""

__all__: list[str] = []
