"""The saved format: named plain state in one file."""

__all__: list[str] = []
