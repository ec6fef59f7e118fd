"""Several series as one model: location and scale, stacking and recalibration."""

__all__: list[str] = []
