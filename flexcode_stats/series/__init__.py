"""The estimator on arrays: transforms, tuning, post-processing and stacking."""

__all__: list[str] = []
