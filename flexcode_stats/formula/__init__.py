"""Data frames in, matrices out. This is the only package that knows patsy."""

__all__: list[str] = []
