"""The statistics that sum up a distribution, and each kind of response's errors in them."""

__all__: list[str] = []
