"""The last steps of one number's density: pooling in logs, smoothing, and a power for each row."""

__all__: list[str] = []
