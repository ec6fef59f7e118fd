"""The results object, and a module for each of its jobs."""

__all__: list[str] = []
