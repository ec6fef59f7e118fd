"""What every layer shares: errors, types, random streams, covariates and parallel work."""

__all__: list[str] = []
