"""The kernel estimators behind `baselines`."""

__all__: list[str] = []
