"""Gathering what each figure shows. The drawing itself is in `plotting`."""

__all__: list[str] = []
